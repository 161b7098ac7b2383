"""Samples, grids, supports, coordinate systems, trends and transforms."""
