name: Surrey cEEGrid (OpenNeuro ds005207)
files: "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-sleep_acq-cEEGrid_eeg.set"
ear: [L1, L2, L3, L4, L4A, L4B, L5, L6, L7, L8, R1, R2, R3, R4, R5, R6, R7, R8]
partial: true
reference: average
# The polysomnogram is not aligned with the cEEGrid, so its scoring cannot be used.
hypnograms: {scorer: "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-sleep_acq-cEEGridScoring_events.tsv"}
labels: {1: W, 2: REM, 3: N1, 4: N2, 5: N3, 6: unscored, 7: unscored, 8: unscored, 9: unscored}
