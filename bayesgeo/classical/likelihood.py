"""Maximum likelihood and restricted maximum likelihood."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError
from bayesgeo.base.parallel import spread
from bayesgeo.classical.space import SearchSpace
from bayesgeo.fitted.fit import Fit
from bayesgeo.model.climb import climb
from bayesgeo.model.kriging import singular_matrix
from bayesgeo.model.model import Evaluation, Model, Values
from bayesgeo.model.posterior import Posterior, draws_dataset
from bayesgeo.model.structure import in_order, structure_notes
from bayesgeo.solvers.gaussian import CoefficientPrior
from bayesgeo.solvers.lapack import FactorizationError


def at_best_trend(found: Evaluation) -> Evaluation:
    """With flat coefficients held at their estimate, not integrated out: ML in place of REML."""
    if found.prior.root is not None:
        return found
    best, response = found.marginal.coefficients[:, 0], found.response
    log_jacobian = response.log_jacobian + len(best) * math.log(response.gain)
    prior = CoefficientPrior(best, np.empty((len(best), 0)))
    return replace(found, prior=prior, response=replace(response, log_jacobian=log_jacobian))


@dataclass(frozen=True)
class _Objective:
    """The log-likelihood over a search space, maximized over the overall variance if held."""

    space: SearchSpace
    restricted: bool

    def at(self, point: Array) -> tuple[float, dict[str, float]]:
        model, values = self.space.model, self.space.values(point)
        try:
            found = model.evaluate(values)
            found = found if self.restricted else at_best_trend(found)
            level = found.best_level() if self.space.held else 1.0
            height = float(found.log_likelihoods(np.array([level]))[0])
        except FactorizationError:
            return -math.inf, values
        return height, values | {name: level * values[name] for name in model.scalable}

    def __call__(self, points: Array) -> Array:
        light = self.space.model.solver.is_light
        return np.array([found[0] for found in spread(_Objective.at, self, points, light=light)])


def maximize(model: Model, restricted: bool) -> tuple[dict[str, float], float, list[str]]:
    """The best parameters from several starts, their log-likelihood, and warnings about bounds."""
    if not restricted and model.kernel.order >= 0:
        raise InputError(
            f"{model.kernel} gives only contrasts a distribution, so it has no full likelihood. "
            "Use the method 'reml'."
        )
    space = SearchSpace(model, model.scalable[:1] if model.trend.kind != "normal" else ())
    objective, large = _Objective(space, restricted), model.solver.cost > 3e7
    starts = space.starts(16 if large else 64)
    heights = objective(starts)
    if not np.isfinite(heights).any():
        raise singular_matrix()
    tries = 1 if large else 3 if len(space.names) <= 3 else 5
    climbs = [
        climb(objective, start, tolerance=1e-3 if large else 1e-7, bounds=space.bounds)
        for start in _apart(starts[np.argsort(-heights)[: np.isfinite(heights).sum()]], tries)
    ]
    point = max(climbs, key=lambda found: found[1])[0]
    height, values = objective.at(point)
    return in_order(model, values), height, space.bound_notes(point)


def _apart(starts: Array, count: int) -> list[Array]:
    """The first `count` starts that differ from each other in two coordinates, if there are two."""
    kept: list[Array] = []
    for start in starts:
        if all((start != other).sum() >= min(2, len(start)) > 0 for other in kept):
            kept.append(start)
    return kept[:count]


def plug_in_fit(
    model: Model,
    values: Values,
    method: str,
    seed: int,
    notes: Iterable[str] = (),
    info: Mapping[str, Any] | None = None,
) -> Fit:
    """The `Fit` of one estimate: one chain of one draw, with the trend's coefficients at theirs."""
    draws = draws_dataset(model, {n: np.full((1, 1), values[n]) for n in model.free}, (1, 1))
    notes = [*notes, *structure_notes(Posterior(model, draws, seed))]
    return Fit(model, draws, method=method, seed=seed, warnings=notes, info=info)


def fit_likelihood(model: Model, method: str, seed: int, notes: Iterable[str] = ()) -> Fit:
    """Estimate by "ml" or "reml". The log-likelihood is of the values in the data's units."""
    values, height, bounds = maximize(model, restricted=method == "reml")
    return plug_in_fit(model, values, method, seed, [*notes, *bounds], {"log_likelihood": height})
