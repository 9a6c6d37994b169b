name: leave_run_out
