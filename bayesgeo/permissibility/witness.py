"""Sites and weights whose variance is negative."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, toeplitz
from scipy.spatial.distance import cdist

from bayesgeo.base.arrays import Array, frozen
from bayesgeo.kernels.base import Kernel
from bayesgeo.kernels.hankel import plane_wave
from bayesgeo.permissibility.profile import Profile

SITE_COUNTS = (12, 40, 150, 600, 2000, 5000)


@dataclass(frozen=True, eq=False)
class Witness:
    """A combination Σ wᵢ Z(sᵢ) to which the model gives a negative variance.

    The variance is Σᵢ Σⱼ wᵢ wⱼ K(|sᵢ − sⱼ|), where K is the covariance, the generalized
    covariance, or minus the variogram. For the last two, the weights cancel every polynomial up
    to the order. `sites` has one row for each weight.
    """

    sites: Array
    weights: Array
    variance: float

    @property
    def is_small(self) -> bool:
        """Whether it is short enough to print."""
        return len(self.weights) <= SITE_COUNTS[0]

    def __repr__(self) -> str:
        return f"Witness({len(self.weights):,} sites, variance={self.variance:.4g})"


def confirm(model: Profile, sites: Array, weights: Array) -> Witness | None:
    """The witness, if a direct sum gives a variance that is negative beyond rounding error."""
    variance = error = 0.0
    for rows in np.array_split(np.arange(len(sites)), 1 + len(sites) ** 2 // 500_000):
        r = cdist(sites[rows], sites)
        variance += float(weights[rows] @ model.with_nugget(r) @ weights)
    if len(sites) > 1:
        span = np.geomspace(np.linalg.norm(sites[1] - sites[0]), math.hypot(*np.ptp(sites, 0)))
        error = model.noise(span).max() * np.abs(weights).sum() ** 2
    if -math.inf < variance < -error:
        return Witness(frozen(sites), frozen(weights), variance)
    return None


def on_line(step: float, count: int, dim: int) -> Array:
    """Evenly spaced sites along the first axis."""
    return np.outer(step * np.arange(count), np.eye(dim)[0])


def least_variance(matrix: Array, trend: Array) -> tuple[float, Array]:
    """The least wᵀ K w over unit vectors w orthogonal to the columns of `trend`, and that w."""
    if not trend.shape[1]:
        values, vectors = eigh(matrix, subset_by_index=(0, 0), check_finite=False)
        return float(values[0]), vectors[:, 0]
    basis = np.linalg.qr(trend, mode="complete").Q[:, trend.shape[1] :]
    value, vector = least_variance(basis.T @ matrix @ basis, trend[:, :0])
    return value, basis @ vector


def at_sites(kernel: Kernel, sites: Array) -> Witness | None:
    """The worst combination at given sites, for any kernel."""
    matrix = kernel.matrix(sites, sites)
    unit = (sites - sites.mean(axis=0)) / (np.ptp(sites) or 1.0)
    powers = itertools.product(range(kernel.order + 1), repeat=sites.shape[1])
    columns = [np.prod(unit**p, axis=1) for p in map(np.array, powers) if p.sum() <= kernel.order]
    if len(columns) >= len(sites):
        return None
    variance, weights = least_variance(matrix, np.reshape(columns, (-1, len(sites))).T)
    if variance < -1e-10 * len(sites) * np.abs(matrix).max():
        return Witness(frozen(sites), frozen(weights), variance)
    return None


def search(model: Profile, dim: int, frequencies: Iterable[float]) -> Witness | None:
    """Look for a small witness among wave packets, at frequencies where the spectrum is negative.

    A packet is a row of equal cross-sections. The weights taper across each, and those along the
    row solve a small eigenproblem, so that thousands of sites cost no more than the row.
    """
    if dim > 3 or not math.isfinite(model.at_zero):
        return None
    for count, frequency in itertools.product(SITE_COUNTS, list(frequencies)):
        tried = [
            packet
            for section in _sections(count, dim)
            for packet in _packets(model, section, count, math.pi / frequency)
        ]
        for _, row, step, section in sorted(tried, key=lambda packet: packet[0])[:3]:
            sites = np.column_stack(
                [
                    np.repeat(step * np.arange(len(row)), len(section.taper)),
                    np.tile(section.points, (len(row), 1)),
                ]
            )
            weights = np.kron(row, section.taper)
            if found := confirm(model, sites, weights / weights[np.argmax(np.abs(weights))]):
                return found
    return None


@dataclass(frozen=True)
class _Section:
    """Points across a packet, their weights, and Σ wᵢ wⱼ at each distinct squared distance."""

    points: Array
    taper: Array
    squares: Array
    overlap: Array

    @classmethod
    def of(cls, points: Array, taper: Array) -> "_Section":
        whole = np.rint(((points[:, None] - points) ** 2).sum(axis=2)).astype(int).ravel()
        squares, taper = np.unique(whole), taper / np.linalg.norm(taper)
        return cls(
            points, taper, squares, np.bincount(whole, np.outer(taper, taper).ravel())[squares]
        )

    def scaled(self, gap: float) -> "_Section":
        return _Section(self.points * gap, self.taper, self.squares * gap**2, self.overlap)


def _sections(count: int, dim: int) -> list[_Section]:
    """Cross-sections at unit spacing: a point, rows in 2-D, hexagonal discs in 3-D."""
    found = [_Section.of(np.zeros((1, dim - 1)), np.ones(1))] if dim == 1 or count < 200 else []
    for aspect in (1.0, 2.5, 6.0) if dim > 1 else ():
        width = max(round((count / aspect) ** (1 / dim)), 2)
        if dim == 2:
            points = np.arange(width)[:, None] - (width - 1) / 2
        else:
            a, b = np.mgrid[-width : width + 1, -width : width + 1].reshape(2, -1)
            points = np.column_stack([a + b / 2, b * math.sqrt(0.75)])
        radius = np.linalg.norm(points, axis=1) / (width + 1) * 2
        inside = radius < 0.95
        first_zero = math.pi / 2 if dim == 2 else 2.405
        found.append(_Section.of(points[inside], plane_wave(first_zero * radius[inside], dim - 1)))
    return found


def _packets(
    model: Profile, section: _Section, count: int, half_wave: float
) -> Iterable[tuple[float, Array, float, _Section]]:
    """For each spacing with a negative variance: that, the row's weights, its step and section."""
    length = min(count // len(section.taper), 600)
    if length <= model.order + 1:
        return
    trend = np.vander(np.linspace(-1, 1, length), model.order + 1)
    spreads = (0.7, 1.0, 1.4, 2.0) if len(section.taper) > 1 else (1.0,)
    for step, spread in itertools.product(half_wave * 0.5 ** (np.arange(10) / 2), spreads):
        across = section.scaled(step * spread)
        r = np.sqrt((step * np.arange(length)[:, None]) ** 2 + across.squares)
        lags = model.with_nugget(r) @ across.overlap
        if np.isfinite(lags).all():
            variance, row = least_variance(toeplitz(lags), trend)
            if variance < -1e-12 * np.abs(lags).sum():
                yield variance, row, step, across
