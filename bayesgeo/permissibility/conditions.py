"""Conditions on the model itself: necessary ones, and Christakos' sufficient second criterion."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy.special import binom

from bayesgeo.base.arrays import Array
from bayesgeo.kernels.hankel import plane_wave
from bayesgeo.permissibility.profile import Profile
from bayesgeo.permissibility.witness import Witness, confirm, on_line

Failure: TypeAlias = tuple[str, Witness | None]


def failures(model: Profile, kind: str, dim: int) -> Iterator[Failure]:
    """Each necessary condition that the model breaks, with a witness where it gives one."""
    yield from _origin(model, kind, dim)
    if math.isfinite(model.limit):
        yield from _differences(model, kind, dim)
        yield from _depth(model, dim)
        yield from _corners(model, dim)
    yield from _growth(model)


def _stencil(order: int) -> Array:
    """The weights of a finite difference: 1, −2, 1 for order 2."""
    steps = np.arange(order + 1)
    return (-1.0) ** steps * binom(order, steps)


def _origin(model: Profile, kind: str, dim: int) -> Iterator[Failure]:
    if model.order < 0 and model.at_zero < 0:
        yield "The variance C(0) is negative.", confirm(model, np.zeros((1, dim)), np.ones(1))
    if math.isfinite(model.limit) and math.isfinite(model.at_zero):
        if model.at_zero >= model.limit - 1e9 * model.floor:
            return
        reason = "The jump at r = 0 is a negative nugget."
    elif kind == "generalized" and model.limit > 0 and model.exponent > -dim:
        return  # such as −log r, whose averages over supports are finite
    else:
        reason = (
            "The model is infinite as r falls to 0. Only a generalized covariance for averages "
            "over supports, such as -log(r), may be."
        )
    weights = _stencil(max(model.order + 1, 1))
    yield reason, confirm(model, on_line(model.near, len(weights), dim), weights)


def _differences(model: Profile, kind: str, dim: int) -> Iterator[Failure]:
    """A difference of any order above k has a variance; Christakos' (7) and (61) are two."""
    lowest = max(model.order + 1, 1)
    stencils = [np.ones(2)] * (model.order < 0) + [_stencil(lowest + i) for i in range(3)]
    for weights in stencils:
        steps = model.distances()
        lags = np.outer(steps, np.arange(1, len(weights)))
        overlap = np.correlate(weights, weights, "full")[len(weights) - 1 :]
        terms = (model(lags) - model.limit) * 2 * overlap[1:]
        variance = terms.sum(axis=1) + model.limit * weights.sum() ** 2
        error = 100 * model.noise(lags).max(axis=1) * np.abs(weights).sum() ** 2
        broken = (variance < -error) & (lags[:, -1] < model.reach)
        if not broken.any():
            continue
        # A clear breach near the model's own length, at a round step, makes a readable witness.
        clarity = np.log(-variance / np.abs(terms).sum(axis=1).clip(min=1e-300))
        best = steps[broken][np.argmax((clarity - np.log2(steps / model.length) ** 2 / 8)[broken])]
        for step in (float(f"{best:.1g}"), float(f"{best:.2g}"), float(best)):
            if found := confirm(model, on_line(step, len(weights), dim), weights):
                break
        yield f"{_inequality(kind, len(weights))} at r = {step:.4g}.", found


def _inequality(kind: str, count: int) -> str:
    return {
        ("covariance", 2): "|C(r)| exceeds C(0)",
        ("covariance", 3): "C(0) − C(2r) exceeds 4 (C(0) − C(r))",
        ("variogram", 2): "γ(r) is negative",
        ("variogram", 3): "γ(2r) exceeds 4 γ(r)",
    }.get((kind, count), f"The difference of order {count - 1} has a negative variance for steps")


def _depth(model: Profile, dim: int) -> Iterator[Failure]:
    """No isotropic correlation falls below the least value of the averaged plane wave."""
    if model.order < 0 < model.limit:
        r, bound = model.distances(), plane_wave(np.linspace(0, 10, 2001), dim).min()
        rho = model(r) / model.limit
        if rho.min() < bound - 1e-4:
            where = f"{rho.min():.3g} at r = {r[np.argmin(rho)]:.4g}"
            yield f"The correlation falls to {where}, and the least possible is {bound:.3f}.", None


def _corners(model: Profile, dim: int) -> Iterator[Failure]:
    """A corner like |r − a|^β needs β ≥ α + (d − 1)/2, where K departs from K(0) like r^α.

    Otherwise its oscillating term ω^(−β − (d+1)/2) outlasts the spectrum's tail ω^(−α − d), and
    turns it negative at frequencies that may be too high for any transform to reach.
    """
    edges = model.panels.edges
    width = np.diff(edges) / edges[1:]
    narrowest = (width < 5e-4) & (width <= np.roll(width, 1)) & (width <= np.roll(width, -1))
    offsets = np.arange(5) + np.linspace(-6, 2, 801)[:, None]
    for corner in edges[1:][narrowest]:
        r = corner * (1 + np.multiply.outer([4e-3, 1e-3, 2.5e-4], offsets))
        size = np.abs(model(r) @ _stencil(4)).max(axis=1)
        if size.min() <= 1e3 * model.noise(r).max():
            continue
        powers = np.log(size[:-1] / size[1:]) / math.log(4)
        if np.ptp(powers) < 0.05 and powers[1] < model.exponent + (dim - 1) / 2 - 0.05:
            what = "jump" if powers[1] < 0.05 else "corner"
            yield f"The {what} at r = {corner:.4g} is too sharp for the model's start at 0.", None


def _growth(model: Profile) -> Iterator[Failure]:
    """Christakos' (8b) and (8c): K(r) / r^(2k+2) must fall to 0."""
    power = 2 * model.order + 2
    if power and model.growth > power - 1e-6:
        trend = " Growth at that very rate is a trend, not a random field."
        reason = f"The model grows like r^{model.growth:.4g}, and must grow slower than r^{power}."
        yield reason + trend * (model.growth < power + 1e-6), None


def is_mixture(model: Profile, dim: int) -> bool:
    """The second criterion: whether K mixes tent models (1-D) or spherical ones (2-D and 3-D).

    That is K′ ≤ 0 and K″ ≥ 0, and beyond 1-D also K″ − r K‴ ≥ 0. On distances in a constant
    ratio q, differences that cancel 1, r and r³ in turn stand for those derivatives.
    """
    if model.order > 0 or dim > 3 or not 0 < model.exponent < 1.01:
        return False
    r = model.distances()
    values, noise = model(r), model.noise(r)
    if model.order < 0 and values[-1] < -noise[-1]:
        return False
    for power in (0, 1) if dim == 1 else (0, 1, 3):
        ratio = (r[1] / r[0]) ** power
        values, noise = ratio * values[:-1] - values[1:], ratio * noise[:-1] + noise[1:]
        if (values < -noise).any():
            return False
    return True
