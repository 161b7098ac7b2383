"""Leave-one-out, hold-out, scores and comparison."""
