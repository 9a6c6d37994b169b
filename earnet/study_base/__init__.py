"""The base classes of a study, `Experiment` and `Survey`, and how each fills a run's folder.

May import: evaluation, report and all below them.
"""
