"""The posterior as the default sampler sees it.

PyMC's unconstrained values z become coordinates x in which the posterior is nearly normal. What
the data pin down is the semivariance at a typical neighbour distance, so each log variance is
sheared into that component's log semivariance there, and x keeps only their differences. Their
overall level costs no factorization: it is drawn from its inverse-gamma conditional and weighted
by the prior, which makes each weight an unbiased estimate of the density of x.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammainccinv, gammaln

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError
from bayesgeo.base.parallel import spread
from bayesgeo.bayes.likelihood import unpack
from bayesgeo.bayes.stack import batched, pt, uncompiled
from bayesgeo.model.censoring import Nondetects
from bayesgeo.model.defaults import Defaults
from bayesgeo.model.model import Evaluation, Model
from bayesgeo.solvers.lapack import FactorizationError

if TYPE_CHECKING:
    from bayesgeo.bayes.field import MarginalField

_LEVELS = 4


@dataclass(frozen=True)
class Candidate:
    """A point, evaluated. Without non-detects `log_density` is that of the posterior at x."""

    x: Array
    log_density: float = -math.inf
    z: Any = None
    evaluation: Any = None
    level: float = 1.0
    nondetects: Nondetects | None = None

    def approximate_log_density(self) -> float:
        """The posterior's log density, with any non-detects integrated out approximately."""
        given = self.nondetects
        return self.log_density + (given.approximate_log_probability() if given else 0.0)


def _evaluate(model: Model, vector: Array) -> tuple[Evaluation, Any] | None:
    """The factorization, with the best level or the non-detects' distribution."""
    try:
        found = model.evaluate(unpack(model, vector))
        if len(model.nondetects):
            return found, Nondetects.from_marginal(found.marginal)
        return found, found.best_level()
    except FactorizationError:
        return None


class Target:
    """Evaluates the posterior of a `pm.Model` with one field, for many points at once."""

    def __init__(self, field: "MarginalField") -> None:
        self.model, context = field._model, field._context
        rvs = [rv for rv in context.free_RVs if rv is not field._depth]
        self.variables = [context.rvs_to_values[rv] for rv in rvs]
        self.depth_name = field._depth is not None and context.rvs_to_values[field._depth].name
        if any(not variable.dtype.startswith("float") for variable in self.variables):
            raise InputError("This sampler takes continuous variables only. Use plain pm.sample().")
        with uncompiled():
            start = context.initial_point(0)
            others = [p for p in context.potentials if p is not field._potential]
            terms = [*rvs, *context.observed_RVs, *others]
            log_prior = context.logp(vars=terms) if terms else pt.zeros(())
            [parameters] = context.replace_rvs_by_values([field._parameters])
        self.shapes = [np.shape(start[variable.name]) for variable in self.variables]
        self._ends = np.cumsum([0, *map(math.prod, self.shapes)])
        self._function = batched(self.variables, [log_prior, parameters])
        self.start = np.hstack([[], *(start[variable.name].ravel() for variable in self.variables)])
        if not np.isfinite(self.prior(self.start[None])[0][0]):
            raise InputError(
                "A prior has arguments that are not valid, such as a negative sd or bounds in the "
                f"wrong order. The priors are: {field._priors}."
            )
        self.defaults = Defaults(self.model)
        self.scaled = self._variance_coordinates()
        self.others = np.setdiff1d(np.arange(len(self.start)), self.scaled)
        self.dim = len(self.start) - bool(len(self.scaled))

    def point(self, z: Array) -> dict[str, Array]:
        """PyMC's values by name, for z of the shape (…, entries)."""
        return {
            variable.name: z[..., low:high].reshape((*z.shape[:-1], *shape))
            for variable, shape, low, high in zip(
                self.variables, self.shapes, self._ends, self._ends[1:], strict=False
            )
        }

    def prior(self, z: Array) -> tuple[Array, Array]:
        """The log density of all but the field's likelihood, and the field's parameters."""
        with np.errstate(all="ignore"):
            log_prior, parameters = self._function(*self.point(z).values())
        log_prior = np.broadcast_to(np.where(np.isnan(log_prior), -np.inf, log_prior), len(z))
        return log_prior, np.broadcast_to(parameters, (len(z), parameters.shape[-1]))

    def _variance_coordinates(self) -> Array:
        """The entries of z that are the logs of all the field's variances, if there are such."""
        model, count = self.model, len(self.start)
        moved = self.prior(self.start + np.vstack([np.zeros(count), np.eye(count)]))[1]
        found = []
        for column in [list(model.free).index(name) for name in model.scalable]:
            expected = moved[0] * np.where(np.arange(moved.shape[1]) == column, math.e, 1.0)
            found += np.flatnonzero(np.isclose(moved[1:], expected, 1e-9, 0).all(axis=1)).tolist()[
                :1
            ]
        usable = len(found) == len(model.scalable) and not len(model.nondetects)
        return np.array(found if usable else [], dtype=int)

    def _shears(self, parameters: Array) -> Array:
        """The log semivariance of each scaled component at the typical distance, for each row."""
        model, lag = self.model, np.array([0.0, 2 * self.defaults.scales.spacing])
        columns = [list(model.free).index(name) for name in model.scalable]
        with np.errstate(all="ignore"):
            shears = np.log(parameters[:, columns])
            for row, vector in enumerate(parameters):
                values = unpack(model, vector)
                if not all(found.admits(values[name]) for name, found in model.free.items()):
                    continue
                parts = model.kernel_at(values).components
                for i, name in enumerate(model.scalable):
                    part = parts[model.kernel.owner(name)]
                    if part.radial and not (part.is_noise or part.needs_support):
                        own = {
                            n: 0.0
                            for n in part.linear_variances()
                            if n != self.defaults.owners[name][1]
                        }
                        drop = abs(np.subtract(*part.bind(own).covariance(lag)))
                        shears[row, i] = np.log(drop + 1e-9 * values[name] * (part.order < 0))
                    else:
                        shears[row, i] += math.log(self._noise_share(name, values))
        return np.nan_to_num(shears, nan=0.0, posinf=0.0, neginf=0.0)

    def _noise_share(self, name: str, values: Any) -> float:
        part, own_name, _ = self.defaults.owners[name]
        return (
            1 / part.variance_unit(own_name, self.defaults.scales, vars(part))
            if part.radial
            else 1.0
        )

    def to_x(self, z: Array) -> Array:
        """The sampler's coordinates of rows of z."""
        if not len(self.scaled):
            return z
        shears = self._shears(self.prior(z)[1])
        return np.hstack([z[:, self.others], shears[:, 1:] - shears[:, :1]])

    def _to_z(self, x: Array) -> tuple[Array, Array, Array]:
        """z at a reference level, the log prior there, and the field's parameters."""
        if not len(self.scaled):
            return x, *self.prior(x)
        z = np.tile(self.start, (len(x), 1))
        z[:, self.others] = x[:, : len(self.others)]
        log_prior, parameters = self.prior(z)
        shears = self._shears(parameters)
        goal = np.hstack([np.zeros((len(x), 1)), x[:, len(self.others) :]])
        change = goal - goal.max(axis=1, keepdims=True) + shears.max(axis=1, keepdims=True) - shears
        z[:, self.scaled] += change
        columns = [list(self.model.free).index(name) for name in self.model.scalable]
        parameters = parameters.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            parameters[:, columns] *= np.exp(change)
        return z, np.zeros_like(log_prior), parameters

    def evaluate(self, x: Array, rng: np.random.Generator | None = None) -> list[Candidate]:
        """Each row of x. Without `rng` the levels are fixed, which makes the density smooth."""
        z, log_prior, parameters = self._to_z(x)
        model, candidates = self.model, [Candidate(row) for row in x]
        wanted = np.flatnonzero(np.isfinite(log_prior) & np.isfinite(parameters).all(axis=1))
        results = spread(_evaluate, model, parameters[wanted], light=model.solver.is_light)
        found = {i: result for i, result in zip(wanted, results, strict=True) if result}
        if len(self.scaled) and found:
            for i, candidate in zip(found, self._with_levels(x, z, found, rng), strict=True):
                candidates[i] = candidate
            return candidates
        for i, (evaluation, extra) in found.items():
            given = extra if isinstance(extra, Nondetects) else None
            jacobian = evaluation.response.log_jacobian
            height = given.log_density + jacobian if given else evaluation.log_likelihood()
            candidates[i] = Candidate(x[i], log_prior[i] + height, z[i], evaluation, 1.0, given)
        return candidates

    def _with_levels(
        self, x: Array, z: Array, found: dict[Any, Any], rng: np.random.Generator | None
    ) -> list[Candidate]:
        """Draw a few stratified levels for each point, and keep one by its weight."""
        rows, (evaluations, best) = list(found), zip(*found.values(), strict=True)
        shape = evaluations[0].marginal.degrees / 2
        uniforms = np.full((len(rows), 2), 0.5) if rng is None else rng.random((len(rows), 2))
        gammas = gammainccinv(shape, (np.arange(_LEVELS) + uniforms[:, :1]) / _LEVELS)
        levels = np.array(best)[:, None] * shape / gammas
        tried = np.repeat(z[rows, None], _LEVELS, axis=1)
        tried[:, :, self.scaled] += np.log(levels)[:, :, None]
        weights = self.prior(tried.reshape(-1, z.shape[1]))[0].reshape(levels.shape)
        weights = weights - (shape * np.log(gammas) - gammas - gammaln(shape))
        weights += [e.log_likelihoods(row) for e, row in zip(evaluations, levels, strict=True)]
        totals = np.logaddexp.accumulate(
            np.nan_to_num(weights, nan=-np.inf, neginf=-np.inf), axis=1
        )
        picks = (totals < totals[:, -1:] + np.log(uniforms[:, 1:])).sum(axis=1)
        return [
            Candidate(
                x[i], totals[k, -1] - math.log(_LEVELS), tried[k, j], evaluations[k], levels[k, j]
            )
            for k, (i, j) in enumerate(zip(rows, picks, strict=True))
        ]

    def prior_box(self) -> tuple[Array, Array]:
        """Roughly the prior's centre and sd in z, from a scan along each coordinate."""
        reach = np.geomspace(1e-9, 1e9, 145)
        offsets, count = np.concatenate([-reach[::-1], reach]), len(self.start)
        scans = self.start + np.eye(count)[:, None, :] * offsets[None, :, None]
        heights = self.prior(scans.reshape(-1, count))[0].reshape(count, -1)
        near = heights > heights.max(axis=1, keepdims=True) - 1.0
        low, high = (np.where(near, offsets, side * np.inf) for side in (1, -1))
        low, high = low.min(axis=1), high.max(axis=1)
        proper = near.any(axis=1) & ~near[:, 0] & ~near[:, -1]
        widths = np.maximum((high - low) / 2.5, 1e-9)
        return self.start + np.where(proper, (low + high) / 2, 0.0), np.where(proper, widths, 2.0)
