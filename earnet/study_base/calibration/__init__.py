"""`study.calibrate`: what a short calibration gives each held-out person.

`plan` picks the windows, `testing` calibrates and decides, and `curve` scores and reports.
"""
