"""Textbook formulas and simulated surveys that share no code with the package's solvers."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

import bayesgeo as bg


def matern(a, b, sill, scale, smoothness):
    u = cdist(a, b) / scale
    with np.errstate(invalid="ignore"):
        rho = 2 ** (1 - smoothness) / gamma(smoothness) * u**smoothness * kv(smoothness, u)
    return sill * np.where(u == 0, 1.0, rho)


def restricted_log_likelihood(cov, design, z):
    """The density of orthonormal contrasts."""
    contrasts = np.linalg.svd(design)[0][:, design.shape[1] :]
    return normal_log_density(contrasts.T @ z, contrasts.T @ cov @ contrasts)


def normal_log_density(residual, cov):
    volume = np.linalg.slogdet(2 * np.pi * cov)[1]
    return -0.5 * (volume + residual @ np.linalg.solve(cov, residual))


def universal_kriging(cov, design, z, cross, design_there, variance_there):
    """Mean and variance from the bordered system. `cross` is (samples, targets)."""
    terms = design.shape[1]
    system = np.block([[cov, design], [design.T, np.zeros((terms, terms))]])
    right = np.vstack([cross, design_there.T])
    solution = np.linalg.solve(system, right)
    return solution[: len(z)].T @ z, variance_there - (solution * right).sum(axis=0)


def survey(count, seed, *, dim=2, scale=0.15, smoothness=1.0, nugget=0.1, log=False, **options):
    """A simulated survey of the unit square, with sill 1."""
    rng = np.random.default_rng(seed)
    coords = rng.random((count, dim))
    cov = matern(coords, coords, 1.0, scale, smoothness) + nugget * np.eye(count)
    z = np.linalg.cholesky(cov) @ rng.standard_normal(count)
    return bg.Samples(coords, np.exp(z) if log else z, **options)


FIXED = bg.Matern(sill=1, scale=0.15, smoothness=1) + bg.Nugget(0.1)
