"""Mental states from band spectra: views of a window about a centre, and readouts of them.

May import: the other models.
"""
