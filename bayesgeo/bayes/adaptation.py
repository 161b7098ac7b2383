"""Learning a proposal, by exploring around a peak until the surrogate is good enough."""

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.bayes.envelope import Envelope
from bayesgeo.bayes.experience import Experience, most_points
from bayesgeo.bayes.peaks import Peak, curvature_scale
from bayesgeo.bayes.proposal import Proposal
from bayesgeo.bayes.sketch import Sketcher
from bayesgeo.bayes.target import Target

_GOOD = 0.75  # the importance-sampling efficiency at which more tuning no longer pays


def _efficiency(heights: Array, proposed: Array, drawn: Array) -> float:
    """(∫ p)² / (∫ p²/g · ∫ g), for the density p and proposal g at points from a third density."""
    total = np.logaddexp.reduce
    if not np.isfinite(heights).any():
        return 0.0
    second = total(2 * heights - proposed - drawn) + total(proposed - drawn)
    return float(np.exp(2 * total(heights - drawn) - second))


def adapt(
    target: Target, peak: Peak, rng: np.random.Generator
) -> tuple[Proposal, float, Experience]:
    """One chain's proposal, its estimated efficiency, and what it was learnt from."""
    dim, sketcher = target.dim, Sketcher(target, peak.x)
    if not dim:
        return Proposal(peak.prior), 1.0, Experience(peak.prior, peak.prior, sketcher)
    widths = np.sqrt(peak.prior.scales[0].diagonal())
    shape = Envelope.single(peak.x, 1.5 * curvature_scale(target.heights, peak.x, widths))
    experience = Experience(shape, peak.prior, sketcher)
    batch, good_rounds = dim**2 + 3 * dim + 4, 0
    points = np.vstack([peak.x, shape.widened().draw(batch, rng)])
    experience.add(points, target.heights(points))
    proposal, exploring = experience.learn(rng)
    for _ in range(min(4 + dim, most_points(dim) // batch)):
        points, drawn = exploring.draw(batch, rng)
        found = target.heights(points)
        efficiency = _efficiency(found, proposal.log_density(points), drawn)
        experience.add(points, found)
        good_rounds = good_rounds + 1 if efficiency >= _GOOD else 0
        proposal, exploring = experience.learn(rng, 1 + dim // 2 * (good_rounds == 2))
        if good_rounds == 2:
            break
    # One batch gives a noisy figure. If it is too kind, the convergence check will say so.
    return proposal, max(efficiency, 0.25), experience
