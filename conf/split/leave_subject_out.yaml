name: leave_subject_out
