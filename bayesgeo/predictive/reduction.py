"""A few weighted draws that predict like all of them.

Each draw costs a solve over every cell, so a map uses as few as it can. Draws are added one at a
time, and weighted by non-negative least squares, until their mixture has the quantiles of the
full mixture at the probes. A third of the probes only check, and never fit.
"""

from dataclasses import dataclass

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.model.kriging import Target
from bayesgeo.model.posterior import Posterior
from bayesgeo.predictive.emulator import TOLERANCE, Emulator

_MOST_DRAWS = 160


@dataclass(frozen=True)
class Reduction:
    """Positions of draws, their weights, and the estimated error in predictive sds."""

    draws: Array
    weights: Array
    error: float = 0.0


def all_draws(posterior: Posterior) -> Reduction:
    """Every distinct draw."""
    return Reduction(*posterior.distinct)


def reduce_draws(posterior: Posterior, target: Target) -> Reduction:
    """The fewest draws found that stay within `TOLERANCE` of all draws at the probes."""
    first = posterior.distinct[0]
    if len(first) <= 12:
        return all_draws(posterior)
    if target not in posterior.reductions:
        emulator = Emulator(posterior, target)
        chosen, weights, error = _greedy(emulator)
        error = float(np.hypot(error, emulator.error))
        posterior.reductions[target] = Reduction(first[chosen], weights, error)
    return posterior.reductions[target]


def _greedy(emulator: Emulator) -> tuple[Array, Array, float]:
    from scipy.optimize import nnls

    errors = emulator.features(np.arange(len(emulator.shares)))
    goal, fitting = errors @ emulator.shares, emulator.probe_of_row % 3 != 2
    errors -= goal[:, None]
    # The last row asks that the weights sum to 1. Its own weight only changes their scale.
    system = np.vstack([errors[fitting], np.ones(errors.shape[1])])
    wanted, lengths = np.eye(len(system))[-1], (system**2).sum(axis=0)
    chosen, residual = np.empty(0, dtype=int), wanted
    best = (np.arange(len(lengths)), emulator.shares, np.inf)
    for _ in range(2 * _MOST_DRAWS):
        # The draw that most lowers the squared error once the others are weighted anew.
        overlap = np.linalg.qr(system[:, chosen])[0].T @ system
        gains = system.T @ residual / np.sqrt(np.abs(lengths - (overlap**2).sum(axis=0)) + 1e-9)
        gains[chosen] = 0.0
        if gains.max() <= 1e-12 or len(chosen) >= _MOST_DRAWS:
            break
        new = np.array([gains.argmax()])
        emulator.krige(new)
        errors[:, new] = emulator.features(new) - goal[:, None]
        system[:-1, new] = errors[:, new][fitting]
        lengths[new] = (system[:, new] ** 2).sum()
        chosen = np.append(chosen, new)
        weights = nnls(system[:, chosen], wanted, maxiter=50 * len(chosen))[0]
        chosen, weights = chosen[weights > 0], weights[weights > 0]
        residual = wanted - system[:, chosen] @ weights
        error = float(np.abs(errors[:, chosen] @ weights).max() / weights.sum())
        if error < best[2]:
            best = (chosen, weights / weights.sum(), error)
        if error < TOLERANCE:
            break
    return best
