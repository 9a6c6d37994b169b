name: leave_dataset_out
