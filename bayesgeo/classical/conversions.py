"""Kernels from the parameters of gstat, geoR, GSTools, PyKrige and PyMC's `gp` module."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesgeo.base.errors import InputError, choose
from bayesgeo.classical.lags import number_list, positive
from bayesgeo.kernels.base import Kernel
from bayesgeo.kernels.noise import Nugget
from bayesgeo.kernels.records import families


def _kernel(family: str, nugget: float, **settings: Any) -> Kernel:
    field = families()[family](**settings)
    return field + Nugget(nugget=nugget) if nugget else field


def _ellipse(scale: float, azimuth: float, across: float) -> dict[str, float]:
    """Settings for a scale along `azimuth`, and `across` times that at right angles to it."""
    if positive("The anisotropy's ratio", across) == 1:
        return {"scale": scale}
    if across > 1:
        scale, azimuth, across = scale * across, azimuth + 90, 1 / across
    return {"scale": scale, "azimuth": azimuth % 180, "ratio": across}


def _two(name: str, given: Any) -> tuple[float, float]:
    if len(found := number_list(name, given)) != 2:
        raise InputError(f"{name} is {given!r}. Give two numbers.")
    return float(found[0]), float(found[1])


def from_gstat(
    psill: float,
    model: str,
    range: float = 0.0,
    nugget: float = 0.0,
    kappa: float = 0.5,
    anis: Sequence[float] = (0, 1),
) -> Kernel:
    """The kernel of gstat's `vgm` with the same arguments. Add the results for nested models.

    >>> from_gstat(0.59, "Sph", 900, 0.05)
    Spherical(sill=0.59, scale=900) + Nugget(nugget=0.05)
    """
    table: dict[str, tuple[str, float, dict[str, float]]] = {
        "Exp": ("exponential", 1, {}),
        "Sph": ("spherical", 1, {}),
        "Gau": ("gaussian", 1, {}),
        "Cir": ("circular", 1, {}),
        "Lin": ("tent", 1, {}),
        "Mat": ("matern", 1, {"smoothness": kappa}),
        "Ste": ("matern", 0.5 / math.sqrt(positive("kappa", kappa)), {"smoothness": kappa}),
        "Bes": ("matern", 1, {"smoothness": 1}),
        "Exc": ("stable", 1, {"exponent": kappa}),
        "Hol": ("wave", 1, {}),
        "Wav": ("wave", 1 / math.pi, {}),
    }
    if choose("gstat model", model, [*table, "Pow", "Nug"]) == "Nug":
        return Nugget(nugget=psill + nugget)
    azimuth, ratio = _two("anis", anis)
    if model == "Pow" or (model == "Lin" and not range):
        return _power(psill, range or float(model == "Lin"), nugget, ratio)
    family, factor, shapes = table[model]
    return _kernel(family, nugget, sill=psill, **shapes, **_ellipse(factor * range, azimuth, ratio))


def _power(slope: float, exponent: float, nugget: float, ratio: float) -> Kernel:
    if ratio != 1:
        raise InputError("The power model has no anisotropy here. Stretch the coordinates instead.")
    return _kernel("power", nugget, slope=slope, exponent=exponent)


def from_geor(
    cov_model: str,
    cov_pars: Sequence[float],
    nugget: float = 0.0,
    kappa: float = 0.5,
    aniso_pars: Sequence[float] = (0, 1),
) -> Kernel:
    """The kernel of geoR's `cov.model`, `cov.pars` (σ², φ) and `aniso.pars` (radians, ratio ≥ 1).

    >>> from_geor("matern", (2, 100), kappa=1.5, aniso_pars=(math.pi / 6, 2))
    Matern(sill=2, scale=200, azimuth=30, ratio=0.5, smoothness=1.5)
    """
    plain = ("exponential", "gaussian", "spherical", "circular", "cubic", "wave")
    table: dict[str, tuple[str, dict[str, float]]] = {name: (name, {}) for name in plain}
    table |= {
        "matern": ("matern", {"smoothness": kappa}),
        "powered.exponential": ("stable", {"exponent": kappa}),
        "cauchy": ("cauchy", {"decay": kappa}),
    }
    (sill, phi), (angle, ratio) = _two("cov_pars", cov_pars), _two("aniso_pars", aniso_pars)
    if choose("geoR model", cov_model, [*table, "power"]) == "power":
        return _power(sill, phi, nugget, ratio)
    family, shapes = table[cov_model]
    return _kernel(
        family, nugget, sill=sill, **shapes, **_ellipse(phi, math.degrees(angle) + 90, ratio)
    )


def from_gstools(model: Any) -> Kernel:
    """The kernel of a GSTools `CovModel`. In three dimensions it may be rotated about z only."""
    nu, alpha = getattr(model, "nu", 1.0), getattr(model, "alpha", 1.0)
    plain = ("Exponential", "Gaussian", "Spherical", "Circular", "Cubic")
    table: dict[str, tuple[str, float, dict[str, float]]] = {n: (n.lower(), 1, {}) for n in plain}
    table |= {
        "Linear": ("tent", 1, {}),
        "Matern": ("matern", abs(nu or 1) ** -0.5, {"smoothness": nu}),
        "Stable": ("stable", 1, {"exponent": alpha}),
        "Rational": ("cauchy", alpha**0.5, {"decay": alpha}),
        "JBessel": ("j-bessel", 1, {"damping": nu}),
        "TPLSimple": ("askey", 1, {"power": nu}),
    }
    if nu > 20:  # GSTools switches to the limit there
        table["Matern"] = ("gaussian", 2, {})
    family, factor, shapes = table[choose("GSTools model", type(model).__name__, table)]
    if model.latlon or model.temporal or model.dim > 3 or np.any(model.angles[1:]):
        raise InputError(
            "This GSTools model is on the sphere, in time or tilted, and kernels here are not. "
            "Give one in plain coordinates that is rotated about z at most."
        )
    scale, turn = factor * model.len_rescaled, np.degrees(np.sum(model.angles[:1]))
    settings = shapes | _ellipse(scale, 90 - turn, model.anis[0] if model.dim > 1 else 1)
    if model.dim == 3 and (model.anis != 1).any():
        reach = families()[family](**shapes, **{"scale": scale * model.anis[1]})
        settings["vertical_range"] = reach.range_value  # type: ignore[attr-defined]
    return _kernel(family, model.nugget, sill=model.var, **settings)


def from_pykrige(
    variogram_model: str,
    variogram_parameters: Mapping[str, float],
    anisotropy_scaling: float = 1.0,
    anisotropy_angle: float = 0.0,
) -> Kernel:
    """The kernel of PyKrige's arguments in the plane, with the parameters as a dict.

    >>> from_pykrige("exponential", {"sill": 3, "range": 90, "nugget": 1})
    Exponential(sill=2, scale=30) + Nugget(nugget=1)
    """
    factors = {"exponential": 1 / 3, "gaussian": 4 / 7, "spherical": 1.0}
    name = choose("PyKrige model", variogram_model, [*factors, "linear", "power"])
    given = variogram_parameters if isinstance(variogram_parameters, Mapping) else {}
    needed = {"linear": ["slope"], "power": ["scale", "exponent"]}.get(name)
    needed = [*(needed or ["psill" if "psill" in given else "sill", "range"]), "nugget"]
    if set(given) != set(needed):
        raise InputError(
            f"The parameters are {variogram_parameters!r}. Give a dict of {', '.join(needed)}: "
            "PyKrige's lists hold the full sill going in and the partial sill coming out."
        )
    first, nugget = given[needed[0]], given["nugget"]
    if name not in factors:
        return _power(first, given.get("exponent", 1.0), nugget, anisotropy_scaling)
    across = 1 / positive("anisotropy_scaling", anisotropy_scaling)
    settings = _ellipse(factors[name] * given["range"], 90 - anisotropy_angle, across)
    return _kernel(name, nugget, sill=first - nugget * ("sill" in given), **settings)


def from_pymc(
    name: str, ls: float, eta: float = 1.0, sigma: float = 0.0, alpha: float = 1.0
) -> Kernel:
    """The kernel of `eta**2 * pm.gp.cov.NAME(dim, ls=ls)`, with noise of sd `sigma`.

    >>> from_pymc("Exponential", ls=10, eta=2)
    Exponential(sill=4, scale=20)
    """
    table: dict[str, tuple[str, float, dict[str, float]]] = {
        "ExpQuad": ("gaussian", math.sqrt(2), {}),
        "Exponential": ("exponential", 2, {}),
        "Matern12": ("matern", 1, {"smoothness": 0.5}),
        "Matern32": ("matern", 3**-0.5, {"smoothness": 1.5}),
        "Matern52": ("matern", 5**-0.5, {"smoothness": 2.5}),
        "RatQuad": ("cauchy", math.sqrt(2 * positive("alpha", alpha)), {"decay": alpha}),
    }
    family, factor, shapes = table[choose("pm.gp covariance", name, table)]
    return _kernel(family, sigma**2, sill=eta**2, scale=factor * positive("ls", ls), **shapes)
