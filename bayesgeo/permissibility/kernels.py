"""Permissibility of kernels: built-in families by their known limits, all others by test."""

import dataclasses
import itertools
import math
from functools import lru_cache
from typing import Any

import numpy as np

from bayesgeo.base.arrays import Array, frozen
from bayesgeo.base.errors import InputError
from bayesgeo.kernels.base import Component, Kernel
from bayesgeo.kernels.derived import Derived
from bayesgeo.kernels.parameters import Parameter, Prior, is_fixed
from bayesgeo.kernels.spectra import density, is_isotropic
from bayesgeo.kernels.stationary import Stationary
from bayesgeo.permissibility.procedure import examine
from bayesgeo.permissibility.spectrum import Spectrum
from bayesgeo.permissibility.verdict import NOT_PERMISSIBLE, PERMISSIBLE, UNDECIDED, Verdict
from bayesgeo.permissibility.witness import Witness, at_sites

MOST_TRIALS = 27
MOST_SITES = 500


def examine_kernel(kernel: Kernel, dim: int, sites: Array | None) -> Verdict:
    """Sums and products of permissible families are permissible; other cases need the whole."""
    parts = [part for part in kernel.components if not part.is_noise]
    verdicts = [examine_component(part, dim, sites) for part in parts]
    if len(verdicts) == 1:
        return verdicts[0]
    fixed = all(is_fixed(p.setting) for part in parts for p in part.own_parameters(dim).values())
    signal = [term for term in kernel.terms if not term.components[0].is_noise]
    whole = sum(signal[1:], signal[0]) if fixed and signal else None
    radial = whole is not None and is_isotropic(whole, dim)
    if all(verdicts):
        reason = "Each family is permissible, and so are sums and products of such families."
        spectrum = _spectrum(whole, dim) if whole is not None and radial else None
        return Verdict(PERMISSIBLE, "closure", reason, spectrum=spectrum)
    if whole is not None and radial:
        return _examine(whole, dim)
    if whole is not None and sites is not None and (found := _on_sites(whole, sites)).witness:
        return found
    part, worst = min(zip(parts, verdicts, strict=True), key=lambda pair: bool(pair[1]))
    reason = f"{part} alone is {worst.verdict}, and the others may not make up for it. "
    return Verdict(UNDECIDED, "closure", reason + worst.reason)


def examine_component(part: Component, dim: int, sites: Array | None) -> Verdict:
    """Judge one family, with any open parameters at typical and at extreme values."""
    broken = _broken_limit(part, dim)
    if not broken:
        part.own_check(dim)
    trials = _trials(part, dim)
    if not broken and (proof := _proof(part, dim)):
        only = len(trials) == 1 and not trials[0][0] and is_isotropic(trials[0][1], dim)
        return dataclasses.replace(proof, spectrum=_spectrum(trials[0][1], dim) if only else None)
    results = []
    for values, trial in trials:
        verdict = _examine_fixed(trial, dim, sites)
        results.append(dataclasses.replace(verdict, reason=values + verdict.reason))
        if verdict.verdict == NOT_PERMISSIBLE:
            return results[-1]
    if broken and part.name:
        return Verdict(NOT_PERMISSIBLE, "known family", broken, spectrum=results[0].spectrum)
    first = next((verdict for verdict in results if not verdict), results[0])
    if first and len(results) > 1:
        more = f" It also passes at {len(results) - 1} extremes of its shape parameters."
        return dataclasses.replace(first, reason=first.reason + more)
    return first


def _broken_limit(part: Component, dim: int) -> str:
    """How the family is outside the region where it is known to be valid, if it is."""
    own = part.own_dim(dim)
    if not part.radial:
        return ""
    if own > part.max_dim:
        return f"{type(part).__name__} is valid only up to {part.max_dim}-D."
    for name, found in part.own_parameters(dim).items():
        try:
            if is_fixed(found.setting):
                found.check(f"In {own}-D, {name}", found.setting)
        except InputError as error:
            return str(error)
    return ""


def _proof(part: Component, dim: int) -> Verdict | None:
    own, title = part.own_dim(dim), type(part).__name__
    if part.name:
        reason = f"{title} is known to be permissible in {own}-D within its parameters' limits."
        return Verdict(PERMISSIBLE, "known family", reason)
    if isinstance(part, Derived) and _premise_holds(type(part)):  # type: ignore[arg-type]
        return Verdict(
            PERMISSIBLE, "construction", f"{title} is built from a spectrum that is not negative."
        )
    return None


@lru_cache(maxsize=16)
def _premise_holds(family: Any) -> bool:
    if family.premise is None:
        return True
    covariance, dim = family.premise
    return bool(examine(covariance, dim, "covariance", -1))


def _spectrum(kernel: Kernel, dim: int) -> Spectrum | None:
    """The spectrum of a kernel that is known to be permissible, for its picture."""
    if kernel.order >= 0:
        return _examine(kernel, dim).spectrum
    length = min(getattr(part, "range_value", 10.0) for part in kernel.components) / 10
    frequency = np.geomspace(3e-3, 30, 400) / length
    values = density(kernel, frequency, dim)
    error = 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0.0)
    if (values < -error).any() or not values.any():  # impulses, which a window makes visible
        return _examine(kernel, dim).spectrum
    return Spectrum(frequency, values, np.full(len(values), error), length)


def _trials(part: Component, dim: int) -> list[tuple[str, Component]]:
    """Fixed copies of a family, each with a text that names the shapes that were filled in."""
    found = {n: p for n, p in part.own_parameters(dim).items() if not is_fixed(p.setting)}
    plain = {name: 1.0 for name, p in found.items() if p.role != "shape"}
    if isinstance(part, Stationary) and "range" in plain:
        part, plain["scale"] = part.replace(range=None), plain.pop("range")
    shapes = {name: _probes(p) for name, p in found.items() if p.role == "shape"}
    trials = []
    # Those that move the fewest parameters from their typical values come first.
    for picks in sorted(itertools.product(range(3), repeat=len(shapes)), key=np.count_nonzero):
        values = {name: shapes[name][pick] for name, pick in zip(shapes, picks, strict=True)}
        text = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        trials.append((f"With {text}: " * bool(text), part.bind(plain | values)))
    return trials[:MOST_TRIALS]


def _probes(found: Parameter) -> tuple[float, float, float]:
    """A typical, a low and a high value within a parameter's limits and its prior's."""
    lower, upper = found.lower, found.upper
    if isinstance(prior := found.setting or found.default, Prior):
        ends = dict(prior.keywords)
        if prior.distribution == "Uniform":
            ends |= dict(zip(("lower", "upper"), prior.args, strict=False))
        ends = {"lower": 0.0, "upper": 1.0} if prior.distribution == "Beta" else ends
        lower, upper = max(lower, ends.get("lower", lower)), min(upper, ends.get("upper", upper))
    if math.isfinite(upper - lower):
        low = lower if found.admits(lower) else lower + (upper - lower) / 20
        high = upper if found.admits(upper) else upper - (upper - lower) / 20
        return (lower + upper) / 2, low, high
    if math.isfinite(lower):
        return lower + 1, lower + 0.2 * (not found.admits(lower)), lower + 8
    return (upper - 1, upper - 8, upper) if math.isfinite(upper) else (0.0, -6.0, 6.0)


def _examine_fixed(part: Component, dim: int, sites: Array | None) -> Verdict:
    if not part.radial:
        if sites is not None:
            return _on_sites(part, sites)
        reason = (
            "It is not a function of distance, so it has no spectrum. Give sites to test it on."
        )
        return Verdict(UNDECIDED, "test on sites", reason)
    verdict = _examine(part, part.own_dim(dim))
    if (metric := part.metric(dim)) is None or not (found := verdict.witness):
        return verdict
    # Anisotropy only stretches space, so it moves the witness and leaves its variance.
    moved = Witness(frozen(found.sites @ np.linalg.pinv(metric)), found.weights, found.variance)
    return dataclasses.replace(verdict, witness=moved)


@lru_cache(maxsize=64)
def _examine(kernel: Kernel, dim: int) -> Verdict:
    for part in kernel.components:
        if isinstance(part, Stationary) and not math.isclose(
            at := float(part.correlation(np.zeros(1))[0]), 1
        ):
            raise InputError(
                f"{type(part).__name__} is {at:g} at u = 0, where a correlation is 1. "
                "Divide the function by that; the sill multiplies it."
            )
    with np.errstate(all="ignore"):
        return examine(
            kernel.covariance,
            dim,
            "covariance" if kernel.order < 0 else "generalized",
            kernel.order,
        )


def _on_sites(kernel: Kernel, sites: Array) -> Verdict:
    sites = sites[np.linspace(0, len(sites) - 1, min(len(sites), MOST_SITES)).astype(int)]
    matrix = kernel.matrix(sites, sites)
    if np.shape(matrix) != (len(sites),) * 2 or not np.isfinite(matrix).all():
        raise InputError(f"{kernel}.matrix(a, b) must give a finite number for each pair of sites.")
    tolerance = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > tolerance:
        return Verdict(NOT_PERMISSIBLE, "necessary condition", "C(a, b) differs from C(b, a).")
    if np.abs(kernel.diagonal(sites) - np.diag(matrix)).max() > tolerance:
        raise InputError(
            f"{kernel}.diagonal(a) differs from the diagonal of matrix(a, a). Mend one."
        )
    if witness := at_sites(kernel, sites):
        reason = "Its matrix at the sites has a negative eigenvalue."
        return Verdict(NOT_PERMISSIBLE, "test on sites", reason, witness)
    reason = (
        f"It gives no negative variance at {len(sites):,} sites, but nothing is known of others."
    )
    return Verdict(UNDECIDED, "test on sites", reason)
