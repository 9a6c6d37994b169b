"""A reader for each kind of recording.

May import: the rest of io, but not io.recording or io.cards.
"""
