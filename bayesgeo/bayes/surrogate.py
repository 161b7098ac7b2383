"""An estimate of the log posterior that costs microseconds: the prior, plus a kriged likelihood."""

import math

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from bayesgeo.base.arrays import Array
from bayesgeo.bayes.sketch import Sketch

_DAMPINGS = (0.03, 1e-3, 5e-5)
_LENGTHS_AND_VARIANCES = (
    (1.0, 100.0),
    (2.5, 1e3),
    (6.0, 1e4),
    (6.0, 2e5),
    (15.0, 2e5),
    (30.0, 1e7),
)
_DEEP, _TRUSTED_SD = 30.0, 3.0


class Surrogate:
    """Fitted to `heights` at the points `seen`, whose curves show the coordinates `drawn`."""

    def __init__(self, seen: Sketch, heights: Array, drawn: Array) -> None:
        usable = np.isfinite(seen.log_prior)
        seen, heights = seen.rows(usable), heights[usable]
        self.top = heights.max()
        self.base = self.top - seen.log_prior[heights.argmax()]
        gains = _squeezed(np.maximum(heights - seen.log_prior - self.base, -1e4))
        depths = -_squeezed(np.maximum(heights - self.top, -1e4))
        noise = (0.04 + 0.002 * np.maximum(depths, np.abs(gains)) ** 2) ** 2
        self.highest, best = gains.max() + 1.0, -math.inf
        shares = np.exp(-depths / (3 + len(drawn) / 2))
        shares /= shares.sum()
        self.centre = shares @ _inputs(seen)
        for damping in _DAMPINGS:
            whiten = _whitener(_inputs(seen) - self.centre, shares, drawn, damping)
            points = (_inputs(seen) - self.centre) @ whiten
            distances = cdist(points, points)
            for length, variance in _LENGTHS_AND_VARIANCES:
                matrix = variance * _matern(distances / length) + np.diag(noise)
                root = linalg.cholesky(matrix, overwrite_a=True, check_finite=False)
                weights = linalg.cho_solve((root, False), gains + _DEEP)
                evidence = -0.5 * (gains + _DEEP) @ weights - np.log(root.diagonal()).sum()
                if evidence > best:
                    best, self.root, self.variance = evidence, root, variance
                    self.whiten, self.points = whiten / length, points / length
                    self.weights = variance * weights

    def __call__(self, points: Sketch) -> Array:
        """The estimate plus its sd: too high wastes a proposal, but too low traps a chain.

        Far from all that was seen the estimate is worthless, and is taken down instead.
        """
        likeness = _matern(cdist((_inputs(points) - self.centre) @ self.whiten, self.points))
        gains, rest = likeness @ self.weights - _DEEP, self.base + points.log_prior
        plausible = gains + rest > self.top - 16 - points.x.shape[1]
        white = linalg.solve_triangular(self.root, likeness[plausible].T, "T", check_finite=False)
        sds = np.sqrt(self.variance * np.abs(1 - self.variance * (white**2).sum(axis=0)))
        gains[plausible] += np.minimum(sds, _TRUSTED_SD) - 2 * np.maximum(sds - _TRUSTED_SD, 0.0)
        gains[~plausible] -= 1e3
        return np.minimum(np.minimum(gains, self.highest) + rest, self.top + 2.0)


def _inputs(points: Sketch) -> Array:
    return np.hstack([points.x, points.curves]).clip(-1e100, 1e100)


def _whitener(offsets: Array, shares: Array, drawn: Array, damping: float) -> Array:
    """Makes the points round, but for directions with under `damping` of the greatest variance.

    Coordinates that the curves show get a little weight, for what the curves miss of them.
    """
    dim, variances = len(drawn), shares @ offsets**2 + 1e-200
    units = np.full(len(variances), (variances[dim:].sum() or 1.0) ** -0.5)
    units[:dim] = np.where(drawn, 0.12 * math.sqrt(damping), 1.0) / np.sqrt(variances[:dim])
    spectrum, vectors = np.linalg.eigh((offsets * units).T * shares @ (offsets * units))
    return units[:, None] * vectors / np.sqrt(spectrum + damping)


def _squeezed(gains: Array) -> Array:
    """Deep points only need to stay deep: at their true depth they drag down ridges beside them."""
    return np.maximum(gains, -_DEEP) - 10 * np.log1p(np.maximum(-_DEEP - gains, 0) / 10)


def _matern(u: Array) -> Array:
    """Smoothness 5/2."""
    return (1 + u * (1 + u / 3)) * np.exp(-u)
