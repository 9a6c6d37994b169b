name: session_transfer
