"""Figures and HTML pages.

May import: evaluation and all below it.
"""
