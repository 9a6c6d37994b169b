"""Simulated studies in which the signal says nothing of the target, unless an effect is added."""
