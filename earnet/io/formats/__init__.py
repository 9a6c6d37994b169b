"""A reader for each format that MNE does not read."""
