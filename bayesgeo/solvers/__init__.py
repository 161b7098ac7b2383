"""Likelihoods and conditional moments of a Gaussian field."""
