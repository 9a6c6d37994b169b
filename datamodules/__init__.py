"""One datamodule a study: its windows, labels and simulated protocol."""
