"""Simulated recordings. They show that the software works, not that a method does."""
