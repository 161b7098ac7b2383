"""A mixture of multivariate t distributions, fitted to weighted points."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayesgeo.base.arrays import Array
from bayesgeo.base.lazy import lazy

_DEGREES = 7.0
_WIDE_SHARE, _WIDE_FACTOR = 0.3, 2.0


def effective_size(log_weights: Array) -> float:
    """(Σ w)² / Σ w²."""
    if not np.isfinite(log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered(log_weights: Array, size: float) -> Array:
    """Normalized weights wᵝ, with the greatest β ≤ 1 that leaves an effective size of `size`."""
    low, high = 0.0, 1.0
    if effective_size(log_weights) < size:
        for _ in range(30):
            middle = (low + high) / 2
            enough = effective_size(middle * log_weights) >= size
            low, high = (middle, high) if enough else (low, middle)
    weights = np.exp(high * (log_weights - log_weights.max()))
    return weights / weights.sum()


@dataclass(frozen=True)
class Envelope:
    """shares (k,), centres (k, dim) and scale matrices (k, dim, dim)."""

    shares: Array
    centres: Array
    scales: Array

    @classmethod
    def single(cls, centre: Array, scale: Array) -> "Envelope":
        """One component."""
        return cls(np.ones(1), centre[None], scale[None])

    @classmethod
    def blend(cls, parts: "list[Envelope]", shares: Array) -> "Envelope":
        """A mixture of mixtures."""
        weights = np.concatenate([s * part.shares for part, s in zip(parts, shares, strict=True)])
        centres, scales = ([getattr(part, key) for part in parts] for key in ("centres", "scales"))
        return cls(weights / weights.sum(), np.concatenate(centres), np.concatenate(scales))

    def widened(self) -> "Envelope":
        """With a share of wider copies, so that no weight in the tails gets very large."""
        wide = Envelope(self.shares, self.centres, self.scales * _WIDE_FACTOR**2)
        return Envelope.blend([self, wide], np.array([1 - _WIDE_SHARE, _WIDE_SHARE]))

    def moments(self) -> tuple[Array, Array]:
        """The overall centre and scale matrix."""
        centre = self.shares @ self.centres
        offsets = self.centres - centre
        return centre, np.tensordot(self.shares, self.scales, 1) + (
            offsets.T * self.shares
        ) @ offsets

    @lazy
    def roots(self) -> Array:
        """The scale matrices' Cholesky factors."""
        return np.linalg.cholesky(self.scales)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Independent points, as rows."""
        picks = rng.choice(len(self.shares), count, p=self.shares)
        white = rng.standard_normal((count, self.centres.shape[1]))
        white /= np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
        return self.centres[picks] + np.einsum("nij,nj->ni", self.roots[picks], white)

    def _parts(self, points: Array) -> tuple[Array, Array]:
        """Each component's log share times density, and the squared distances; both (k, n)."""
        dim, offsets = points.shape[1], points[None] - self.centres[:, None]
        white = offsets @ np.linalg.inv(self.roots).transpose(0, 2, 1)
        squares = np.einsum("kni,kni->kn", white, white)
        volume = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        constant = gammaln((_DEGREES + dim) / 2) - gammaln(_DEGREES / 2)
        constant += np.log(self.shares) - volume - dim / 2 * np.log(_DEGREES * np.pi)
        return constant[:, None] - (_DEGREES + dim) / 2 * np.log1p(squares / _DEGREES), squares

    def log_density(self, points: Array) -> Array:
        """At each row."""
        logs = self._parts(points)[0]
        top = logs.max(axis=0, initial=-1e300)
        with np.errstate(divide="ignore"):
            return top + np.log(np.exp(logs - top).sum(axis=0))

    @classmethod
    def fit(cls, points: Array, weights: Array, rng: np.random.Generator) -> "Envelope":
        """By weighted EM, with as many components as the effective number of points supports."""
        dim, size = points.shape[1], 1 / (weights @ weights)
        kept = weights > 0.01 / len(weights)
        points, weights = points[kept], weights[kept]
        offsets = points - weights @ points
        overall = (offsets.T * weights) @ offsets
        overall += np.diag(overall.diagonal() * dim / size + 1e-24)
        count = int(np.clip(size // (dim * (dim + 3) + 10), 1, 5))
        centres = points[rng.choice(len(points), count, replace=False, p=weights / weights.sum())]
        found = cls(np.full(count, 1 / count), centres, np.repeat(overall[None], count, axis=0))
        pull = (dim + 2) / size  # each scale matrix leans a little towards the overall one
        for _ in range(12 if count > 1 else 4):
            logs, squares = found._parts(points)
            owned = weights * np.exp(logs - np.logaddexp.reduce(logs, axis=0)) + 1e-300
            robust = owned * (_DEGREES + dim) / (_DEGREES + squares)
            centres = robust @ points / robust.sum(axis=1, keepdims=True)
            offsets, shares = points[None] - centres[:, None], owned.sum(axis=1)
            scatter = (offsets.transpose(0, 2, 1) * robust[:, None]) @ offsets
            scales = (scatter + 0.7 * pull * overall) / (shares + pull)[:, None, None]
            found = cls((shares + pull) / (shares + pull).sum(), centres, scales)
        return found
