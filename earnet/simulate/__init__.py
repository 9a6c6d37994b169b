"""Simulated recordings. They show that the software works, not that a method does.

May import: io. Its command, `__main__`, is an entry point and may import anything.
"""
