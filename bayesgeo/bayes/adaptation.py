"""Learning a proposal: climb to a peak from a random start, then explore around it."""

from collections.abc import Callable

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError
from bayesgeo.bayes.envelope import Envelope
from bayesgeo.bayes.experience import Experience, most_points
from bayesgeo.bayes.proposal import Proposal
from bayesgeo.bayes.sketch import Sketcher
from bayesgeo.bayes.target import Target
from bayesgeo.model.climb import climb

_GOOD = 0.75  # the importance-sampling efficiency at which more tuning no longer pays


def _efficiency(heights: Array, proposed: Array, drawn: Array) -> float:
    """(∫ p)² / (∫ p²/g · ∫ g), for the density p and proposal g at points from a third density."""
    total = np.logaddexp.reduce
    if not np.isfinite(heights).any():
        return 0.0
    second = total(2 * heights - proposed - drawn) + total(proposed - drawn)
    return float(np.exp(2 * total(heights - drawn) - second))


def adapt(target: Target, rng: np.random.Generator) -> tuple[Proposal, float, Experience]:
    """One chain's proposal, its estimated efficiency, and what it was learnt from."""

    def heights(points: Array) -> Array:
        return np.array([c.approximate_log_density() for c in target.evaluate(points)])

    dim = target.dim
    if not dim:
        nothing = Envelope.single(np.empty(0), np.empty((0, 0)))
        return Proposal(nothing), 1.0, Experience(nothing, nothing, Sketcher(target, np.empty(0)))
    peak, prior = _random_peak(target, heights, rng)
    scale = _curvature_scale(heights, peak, np.sqrt(prior.scales[0].diagonal()))
    experience = Experience(Envelope.single(peak, 1.5 * scale), prior, Sketcher(target, peak))
    batch, good_rounds = dim**2 + 3 * dim + 4, 0
    points = np.vstack([peak, experience.shape.widened().draw(batch, rng)])
    experience.add(points, heights(points))
    proposal, exploring = experience.learn(rng)
    for _ in range(min(4 + dim, most_points(dim) // batch)):
        points, drawn = exploring.draw(batch, rng)
        found = heights(points)
        efficiency = _efficiency(found, proposal.log_density(points), drawn)
        experience.add(points, found)
        good_rounds = good_rounds + 1 if efficiency >= _GOOD else 0
        proposal, exploring = experience.learn(rng, 1 + dim // 2 * (good_rounds == 2))
        if good_rounds == 2:
            break
    # One batch gives a noisy figure. If it is too kind, the convergence check will say so.
    return proposal, max(efficiency, 0.25), experience


def _random_peak(
    target: Target, heights: Callable[[Array], Array], rng: np.random.Generator
) -> tuple[Array, Envelope]:
    """The peak nearest to the best of a few draws from the prior, and the prior's rough shape."""
    dim = target.dim
    centre, widths = target.prior_box()
    cloud = target.to_x(centre + widths * rng.standard_normal((24, len(centre))))
    widths = np.minimum(cloud.std(axis=0), 1e150)
    for starts in np.array_split(cloud, max(len(cloud) // (dim + 3), 1)):
        if np.isfinite(found := heights(starts)).any():
            break
    else:
        raise InputError(
            "The likelihood fails at every start drawn from the priors: the covariance matrix is "
            "singular there, or the priors lie outside the valid values. Add a nugget, or check "
            "the priors."
        )
    unit = np.minimum(widths, np.maximum(1.0, widths / 3))
    start = starts[found.argmax()]
    offset = climb(lambda u: heights(start + u * unit), np.zeros(dim), tolerance=0.15, step=1e-4)[0]
    return start + offset * unit, Envelope.single(cloud.mean(axis=0), np.diag(widths**2))


def _curvature_scale(heights: Callable[[Array], Array], peak: Array, widths: Array) -> Array:
    """The inverse of minus the Hessian at a peak, no wider than the prior in any direction."""
    dim, step = len(peak), 3e-3
    moves, (rows, columns) = step * np.diag(widths), np.triu_indices(len(peak), 1)
    offsets = np.vstack([np.zeros(dim), moves, -moves, moves[rows] + moves[columns]])
    found = heights(peak + offsets)
    with np.errstate(invalid="ignore"):
        up, down, across = np.split(found[1:] - found[0], [dim, 2 * dim])
        hessian = np.diag(up + down)
        hessian[rows, columns] = hessian[columns, rows] = across - up[rows] - up[columns]
    spectrum, vectors = np.linalg.eigh(-np.where(np.isfinite(hessian), hessian, 0.0) / step**2)
    return np.outer(widths, widths) * ((vectors / np.maximum(np.abs(spectrum), 1.0)) @ vectors.T)
