"""What a chain has seen of the posterior, and the proposals that follow from it."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.bayes.envelope import Envelope, tempered
from bayesgeo.bayes.proposal import Proposal, with_twins
from bayesgeo.bayes.sketch import Sketch, Sketcher
from bayesgeo.bayes.surrogate import Surrogate

_EXPLORING = 0.45  # the power that flattens the surrogate


def most_points(dim: int) -> int:
    """The points that a surrogate is worth building on."""
    return min(90 * dim + 100, 650)


class _Cloud(NamedTuple):
    """Draws from an envelope, and their log density under that of each cloud that is kept."""

    envelope: Envelope
    points: Sketch
    densities: list[Array]


class Experience:
    """The points that a chain has evaluated, and the shape that it has learnt from them."""

    def __init__(self, shape: Envelope, prior: Envelope, sketcher: Sketcher) -> None:
        self.shape, self.prior, self.sketcher = shape, prior, sketcher
        self._clouds: list[_Cloud] = []
        self.points, self.heights = np.empty((0, shape.centres.shape[1])), np.empty(0)
        self.surprises = np.empty(0)

    def add(self, points: Array, heights: Array, surprises: Array | float = math.inf) -> None:
        """Record points. Once there are too many, the least surprising are forgotten."""
        self.points = np.vstack([self.points, points])
        self.heights = np.append(self.heights, heights)
        self.surprises = np.append(self.surprises, np.broadcast_to(surprises, len(heights)))
        kept = np.argsort(-self.surprises, kind="stable")[: 2 * most_points(points.shape[1])]
        self.points, self.heights = self.points[kept], self.heights[kept]
        self.surprises = self.surprises[kept]

    @classmethod
    def pooled(cls, parts: "list[Experience]") -> "Experience":
        """What several chains know together."""
        shape = Envelope.blend([part.shape for part in parts], np.ones(len(parts)))
        whole = cls(shape, parts[0].prior, parts[0].sketcher)
        share = most_points(shape.centres.shape[1]) // 3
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

    def _grown_cloud(self, rng: np.random.Generator) -> tuple[Sketch, Array]:
        """Fresh draws from the envelope and those from the last few, with their joint density."""
        target, envelope = self.sketcher.target, self._envelope()
        fresh = self.sketcher(envelope.draw(200 * target.dim + 100, rng))
        kept = min(target.dim, 6)
        older = [_Cloud(*cloud[:2], cloud.densities[-kept:]) for cloud in self._clouds[-kept:]]
        self._clouds = [*older, _Cloud(envelope, fresh, [])]
        for cloud in self._clouds:
            for source in self._clouds[len(cloud.densities) :]:
                cloud.densities.append(with_twins(source.envelope, target, cloud.points.x))
        densities = np.hstack([cloud.densities for cloud in self._clouds])
        points = reduce(Sketch.joined, (cloud.points for cloud in self._clouds))
        return points, np.logaddexp.reduce(densities) - math.log(len(densities))

    def learn(self, rng: np.random.Generator, passes: int = 1) -> tuple[Proposal, Proposal]:
        """Refit the surrogate and the shape; return proposals for sampling and for exploring.

        Each pass fits the shape to a cloud of draws, weighted by the surrogate.
        """
        sketcher = self.sketcher
        surrogate = Surrogate(sketcher(self.points), self.heights, sketcher.drawn)
        for _ in range(passes):
            cloud, base = self._grown_cloud(rng)
            heights = surrogate(cloud)
            weights = tempered(0.8 * (heights - surrogate.top) - base, len(base) / 30)
            self.shape = Envelope.fit(cloud.x, weights, rng)
        envelope = self._envelope()
        own, proposals = with_twins(envelope, sketcher.target, cloud.x), []
        # A higher ceiling reaches more of the tails, for more calls of the surrogate.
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
