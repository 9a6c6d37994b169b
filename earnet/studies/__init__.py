"""The two kinds of study, experiments and surveys, and how each fills a run's folder.

May import: evaluation, report and all below them.
"""
