"""The benchmarks of each study."""
