"""The sampler's proposal: a heavy-tailed envelope, thinned by an estimate of the posterior.

Kriging the log density through the points seen so far gives a surrogate that costs microseconds
and follows curved ridges. Rejection sampling from the envelope then draws exactly from

    g(x) ∝ min(surrogate(x) + floor · envelope(x), ceiling · envelope(x)).

The floor keeps every region reachable. The Metropolis test uses the true density, so a poor
surrogate costs speed and never correctness.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from bayesgeo.base.arrays import Array
from bayesgeo.bayes.envelope import Envelope

_FLOOR, _CEILING = 0.1, 6.0
_HYPERPARAMETERS = ((0.8, 10.0), (1.5, 15.0), (1.5, 50.0), (3.0, 50.0), (6.0, 200.0))


class Surrogate:
    """The log density, kriged about a bowl in coordinates that make `shape` round."""

    def __init__(self, points: Array, heights: Array, shape: Envelope) -> None:
        self.centre, scale = shape.moments()
        self.whiten = np.linalg.inv(np.linalg.cholesky(scale)).T
        self.points, self.top = (points - self.centre) @ self.whiten, heights.max()
        depths = _squeezed(np.minimum(self.top - heights, 1e3), points.shape[1])
        residuals, noise = -depths - self._bowl(self.points), (0.03 + 0.008 * depths**2) ** 2
        distances, best = cdist(self.points, self.points), -math.inf
        for length, variance in _HYPERPARAMETERS:
            root = linalg.cho_factor(variance * _matern(distances / length) + np.diag(noise))
            weights = linalg.cho_solve(root, residuals)
            evidence = -0.5 * residuals @ weights - np.log(root[0].diagonal()).sum()
            if evidence > best:
                best, self.length, self.variance, factor = evidence, length, variance, root[0]
                self.weights = variance * weights
        self.inverse_root = linalg.solve_triangular(factor, np.eye(len(points))).astype(np.float32)

    @staticmethod
    def _bowl(white: Array) -> Array:
        return -_squeezed(0.7 * (white**2).sum(axis=1), white.shape[1])

    def __call__(self, points: Array) -> Array:
        """The estimate plus its sd: too high wastes a proposal, but too low traps a chain."""
        white = (points - self.centre) @ self.whiten
        likeness = _matern(cdist(white, self.points) / self.length)
        found = self._bowl(white) + likeness @ self.weights
        plausible = found > -12 - white.shape[1]
        whitened = likeness[plausible].astype(np.float32) @ self.inverse_root  # ample for a margin
        explained = self.variance * np.einsum("ij,ij->i", whitened, whitened, dtype=float)
        found[plausible] += np.minimum(np.sqrt(self.variance * np.abs(1 - explained)), 3.0)
        # Squeezed depths fall off too slowly to have a finite integral, so far out they steepen.
        return self.top + np.minimum(found, 1.0) - np.maximum(-found - 5 - white.shape[1], 0) ** 2


def _squeezed(depths: Array, dim: int) -> Array:
    """Deep points only need to stay deep: at their true depth they drag down ridges beside them."""
    bulk = 3 + dim
    return np.minimum(depths, bulk) + 5 * np.log1p(np.maximum(depths - bulk, 0) / 5)


def _matern(u: Array) -> Array:
    """Smoothness 5/2."""
    return (1 + u * (1 + u / 3)) * np.exp(-u)


@dataclass(frozen=True)
class Proposal:
    """g of the module's formula. A `power` below 1 flattens the surrogate, to explore."""

    envelope: Envelope
    surrogate: Surrogate | None = None
    power: float = 1.0
    log_total: float = 0.0
    """The log of the surrogate's integral."""

    def _log_ratios(self, points: Array) -> tuple[Array, Array]:
        base = self.envelope.log_density(points)
        if self.surrogate is None:
            return base, np.full(len(points), math.log(_CEILING))
        ratios = self.power * self.surrogate(points) - self.log_total - base
        return base, np.minimum(np.logaddexp(ratios, math.log(_FLOOR)), math.log(_CEILING))

    def log_density(self, points: Array) -> Array:
        """At each row, up to a constant."""
        return np.add(*self._log_ratios(points))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Independent points, as rows."""
        kept: list[Array] = []
        while len(kept) < count:
            points = self.envelope.draw(int(_CEILING * (count - len(kept) + 2)), rng)
            slack = rng.standard_exponential(len(points))
            kept.extend(points[self._log_ratios(points)[1] + slack > math.log(_CEILING)])
        return np.array(kept[:count])
