"""Spatial filters and covariances: CSP, FBCSP and the tangent space.

May import: models.classical and features.
"""
