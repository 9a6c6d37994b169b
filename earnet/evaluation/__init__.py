"""The fold loop, metrics and statistics that all studies share."""
