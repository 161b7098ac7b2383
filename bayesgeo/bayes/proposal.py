"""The sampler's proposal: a heavy-tailed envelope, thinned by an estimate of the posterior.

Rejection sampling from the envelope draws exactly from

    g(x) ∝ min(surrogate(x) + floor · envelope(x), ceiling · envelope(x)).

The floor keeps every region reachable. The Metropolis test uses the true density, so a poor
surrogate costs speed and never correctness.

A point with interchangeable components has twins, in the other orders, that are the same draw. So
`envelope(x)` is the sum over them, which is the density of drawing any. In effect the chain gives
each twin the envelope's share of the point's posterior density, and those shares add up to 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.bayes.envelope import Envelope
from bayesgeo.bayes.sketch import Sketcher
from bayesgeo.bayes.surrogate import Surrogate
from bayesgeo.bayes.target import Target

_FLOOR = 0.05


def with_twins(envelope: Envelope, target: Target, points: Array) -> Array:
    """The envelope's log density at each row or any of its twins."""
    twins = [envelope.log_density(twin) + slope for twin, slope in target.twins(points)]
    return np.logaddexp.reduce([envelope.log_density(points), *np.nan_to_num(twins, nan=-np.inf)])


@dataclass(frozen=True)
class Proposal:
    """g of the module's formula. A `power` below 1 flattens the surrogate, to explore."""

    envelope: Envelope
    estimate: tuple[Sketcher, Surrogate] | None = None
    power: float = 1.0
    log_total: float = 0.0
    """The log of the surrogate's integral."""
    ceiling: float = 1.0
    """It is also the number of draws from the envelope that one proposal takes."""

    def _log_ratios(self, points: Array) -> tuple[Array, Array]:
        if self.estimate is None:
            return self.envelope.log_density(points), np.full(len(points), math.log(self.ceiling))
        sketcher, surrogate = self.estimate
        base = with_twins(self.envelope, sketcher.target, points)
        ratios = self.power * surrogate(sketcher(points)) - self.log_total - base
        return base, np.minimum(np.logaddexp(ratios, math.log(_FLOOR)), math.log(self.ceiling))

    def log_density(self, points: Array) -> Array:
        """At each row, up to a constant."""
        return np.add(*self._log_ratios(points))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent points, as rows, and `log_density` there."""
        kept: list[Array] = []
        while len(kept) < count:
            wanted = min(int(self.ceiling * (count - len(kept) + 2)), 2000)
            points, slack = self.envelope.draw(wanted, rng), rng.standard_exponential(wanted)
            base, ratios = self._log_ratios(points)
            passed = ratios + slack > math.log(self.ceiling)
            kept.extend(np.column_stack([points, base + ratios])[passed])
        table = np.array(kept[:count])
        return table[:, :-1], table[:, -1]
