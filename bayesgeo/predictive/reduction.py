"""A few weighted draws that predict like all of them.

Each draw costs a solve over every cell, so a map uses as few as it can:

1. Krige a pool of draws at the probes. Means and sds vary smoothly with the parameters, so
   interpolation gives them for all other draws. The pool grows until fresh draws confirm that.
2. Add draws from the pool one at a time, weighting them by non-negative least squares, until their
   mixture has the quantiles of the full one. Half the probes only check, and never fit.

Errors are in standard normal units: 0.01 moves a quantile by about 0.01 predictive sd.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from bayesgeo.base.arrays import Array
from bayesgeo.base.parallel import spread
from bayesgeo.model.kriging import Kriging, Places, Target
from bayesgeo.model.model import DEPTH, Model, Values
from bayesgeo.model.posterior import Posterior
from bayesgeo.predictive.mixture import Mixture
from bayesgeo.predictive.probes import probe_places

TOLERANCE = 0.002
_LEVELS = np.array([0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999])
_EMPHASIS = np.where(np.abs(_LEVELS - 0.5) > 0.495, 0.25, 1.0)
_MOST_DRAWS = 100
_POOL_BUDGET = 15e9  # in the units of Solver.cost


@dataclass(frozen=True)
class Reduction:
    """Positions of draws, their weights, and the estimated error against all draws."""

    draws: Array
    weights: Array
    error: float = 0.0


def all_draws(posterior: Posterior) -> Reduction:
    """Every distinct draw."""
    return Reduction(*posterior.distinct)


def reduce_draws(posterior: Posterior, target: Target) -> Reduction:
    """The fewest draws found that stay within `TOLERANCE` of all draws at the probes."""
    first, shares = posterior.distinct
    if len(first) <= 12:
        return all_draws(posterior)
    full, pool, pool_error = _mixture_at_probes(posterior, target)
    errors = _level_errors(full, _quantiles(full), pool)
    chosen, weights, error = _greedy(errors, shares[pool])
    return Reduction(first[pool[chosen]], weights, float(np.hypot(error, pool_error)))


def _quantiles(mixture: Mixture) -> Array:
    """NaN at a probe with nothing to match: one known exactly, or whose quantile overflows."""
    found = mixture.quantile(_LEVELS)
    widths = mixture.sds @ mixture.weights
    return np.where(np.isfinite(found) & (widths > 1e-5 * widths.max()), found, np.nan)


def _level_errors(mixture: Mixture, quantiles: Array, columns: Array) -> Array:
    """(levels, probes, columns): how far each component is from the level at its quantile."""
    some = replace(
        mixture,
        means=mixture.means[:, columns],
        sds=mixture.sds[:, columns],
        exponents=mixture.exponents[columns],
    )
    slopes = np.exp(-0.5 * ndtri(_LEVELS) ** 2) / np.sqrt(2 * np.pi) / _EMPHASIS
    errors = (some.component_cdf(quantiles) - _LEVELS[:, None, None]) / slopes[:, None, None]
    inside = np.isfinite(mixture.transform.to_axis(quantiles))
    return np.where(inside[:, :, None], errors, 0.0)


def _greedy(errors: Array, shares: Array) -> tuple[Array, Array, float]:
    from scipy.optimize import nnls

    everywhere = errors.reshape(-1, errors.shape[2])
    fitting = errors[:, ::2].reshape(-1, errors.shape[2])
    system = np.vstack([fitting, np.ones(len(shares))])  # any weight on the sum gives one direction
    goal, lengths = np.append(np.zeros(len(fitting)), 1.0), np.linalg.norm(system, axis=0)
    chosen, residual = np.empty(0, dtype=int), goal
    best = (np.arange(len(shares)), shares / shares.sum(), np.inf)
    for _ in range(4 * _MOST_DRAWS):
        gains = system.T @ residual / lengths
        gains[chosen] = 0.0
        if gains.max() <= 1e-14 or len(chosen) >= _MOST_DRAWS:
            break
        chosen = np.append(chosen, gains.argmax())
        weights = nnls(system[:, chosen], goal, maxiter=50 * len(chosen))[0]
        chosen, weights = chosen[weights > 0], weights[weights > 0]
        residual = goal - system[:, chosen] @ weights
        error = float(np.abs(everywhere[:, chosen] @ weights).max() / weights.sum())
        if error < best[2]:
            best = (chosen, weights / weights.sum(), error)
        if error < TOLERANCE:
            break
    return best


def _probe(job: tuple[Model, Places, Target], values: Values) -> Array:
    model, places, target = job
    means, sds = Kriging(model, values).moments(places, target)
    return np.concatenate([means[:, 0], np.log(sds)])


def _mixture_at_probes(posterior: Posterior, target: Target) -> tuple[Mixture, Array, float]:
    """The mixture of all draws, the pool that was kriged exactly, and the interpolation's error."""
    from scipy.interpolate import RBFInterpolator

    model, (first, shares) = posterior.model, posterior.distinct
    job, (points, log_levels) = (model, probe_places(model), target), _coordinates(posterior)
    count, dim, probes = len(first), points.shape[1], len(job[1])
    depth = {DEPTH: posterior.column(DEPTH).mean(axis=0)} if len(model.nondetects) else {}
    values = [posterior.values(i) | depth for i in first]
    exponents = np.array([model.exponent(v) for v in values])
    offsets = np.outer(log_levels / 2, np.repeat([0.0, 1.0], probes))
    found, known = np.zeros((count, 2 * probes)), np.zeros(count, dtype=bool)

    def mixture() -> Mixture:
        means, sds = found[:, :probes].T.copy(), np.exp(found[:, probes:].T)
        return Mixture(means, sds, shares, exponents, model.transform)

    def krige(draws: Array) -> None:
        found[draws] = list(spread(_probe, job, [values[i] for i in draws], light=light))
        known[draws] = True

    rng, light, error = np.random.default_rng(0), model.solver.is_light, 0.0
    krige(_spread_out(points, known, max(24, (dim + 1) * (dim + 2))))
    while not known.all():
        rest, done = np.flatnonzero(~known), (found - offsets)[known]
        smooth = RBFInterpolator(points[known], done, kernel="quintic", degree=2, smoothing=1e-9)
        margin = 0.1 * np.ptp(done, axis=0)
        guesses = smooth(points[rest]).clip(done.min(axis=0) - margin, done.max(axis=0) + margin)
        found[rest] = guesses + offsets[rest]
        guessed = mixture()
        quantiles = _quantiles(guessed)
        check = rng.permutation(rest)[: max(16, known.sum() // 3)]
        krige(check)
        change = np.subtract(*(_level_errors(m, quantiles, check) for m in (mixture(), guessed)))
        unsure = shares[~known].sum()
        error = float(unsure * np.sqrt((change**2).mean(axis=2) / len(check)).max())
        if error < TOLERANCE or known.sum() * model.solver.cost > _POOL_BUDGET:
            break
        krige(_spread_out(points, known, known.sum() // 3))
    return mixture(), np.flatnonzero(known), 0.0 if known.all() else error


def _spread_out(points: Array, known: Array, count: int) -> Array:
    """Draws that are each as far as possible from those before, so that none is extrapolated."""
    from scipy.spatial.distance import cdist

    gaps = cdist(points, points[known]).min(axis=1) if known.any() else np.full(len(points), np.inf)
    picked = []
    for _ in range(min(count, int((~known).sum()))):
        gaps[known] = -1.0
        picked.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[picked[-1]], axis=1))
        gaps[picked] = -1.0
    return np.array(picked, dtype=int)


def _coordinates(posterior: Posterior) -> tuple[Array, Array]:
    """Whitened coordinates of the distinct draws, and the log of each one's overall variance.

    The overall variance only scales the sd, so it is left out wherever that is exact.
    """
    model, first = posterior.model, posterior.distinct[0]
    columns, log_level = {}, np.zeros(len(first))
    for name, found in model.free.items():
        draws = posterior.column(name)[first]
        if found.role == "azimuth":
            ratio = name.replace("azimuth", "ratio")
            size = -np.log(posterior.column(ratio)[first]) if ratio in model.free else 1.0
            angle = np.radians(2 * draws)
            columns[name], columns[ratio] = size * np.cos(angle), size * np.sin(angle)
        elif name not in columns:
            columns[name] = np.log(np.maximum(draws, 1e-300)) if found.lower == 0 else draws
    if len(model.scalable) > 1 and model.trend.kind != "normal":
        log_level = columns.pop(model.scalable[0])
        columns |= {name: columns[name] - log_level for name in model.scalable[1:]}
        if "boxcox" in model.free:
            log_level = log_level - 2 * model.transform.pivot * columns["boxcox"]
    beta = [posterior.column("beta")[first]] if model.trend.kind == "sampled" else []
    table = np.column_stack([*columns.values(), *beta])
    table = (table - table.mean(axis=0)) / (table.std(axis=0) + 1e-300)
    left, singular, _ = np.linalg.svd(table, full_matrices=False)
    return left[:, singular > 1e-8 * singular[0]] * np.sqrt(len(table)), log_level
