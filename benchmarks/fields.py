"""Simulated surveys for the statistical studies, from Bessel functions and a plain Cholesky."""

import numpy as np


def gaussian_values(kernel, coords, rng):
    """One value at each site, nugget included."""
    cov = kernel.matrix(coords, coords) + (kernel.noise_variance + 1e-12) * np.eye(len(coords))
    return np.linalg.cholesky(cov) @ rng.standard_normal(len(coords))


def mean_and_error(values):
    """`mean ± standard error` over independent surveys."""
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.3f}"
