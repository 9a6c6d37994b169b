"""What was happening when: markers, events tables, hypnograms and sleep stages.

May import: io.text and io.reading.
"""
