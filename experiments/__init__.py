"""A package for each study: its methods, then its report.

May import: the datamodules, and any package of the library but earnet.commands.
"""
