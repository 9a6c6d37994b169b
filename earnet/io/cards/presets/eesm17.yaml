name: EESM17 (OpenNeuro ds004348)
files: "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-sleep_eeg.set"
# Every channel is typed EEG, and all were recorded against Cz, which must be removed.
ear: [ELA, ELB, ELE, ELG, ELI, ELK, ERA, ERB, ERE, ERG, ERI, ERK]
reference: average
events: "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-sleep_events.tsv"
hypnograms: {scorer: "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-sleep_acq-scoring_events.tsv"}
scoring_starts: Lights Off
labels: {1: W, 2: REM, 3: N1, 4: N2, 5: N3, 6: unscored, 7: unscored, 8: unscored, 9: unscored}
