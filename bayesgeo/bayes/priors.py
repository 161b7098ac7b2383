"""Turning priors, the user's and the defaults, into PyMC variables."""

import inspect
from typing import Any

import numpy as np

from bayesgeo.base.errors import InputError, unknown
from bayesgeo.bayes.stack import pm, pt, uncompiled
from bayesgeo.kernels.parameters import Described, Parameter, Prior, is_fixed, is_variable
from bayesgeo.model.defaults import ANISOTROPY_SD, Defaults
from bayesgeo.model.model import Model
from bayesgeo.model.structure import interchangeable


def _distributions() -> dict[str, Any]:
    from pymc.distributions import continuous, multivariate

    found = {name: getattr(pm, name) for name in continuous.__all__ if hasattr(pm, name)}
    return found | {name: getattr(multivariate, name) for name in ("MvNormal", "MvStudentT")}


def _distribution(name: str, prior: Prior) -> Any:
    """The prior's PyMC class and arguments, checked."""
    if prior.distribution not in _distributions():
        raise unknown("distribution", prior.distribution, _distributions())
    family = _distributions()[prior.distribution]
    valid = [p for p in inspect.signature(family.dist).parameters if p not in ("args", "kwargs")]
    for keyword, _ in prior.keywords:
        if keyword not in valid:
            raise unknown(f"{prior.distribution} argument", keyword, valid)
    args, keywords = [np.array(a) for a in prior.args], {k: np.array(v) for k, v in prior.keywords}
    try:
        family.dist(*args, **keywords)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The prior {prior} of {name} does not work: {error}. Its arguments are "
            f"{', '.join(valid)}."
        ) from None
    return family, args, keywords


def variable(name: str, prior: Prior, limits: Parameter | None = None, **options: Any) -> Any:
    """A PyMC variable with this prior, which is cut to the valid interval if it runs past 0."""
    family, args, keywords = _distribution(name, prior)
    free = family.dist(*args, **keywords)
    if limits is not None and limits.lower >= 0 and _is_unbounded(free):
        if prior.distribution == "Flat":
            return pm.HalfFlat(name, **options)
        options["default_transform"] = pm.distributions.transforms.log
        with uncompiled():
            centre = pm.distributions.distribution.support_point(free).eval()
        options.setdefault("initval", np.where(centre > 0, centre, 1.0))
    return family(name, *args, **keywords, **options)


def _is_unbounded(free: Any) -> bool:
    from pymc.distributions.transforms import _default_transform

    return _default_transform(free.owner.op, free) is None


class FieldPriors:
    """Creates, in the current `pm.Model`, a variable for each free parameter of a model."""

    def __init__(self, model: Model) -> None:
        self.model, self.defaults = model, Defaults(model)
        self.variables: dict[str, Any] = {}
        self.texts: dict[str, str] = {}
        self.ordered = [(group, self._ordered_lengths(group)) for group in interchangeable(model)]
        """The suffixes of each group of interchangeable components, and their sorted lengths."""
        # Default variances come last: their units may depend on the others.
        for name, found in sorted(model.free.items(), key=lambda item: item[1].role == "variance"):
            if name not in self.variables:
                self._add(name, found)
        self.texts = {
            name: f"fixed at {found.setting:.6g}" if is_fixed(found.setting) else self.texts[name]
            for name, found in model.parameters.items()
        }
        self._trend()

    def _add(self, name: str, found: Parameter) -> None:
        setting = found.setting
        if isinstance(setting, Described):
            raise InputError(f"{name} was a variable of your own model. Give it a prior again.")
        if is_variable(setting):
            if setting.ndim:
                raise InputError(
                    f"The variable given as {name} has several entries. Give a scalar."
                )
            self._keep(name, setting, describe(setting))
        elif setting is not None:
            self._keep(name, variable(name, setting, found), repr(setting))
        elif found.role == "variance":
            self._variance(name)
        elif found.role == "azimuth":
            self._direction(name)
        else:
            prior = self.defaults.prior(name)
            self._keep(name, variable(name, prior, found), f"{prior} (default)")

    def _keep(self, name: str, made: Any, text: str) -> None:
        self.variables[name], self.texts[name] = made, text

    def _variance(self, name: str) -> None:
        prior, unit = self.defaults.prior(name), self.defaults.unit(name, self.variables)
        if is_variable(unit):
            made = pm.Deterministic(name, variable(f"{name}_relative", prior) * unit)
            self._keep(name, made, f"{prior} times the data's variance in its units (default)")
            return
        beta = dict(prior.keywords)["beta"] * unit
        prior = Prior("Weibull", alpha=0.5, beta=beta)
        text = f"{prior} (default: its root is exponential with mean {beta**0.5:.3g})"
        self._keep(name, variable(name, prior), text)

    def _direction(self, name: str) -> None:
        """A vector at twice the azimuth, so that there is no seam; its length is −log ratio."""
        ratio = name.replace("azimuth", "ratio")
        vector = pm.Normal(
            name.replace("azimuth", "anisotropy"), 0.0, ANISOTROPY_SD, shape=2, initval=[0.1, 0.1]
        )
        degrees = pt.arctan2(vector[1], vector[0]) * (90 / np.pi)
        self._keep(name, pm.Deterministic(name, degrees % 180), "Uniform on the circle (default)")
        if self.model.parameters[ratio].setting is None:
            made = pm.Deterministic(ratio, pt.exp(-pt.sqrt(vector[0] ** 2 + vector[1] ** 2)))
            self._keep(ratio, made, f"−log ratio ~ Rayleigh({ANISOTROPY_SD}) (default)")

    def _ordered_lengths(self, suffixes: list[str]) -> Any:
        """Independent lengths, sorted. Scales are sorted here and renumbered by range later."""
        stem = "range" if f"range{suffixes[0]}" in self.model.free else "scale"
        first = stem + suffixes[0]
        found = self.model.free[first]
        prior = found.setting or self.defaults.prior(first)
        family, args, keywords = _distribution(first, prior)
        with uncompiled():
            draws = pm.draw(family.dist(*args, **keywords), 400, random_seed=0)
        levels = np.linspace(0, 1, len(suffixes) + 2)[1:-1]
        lengths = variable(
            f"{stem}s{''.join(suffixes)}",
            prior,
            found,
            shape=len(suffixes),
            transform=pm.distributions.transforms.ordered,
            initval=np.quantile(draws[draws > 0], levels),
        )
        for i, suffix in enumerate(suffixes):
            text = f"{prior}, in order" + (" (default)" if found.setting is None else "")
            self._keep(stem + suffix, pm.Deterministic(stem + suffix, lengths[i]), text)
        return lengths

    def _trend(self) -> None:
        trend, count = self.model.trend, len(self.model.design.terms)
        given = trend.coefficients
        if trend.kind == "normal":
            self.texts["beta"] = repr(Prior("MvNormal", mu=trend.mean, cov=trend.cov))
        elif trend.kind != "sampled":
            self.texts["beta"] = "flat" if trend.kind == "flat" else f"fixed at {given.tolist()}"
        elif isinstance(given, list | tuple):
            parts = [
                variable(f"beta_{i}", p) if isinstance(p, Prior) else p for i, p in enumerate(given)
            ]
            self._keep("beta", pt.stack(parts), ", ".join(map(describe, given)))
        else:
            made = variable("beta", given, shape=count) if isinstance(given, Prior) else given
            if not is_variable(made) or made.ndim > 1 or made.type.shape not in _shapes(count):
                raise InputError(
                    f"The trend has {count} terms ({', '.join(self.model.design.terms)}). Give its "
                    "coefficients as numbers, priors, or a PyMC variable of that length."
                )
            self._keep("beta", pt.atleast_1d(made), describe(given))


def _shapes(count: int) -> list[tuple[int | None, ...]]:
    return [(count,), (None,), *([()] if count == 1 else [])]


def describe(setting: Any) -> str:
    """A prior, or a variable of the user's own, in words."""
    if not is_variable(setting):
        return repr(setting)
    from pymc.printing import str_for_dist

    try:
        return str(str_for_dist(setting, formatting="plain")).split(" ~ ")[-1]
    except (AttributeError, TypeError, IndexError):
        return f"your variable {setting.name}" if setting.name else "your own expression"
