"""Covariance models as immutable values."""
