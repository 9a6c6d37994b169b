name: subject_transfer
