"""Errors, progress, threads and safe file writing: what every layer needs."""
