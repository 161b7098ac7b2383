"""The default sampler as a PyMC step method."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pymc.step_methods.compound import BlockedStep

from bayesgeo.bayes.chain import Chain
from bayesgeo.bayes.peaks import random_peak
from bayesgeo.bayes.target import Target

if TYPE_CHECKING:
    from bayesgeo.bayes.field import MarginalField


class FieldStep(BlockedStep):
    """Updates every variable of a model with one `MarginalField`.

    Each chain starts from the prior and adapts in its first step, so little tuning is needed.
    """

    name = "field"
    default_tune_steps = 50
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "acceptance_rate": (float, []),
        "n_steps": (int, []),
    }

    def __init__(self, vars: Any = None, *, field: "MarginalField", model: Any, **_: Any) -> None:
        self.vars, self.target = model.value_vars, Target(field)
        self.rng, self.tune = np.random.default_rng(), True
        self.resume([], None)

    def resume(self, chains: Iterable[Chain], after: Callable[[Chain], None] | None) -> None:
        """Have the next `pm.sample` go on with these chains, and call `after` at each draw."""
        self._waiting, self._after = list(chains), after
        self._chain: Chain | None = None

    def reset_tuning(self) -> None:
        """PyMC calls this before each chain."""
        self._chain = None

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """One draw."""
        if self._chain is None and self._waiting:
            self._chain = self._waiting.pop(0)
        elif self._chain is None:
            self._chain = Chain(self.target, random_peak(self.target, self.rng), self.rng)
        stats = {"acceptance_rate": self._chain.advance(), "n_steps": self._chain.steps}
        if self._after:
            self._after(self._chain)
        return self._chain.point(), [stats]
