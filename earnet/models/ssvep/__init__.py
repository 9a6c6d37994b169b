"""CCA, the likelihood detector, templates, and regression on the response.

May import: the other models.
"""
