"""CCA, the likelihood detector, templates, their blend, and regression on the response.

May import: the other models.
"""
