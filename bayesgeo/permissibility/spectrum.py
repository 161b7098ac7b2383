"""The sign of a model's spectrum, with a bound on the error of each value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from bayesgeo.base.arrays import Array
from bayesgeo.kernels.hankel import GAUSS, NODES, PHASE, plane_wave, quadrature, sphere_area
from bayesgeo.kernels.spectra import tent_density
from bayesgeo.permissibility.profile import Profile

TOLERANCE = 1e-6
"""A window counts toward a pass if its error is below this share of the largest possible value."""

# Distances are in units of a window's width L, and frequencies in units of 1 / L.
_TAIL = 9.0  # the window is 3e-18 here
_LOWEST = 10.0  # from here on, a pole or an impulse at frequency 0 is out of sight
_FREQUENCIES = np.arange(0, 400, 2 / 3)
_ROUNDING = 1e-14 * (1 + _FREQUENCIES / 20)
_EDGES = np.linspace(0, _TAIL, round(_TAIL * 400 / PHASE) + 1)


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """S(ω) = (2π)^−d ∫ K(|x|) exp(−i ω·x) dx at rising angular frequencies, ± `error`."""

    frequency: Array
    density: Array
    error: Array
    length: float
    """A distance near which the model begins to bend, to centre a picture on."""

    @property
    def negative(self) -> Array:
        """Where the density is below zero by more than its error."""
        return self.density < -self.error

    def __repr__(self) -> str:
        return f"Spectrum({len(self.frequency):,} frequencies)"


@dataclass(frozen=True)
class Survey:
    """A spectrum with what was checked: the frequencies, and the relative tolerance on them."""

    spectrum: Spectrum
    frequencies: tuple[float, float] | None
    tolerance: float | None


@cache
def _transform(dim: int) -> Array:
    """The Legendre coefficients of Λ(ω r) on each panel, one row for each frequency."""
    to_legendre = legvander(GAUSS[0], NODES - 1) * GAUSS[1][:, None] * (np.arange(NODES) + 0.5)
    waves = plane_wave(np.multiply.outer(_FREQUENCIES, quadrature(_EDGES)[0]), dim)
    return (waves @ to_legendre).reshape(len(_FREQUENCIES), -1)


def _moments(model: Profile, dim: int, width: float) -> tuple[Array, float, float]:
    """Legendre moments of the windowed model on each panel, their total size and their error."""
    own = model.panels.edges / width
    edges = np.union1d(_EDGES, own[own < _TAIL])
    t, weight = quadrature(edges)
    weight = weight * np.exp(-t * t / 2) * t ** (dim - 1)
    weight *= sphere_area(dim) * (width / (2 * math.pi)) ** dim
    terms = weight * model(t * width)
    panel = np.searchsorted(_EDGES, edges[:-1], side="right") - 1
    local = 2 * (t - _EDGES[panel, None]) / _EDGES[1] - 1
    moments = np.einsum("pn,pnk->pk", terms, legvander(local, NODES - 1))
    size = float(np.abs(terms).sum())
    error = float(weight.sum(axis=1) @ model.noise(t[:, NODES // 2] * width))
    return np.add.reduceat(moments, np.searchsorted(edges, _EDGES[:-1])).ravel(), size, error


def _widths(model: Profile) -> Iterator[float]:
    width = model.reach / _TAIL
    narrowest = min(model.near * 16, model.length / 64, width)
    while width >= narrowest:
        yield width
        width /= 4 if model.order < 1 else 2  # fast growth leaves each window a narrow sharp band


def windowed(model: Profile, dim: int) -> Survey:
    """The spectrum of K(r) exp(−r² / 2L²), for widths L from very wide to very narrow.

    The window averages the spectrum with positive weights, so it keeps a permissible model's
    sign. It also gives a spectrum to models that never fade, or that grow.
    """
    widths = np.array(list(_widths(model)))[:, None]
    moments, sizes, errors = zip(*(_moments(model, dim, w) for w in widths[:, 0]), strict=True)
    usable = (_FREQUENCIES >= _LOWEST) | (model.order < 0)
    frequency = _FREQUENCIES[usable] / widths
    density = (np.array(moments) @ _transform(dim).T)[:, usable]
    error = np.array(errors)[:, None] + np.outer(sizes, _ROUNDING[usable])
    spectrum = Spectrum(*_joined(frequency, density, error), model.length)
    relative = error[:, -1] / np.maximum(sizes, 1e-300)
    if not (sharp := relative <= TOLERANCE).any():
        return Survey(spectrum, None, None)
    span = float(frequency[sharp].min()), float(frequency[sharp].max())
    return Survey(spectrum, span, float(relative[sharp].max()))


def _joined(frequency: Array, density: Array, error: Array) -> tuple[Array, Array, Array]:
    """Each frequency as seen through the widest window that can tell its value from zero."""
    negative = density < -error
    keep, done = negative | (density > 10 * error), -1.0
    for row in range(len(keep)):
        keep[row] &= frequency[row] > done
        for wider in range(row):  # what a wider window rules out is only this one's blur
            most = np.abs(density[wider]) + 10 * error[wider]
            keep[row] &= density[row] < 2 * np.interp(
                frequency[row], frequency[wider], most, right=np.inf
            )
        if keep[row].sum() < 8:  # the last of a blur, or too little to show
            keep[row] &= negative[row]
        done = frequency[row][keep[row]].max(initial=done)
    if not (keep & negative).any():
        keep |= negative
    order = np.argsort(frequency[keep])
    return frequency[keep][order], density[keep][order], error[keep][order]


def polygonal(r: Array, values: Array, dim: int) -> Survey | None:
    """Christakos' proposition 3: a polygon is a sum of tents, one for each change of slope.

    With K constant beyond the last corner, K(r) = constant + Σ Δslopeᵢ · max(rᵢ − r, 0).
    `None` if the sides are so unequal that one even grid of frequencies cannot serve them all.
    """
    height = np.diff(np.diff(values) / np.diff(r), append=0.0) * r[1:]
    highest = 20 * math.pi / np.diff(r).min()
    count = int(np.clip(8 * highest * r[-1], 4000, max(4000, 4e6 / len(r))))
    frequency = np.arange(1, count + 1) / (8 * r[-1])
    if frequency[-1] < highest / 25:
        return None
    terms = height * r[1:] ** dim * tent_density(np.outer(frequency, r[1:]), dim)
    bound = np.abs(height) * r[1:] ** dim / (1 + np.outer(frequency, r[1:])) ** ((dim + 3) / 2)
    spectrum = Spectrum(frequency, terms.sum(axis=1), 1e-9 * bound.sum(axis=1), r[-1] / 4)
    return Survey(spectrum, (float(frequency[0]), float(frequency[-1])), 1e-9)


def negative_bands(model: Profile, spectrum: Spectrum, dim: int) -> list[float]:
    """The deepest frequency in each of the two lowest bands of negative density.

    Depth is measured against how much the model varies over half a wavelength.
    """
    edges = np.flatnonzero(np.diff(spectrum.negative, prepend=False, append=False))
    found = []
    for start, stop in edges.reshape(-1, 2)[:2]:
        frequency = np.maximum(spectrum.frequency[start:stop], math.pi / model.reach)
        half_waves = np.multiply.outer([1, 0.5], math.pi / frequency)
        variation = np.abs(model(half_waves) - model.limit).max(axis=0) + 1e8 * model.floor
        with np.errstate(all="ignore"):
            share = spectrum.density[start:stop] * frequency**dim / variation
        found.append(float(frequency[np.argmin(share)]))
    return found
