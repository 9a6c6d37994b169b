name: Mobile BCI (Lee et al. 2021)
# Markers come from the .vmrk files, since events.tsv counts samples and not seconds.
files: "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-SSVEP_eeg.vhdr"
ear: [L1, L2, L4, L5, L6, L7, L9, L10, R1, R2, R4, R5, R7, R8]
scalp: [PO7, PO3, POz, PO4, PO8, O1, Oz, O2]
labels: {S 11: 5.454545, S 12: 8.571429, S 13: 12}
window: [0, 5]
