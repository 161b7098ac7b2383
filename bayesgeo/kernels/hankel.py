"""Fourier transforms of radial functions, on panels that follow the function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import erfc, hyp0f1, j0, j1, spherical_jn

from bayesgeo.base.arrays import Array

Radial: TypeAlias = Callable[[Array], Array]

NODES = 32
PHASE = 20.0
"""How many radians of an oscillation a polynomial on one panel follows to rounding error."""
GAUSS = legendre.leggauss(NODES)
_LOBATTO = -np.cos(np.linspace(0, math.pi, NODES))  # with both ends, so that no kink hides there
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_LOBATTO, NODES - 1)).T


def plane_wave(x: Array, dim: int) -> Array:
    """Λ(x), a plane wave averaged over directions: cos x, J₀(x) and sin(x)/x in 1 to 3-D."""
    if dim <= 2:
        return np.cos(x) if dim == 1 else j0(x)
    if dim == 3:
        return np.sinc(x / math.pi)
    far = np.maximum(x, 1.0)  # 4 and 5 dimensions, where the closed forms cancel near 0
    wave = np.array(2 * j1(far) / far if dim == 4 else 3 * spherical_jn(1, far) / far)
    wave[x < 1] = hyp0f1(dim / 2, -np.square(np.asarray(x)[x < 1]) / 4)
    return wave


def sphere_area(dim: int) -> float:
    """The area of the unit sphere: 2, 2π and 4π in 1 to 3 dimensions."""
    return 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)


def quadrature(edges: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, one row for each interval between `edges`."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (GAUSS[0] + 1), half * GAUSS[1]


def octaves(first: int, last: int, unit: float = 1.0) -> Array:
    """Edges that double from about `unit` · 2^first to 2^last, and avoid round numbers."""
    return unit * 2.0 ** (np.arange(first, last + 1) + 1 / 8)


@dataclass(frozen=True)
class Panels:
    """A function's values on adjoining intervals, and how far it is from a polynomial on each."""

    edges: Array
    values: Array
    error: Array

    @classmethod
    def sample(cls, function: Radial, edges: Array) -> "Panels":
        """The function on the given intervals."""
        return cls(edges, *_sample(function, edges[:-1], edges[1:]))

    @classmethod
    def refine(
        cls, function: Radial, edges: Array, floor: float = 0.0, tolerance: float = 1e-13
    ) -> "Panels":
        """Halve the intervals until each error is below `tolerance` · |values| + `floor`.

        Halving closes in on kinks. An interval that needs over 128 panels at once holds noise or
        fast oscillation: its typical error is then accepted, and stays on record.
        """
        left, right, origin = edges[:-1], edges[1:], np.arange(len(edges) - 1)
        values, error = _sample(function, left, right)
        allowed = tolerance * np.abs(values).max(axis=1) + floor
        kept = []
        while True:
            crowded = np.bincount(origin, weights=error > allowed[origin]) > 64
            for index in np.flatnonzero(crowded):
                allowed[index] = 30 * np.quantile(error[origin == index], 0.75)
            split = (error > allowed[origin]) & (right - left > 1e-12 * right)
            kept.append((left[~split], values[~split], error[~split]))
            if not split.any():
                break
            middle = (left + right)[split] / 2
            left, right = np.append(left[split], middle), np.append(middle, right[split])
            origin = np.tile(origin[split], 2)
            values, error = _sample(function, left, right)
        left, values, error = map(np.concatenate, zip(*kept, strict=True))
        order = np.argsort(left)
        return cls(np.append(left[order], edges[-1]), values[order], error[order])

    @property
    def size(self) -> Array:
        """The largest absolute value on each panel."""
        return np.abs(self.values).max(axis=1)

    @property
    def resolved(self) -> int:
        """How many panels come before the first that the function is too wild for."""
        lost = ~(self.error <= 1e-6 * np.maximum.accumulate(self.size))
        lost &= np.diff(self.edges) > 1e-3 * self.edges[1:]  # not the last sliver at a jump
        return int(np.argmax(np.append(lost, True)))

    def index(self, x: Array) -> Array:
        """The panel that holds each x, or the nearest."""
        return np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.error) - 1)

    def __call__(self, x: Array) -> Array:
        """Interpolate by Clenshaw's recurrence; constant beyond the ends."""
        at = self.index(x)
        t = np.clip(2 * (x - self.edges[at]) / np.diff(self.edges)[at] - 1, -1, 1)
        first, *rest = (self.values @ _TO_CHEBYSHEV).T.copy()
        b1 = b2 = np.zeros_like(t)
        for coefficient in reversed(rest):
            b1, b2 = coefficient[at] + 2 * t * b1 - b2, b1
        return first[at] + t * b1 - b2


def _sample(function: Radial, left: Array, right: Array) -> tuple[Array, Array]:
    values = function(left[:, None] + (right - left)[:, None] * (_LOBATTO + 1) / 2)
    with np.errstate(all="ignore"):
        return values, np.abs(values @ _TO_CHEBYSHEV[:, -4:]).max(axis=1)


def hankel(function: Radial, panels: Panels, at: Array, dim: int) -> Array:
    """∫ f(|x|) exp(i k·x) dx over `dim` dimensions, for each |k| in `at`.

    A smooth taper ends the integral some 400 radians past f's last corner. Where f is smooth,
    that costs about e^(−36), however slowly f fades and even if it grows.
    """
    edges = np.append(0.0, panels.edges[: np.flatnonzero(panels.size).max(initial=0) + 2])
    known = panels.edges[: panels.resolved + 1]
    corner = known[1:][np.diff(known) < 0.03 * known[1:]].max(initial=0.0)
    result = np.empty(np.shape(at))
    for index, k in np.ndenumerate(at):
        middle = 290 + min(k * corner, 1e5)
        end = min(edges[-1], (middle + 145) / k) if k else edges[-1]
        cuts = np.arange(0, k * end, 2 * PHASE) / k
        x, weight = quadrature(np.unique(np.concatenate([cuts, edges[edges < end], [end]])))
        weight = weight * x ** (dim - 1) * erfc((k * x - middle) / 24) / 2
        terms = weight * function(x) * plane_wave(k * x, dim)
        diverges = (
            not k and end == panels.edges[-1] and abs(terms[-1].sum()) > 1e-6 * abs(terms.sum())
        )
        result[index] = math.inf if diverges else terms.sum()
    return sphere_area(dim) * result
