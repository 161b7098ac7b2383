"""The predictive mixture and the maps made from it."""
