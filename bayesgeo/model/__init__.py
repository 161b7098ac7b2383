"""Samples, kernel, trend and transform joined into one statistical model."""
