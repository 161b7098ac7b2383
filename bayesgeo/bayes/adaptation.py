"""Learning a proposal: climb to a peak from a random start, then importance-sample around it."""

from collections.abc import Callable

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError
from bayesgeo.bayes.proposal import Proposal, effective_size, tempered
from bayesgeo.bayes.target import Target
from bayesgeo.model.climb import climb

_GOOD = 0.6  # the importance-sampling efficiency at which more tuning no longer pays


class Experience:
    """Points drawn from a series of proposals, with the posterior's log density at each."""

    def __init__(self) -> None:
        self.proposals: list[Proposal] = []
        self.points: list[Array] = []
        self.heights: list[Array] = []

    def add(self, proposal: Proposal, points: Array, heights: Array) -> None:
        """Record one batch."""
        if self.proposals and self.proposals[-1] is proposal:
            points = np.vstack([self.points.pop(), points])
            heights = np.append(self.heights.pop(), heights)
            self.proposals.pop()
        self.proposals.append(proposal)
        self.points.append(points)
        self.heights.append(heights)

    def join(self, other: "Experience") -> None:
        """Record all that another chain has seen."""
        for batch in zip(other.proposals, other.points, other.heights, strict=True):
            self.add(*batch)

    def refit(self, rng: np.random.Generator) -> tuple[Proposal, float]:
        """A proposal fitted to every point, and its estimated efficiency.

        Each point is weighted against the mixture of all proposals so far.
        """
        points, heights = np.vstack(self.points), np.concatenate(self.heights)
        drawn = Proposal.blend(self.proposals, np.array([len(batch) for batch in self.points]))
        log_weights = heights - np.concatenate([drawn.log_density(p) for p in self.points])
        size = max(3 * (points.shape[1] + 1), 0.08 * len(points))
        proposal = Proposal.fit(points, tempered(log_weights, size), rng).widened()
        first = np.logaddexp.reduce(log_weights)
        second = np.logaddexp.reduce(log_weights + heights - proposal.log_density(points))
        return proposal, min(float(np.exp(2 * first - second)) / len(points), 1.0)


def adapt(target: Target, rng: np.random.Generator) -> tuple[Proposal, float, Experience]:
    """One chain's proposal, its efficiency, and the points that it was learnt from."""

    def heights(points: Array, random: np.random.Generator | None = None) -> Array:
        return np.array([c.approximate_log_density() for c in target.evaluate(points, random)])

    dim, experience = target.dim, Experience()
    if not dim:
        return Proposal.single(np.empty(0), np.empty((0, 0))), 1.0, experience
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
    peak = start + offset * unit
    laplace = Proposal.single(peak, _curvature_scale(heights, peak, widths)).widened()
    costly = target.model.solver.cost > 3e7
    prior = Proposal.single(cloud.mean(axis=0), np.diag(widths**2))
    proposal = laplace if costly else Proposal.blend([laplace, prior], np.array([0.85, 0.15]))
    batch = (4 * dim + 12) if costly else 4 * dim**2 + 12
    rounds = 3 if costly else dim + 1 if dim <= 4 else 7
    for _ in range(rounds):
        points = proposal.draw(batch, rng)
        found = heights(points, rng)
        experience.add(proposal, points, found)
        seen = effective_size(found - proposal.log_density(points)) / batch
        if seen >= (0.75 * _GOOD if costly else _GOOD) or not seen:
            return proposal, max(seen, 0.05), experience
        proposal, efficiency = experience.refit(rng)
    return proposal, min(efficiency, (efficiency + seen) / 2), experience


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
