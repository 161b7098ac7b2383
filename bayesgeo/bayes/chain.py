"""One Markov chain of the default sampler: independence Metropolis, with some local moves.

Proposals do not depend on the chain's state, so they are evaluated in batches, on all cores.
"""

import math
from collections import deque

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.bayes.adaptation import adapt
from bayesgeo.bayes.peaks import Peak
from bayesgeo.bayes.proposal import Proposal, with_twins
from bayesgeo.bayes.target import Candidate, Target
from bayesgeo.model.posterior import draw_beta

_LOCAL_EVERY, _LOCAL_TRIES, _SWEEPS = 24, 4, 3


class Chain:
    """Adapts on its own when made; from then on its proposal is frozen."""

    def __init__(self, target: Target, peak: Peak, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        proposal, efficiency, self.experience = adapt(target, peak, rng)
        self.log_ranks = np.full(len(target.model.nondetects), math.log(0.5))
        self.excess = np.empty(0)
        self.state, self.height = Candidate(np.zeros(target.dim)), -math.inf
        self.moves = 0
        self.use(proposal, efficiency)
        for _ in range(2000):
            if self._jump():
                break

    def use(self, proposal: Proposal, efficiency: float) -> None:
        """Freeze a proposal, with enough of its steps to a draw to nearly decorrelate draws."""
        self.proposal, self.efficiency = proposal, efficiency
        self.steps = int(np.clip(round(0.75 / efficiency), 1, 12))
        self.log_proposal = float(proposal.log_density(self.state.x[None])[0])
        self._queue: deque[tuple[Candidate, float]] = deque()

    def _height(self, candidate: Candidate) -> float:
        """The log density at a candidate, with the non-detects' ranks held still."""
        given = candidate.nondetects
        return candidate.log_density + (given.from_ranks(self.log_ranks)[1] if given else 0.0)

    def _jump(self) -> bool:
        if not self._queue:
            model = self.target.model
            heavy = model.solver.cost > 3e7 or len(model.nondetects) > 400
            points, proposed = self.proposal.draw(16 if heavy else 64, self.rng)
            found = self.target.evaluate(points, self.rng)
            heights = np.array([candidate.approximate_log_density() for candidate in found])
            gaps = np.nan_to_num(heights - proposed, neginf=-1e9)
            gaps -= np.median(gaps)
            self.experience.add(points, heights, np.maximum(gaps, np.minimum(-gaps / 10, 0.3)))
            self._queue.extend(zip(found, proposed, strict=True))
        candidate, log_proposal = self._queue.popleft()
        height, slack = self._height(candidate), self.rng.standard_exponential()
        if not height - log_proposal + slack > self.height - self.log_proposal:
            return False
        self.state, self.height, self.log_proposal = candidate, height, log_proposal
        return True

    def _shuffle(self) -> None:
        """Scatter tries about a centre that is itself scattered about the state, and pick one.

        State and tries are then exchangeable, so picking by density keeps the posterior. This
        frees a chain from a spot that the proposal reaches too seldom.
        """
        rng, proposal, shape, dim = self.rng, self.proposal, self.experience.shape, self.target.dim
        root = shape.roots[rng.choice(len(shape.shares), p=shape.shares)]
        moves = rng.standard_normal((_LOCAL_TRIES + 1, dim)) @ root.T * rng.uniform(0.4, 1.6)
        tries = self.target.evaluate(self.state.x + (moves[0] + moves[1:]) / math.sqrt(dim), rng)
        heights = [self.height, *map(self._height, tries)]
        points, envelope = np.array([c.x for c in (self.state, *tries)]), proposal.envelope
        twin_shares = envelope.log_density(points) - with_twins(envelope, self.target, points)
        if pick := int(np.argmax(heights + twin_shares + rng.gumbel(size=len(heights)))):
            self.state, self.height = tries[pick - 1], heights[pick]
            self.log_proposal = float(proposal.log_density(self.state.x[None])[0])

    def _sweep(self) -> None:
        if given := self.state.nondetects:
            start = given.from_ranks(self.log_ranks)[0]
            self.excess = given.sweeps(start, _SWEEPS, self.rng)[-1]
            self.log_ranks, log_mass = given.to_ranks(self.excess)
            self.height = self.state.log_density + log_mass

    def advance(self) -> float:
        """Make one draw, and return the share of its proposals that were accepted."""
        accepted = 0
        for _ in range(self.steps):
            accepted += self._jump()
            self.moves += 1
            if self.steps > 1 and self.target.dim and not self.moves % _LOCAL_EVERY:
                self._shuffle()
            self._sweep()
        return accepted / self.steps

    @property
    def depth(self) -> Array | None:
        """The non-detects' depths, if there are any."""
        return -self.excess / self.state.evaluation.response.gain if len(self.excess) else None

    def point(self) -> dict[str, Array]:
        """The state as PyMC's values."""
        depth, name = self.depth, self.target.depth_name
        latent = {} if depth is None else {str(name): np.log(depth)}
        return self.target.point(self.state.z) | latent

    def beta(self) -> Array:
        """An exact draw of the trend's coefficients, from the factorization already made."""
        found = self.state.evaluation.scaled(self.state.level)
        return draw_beta(self.target.model, found, self.depth, self.rng)
