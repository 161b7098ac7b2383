"""The sampler's proposal: a heavy-tailed envelope, thinned by an estimate of the posterior.

Rejection sampling from the envelope draws exactly from

    g(x) ∝ min(surrogate(x) + floor · envelope(x), ceiling · envelope(x)).

The floor keeps every region reachable. The Metropolis test uses the true density, so a poor
surrogate costs speed and never correctness.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.bayes.envelope import Envelope
from bayesgeo.bayes.sketch import Sketcher
from bayesgeo.bayes.surrogate import Surrogate

_FLOOR = 0.05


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
        base = self.envelope.log_density(points)
        if self.estimate is None:
            return base, np.full(len(points), math.log(self.ceiling))
        sketcher, surrogate = self.estimate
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
