name: leave_session_out
