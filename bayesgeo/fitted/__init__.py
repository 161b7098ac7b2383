"""The result of every estimator, its summary and its file."""
