"""Learning a proposal: climb to a peak from a random start, then explore around it."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError
from bayesgeo.bayes.envelope import Envelope, tempered
from bayesgeo.bayes.proposal import Proposal
from bayesgeo.bayes.sketch import Sketch, Sketcher
from bayesgeo.bayes.surrogate import Surrogate
from bayesgeo.bayes.target import Target
from bayesgeo.model.climb import climb

_GOOD = 0.75  # the importance-sampling efficiency at which more tuning no longer pays
_EXPLORING = 0.45


def _most_points(dim: int) -> int:
    """The points that a surrogate is worth building on."""
    return min(90 * dim + 100, 650)


class Experience:
    """The points that a chain has evaluated, and the shape that it has learnt from them."""

    def __init__(self, shape: Envelope, prior: Envelope, sketcher: Sketcher) -> None:
        self.shape, self.prior, self.sketcher = shape, prior, sketcher
        self._clouds: list[tuple[Envelope, Sketch]] = []
        self.points, self.heights = np.empty((0, shape.centres.shape[1])), np.empty(0)
        self.surprises = np.empty(0)

    def add(self, points: Array, heights: Array, surprises: Array | float = math.inf) -> None:
        """Record points. Once there are too many, the least surprising are forgotten."""
        self.points, self.heights = (
            np.vstack([self.points, points]),
            np.append(self.heights, heights),
        )
        self.surprises = np.append(self.surprises, np.broadcast_to(surprises, len(heights)))
        kept = np.argsort(-self.surprises, kind="stable")[: 2 * _most_points(points.shape[1])]
        self.points, self.heights = self.points[kept], self.heights[kept]
        self.surprises = self.surprises[kept]

    @classmethod
    def pooled(cls, parts: "list[Experience]") -> "Experience":
        """What several chains know together."""
        shape = Envelope.blend([part.shape for part in parts], np.ones(len(parts)))
        whole, share = (
            cls(shape, parts[0].prior, parts[0].sketcher),
            _most_points(shape.centres.shape[1]) // 3,
        )
        for part in parts:
            order = np.argsort(np.isinf(part.surprises), kind="stable")
            sampled, tuned = order[: share // 2], order[::-1][: share // 2]
            kept = np.union1d(sampled[np.isfinite(part.surprises[sampled])], tuned)
            whole.add(part.points[kept], part.heights[kept])
        return whole

    def _envelope(self) -> Envelope:
        """The shape, wider copies of it, the prior, and arms along which one coordinate is as free
        as under the prior: posteriors often have one, where a variance vanishes."""
        shape, spans = self.shape, self.prior.scales[0].diagonal()
        centre, scale = shape.moments()
        arms = 2 * scale + 0.5 * np.eye(len(spans)) * spans[:, None, None]
        free = Envelope(np.full(len(spans), 1 / len(spans)), np.tile(centre, (len(spans), 1)), arms)
        return Envelope.blend([shape.widened(), free, self.prior], np.array([0.82, 0.15, 0.03]))

    def learn(self, rng: np.random.Generator, passes: int = 1) -> tuple[Proposal, Proposal]:
        """Refit the surrogate and the shape; return proposals for sampling and for exploring."""
        dim, sketcher = self.points.shape[1], self.sketcher
        surrogate = Surrogate(sketcher(self.points), self.heights, sketcher.drawn)
        for _ in range(passes):
            envelope = self._envelope()
            fresh = sketcher(envelope.draw(200 * dim + 100, rng))
            self._clouds = [*self._clouds[-dim:], (envelope, fresh)]
            cloud = reduce(Sketch.joined, (part for _, part in self._clouds))
            drawn = Envelope.blend([part for part, _ in self._clouds], np.ones(len(self._clouds)))
            heights, base = surrogate(cloud), drawn.log_density(cloud.x)
            weights = tempered(0.8 * (heights - surrogate.top) - base, len(base) / 30)
            self.shape = Envelope.fit(cloud.x, weights, rng)
        envelope = self._envelope()
        own, proposals = envelope.log_density(cloud.x), []
        affordable = np.clip(sketcher.target.model.solver.cost / 1.5e5, 15.0, 100.0)
        for power, covered in ((1.0, 0.995), (_EXPLORING, 0.9)):
            log_total = _log_mean(power * heights - base)
            needed = _quantile(power * heights - log_total - own, power * heights - base, covered)
            ceiling = math.exp(np.clip(needed, math.log(4.0), math.log(affordable)))
            proposals.append(Proposal(envelope, (sketcher, surrogate), power, log_total, ceiling))
        return proposals[0], proposals[1]


def _quantile(values: Array, log_weights: Array, level: float) -> float:
    order = np.argsort(values)
    mass = np.exp(log_weights[order] - log_weights.max()).cumsum()
    return float(values[order][np.searchsorted(mass, level * mass[-1])])


def _log_mean(logs: Array) -> float:
    """Of exp(logs), with the greatest few held back so that one stray value cannot rule."""
    capped = np.minimum(logs, np.quantile(logs, 0.995))
    return float(np.logaddexp.reduce(capped) - math.log(len(logs)))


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
    for _ in range(min(4 + dim, _most_points(dim) // batch)):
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
