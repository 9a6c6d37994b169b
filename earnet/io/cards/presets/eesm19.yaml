name: EESM19 (OpenNeuro ds005185)
# Only the nights with a polysomnogram were scored. Their average reference includes the scalp.
files: "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-sleep_acq-PSG_eeg.set"
ear: [ELA, ELB, ELC, ELT, ELE, ELI, ERA, ERB, ERC, ERT, ERE, ERI]
reference: average
hypnograms:
  scorer1: "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-sleep_acq-scoring1_events.tsv"
  scorer2: "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-sleep_acq-scoring2_events.tsv"
labels: {1: W, 2: REM, 3: N1, 4: N2, 5: N3, 6: unscored, 7: unscored, 8: unscored, 9: unscored}
