"""Variograms and plug-in estimators."""
