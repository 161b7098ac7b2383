"""Estimators of the semivariance from the N differences d in a bin."""

import math

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError, choose
from bayesgeo.classical.lags import Binned, Tally, positive

ESTIMATORS = ("matheron", "cressie-hawkins", "huber")


class Empirical:
    """One estimator on one set of bins. `clip` is Huber's c."""

    def __init__(self, binned: Binned, estimator: str = "matheron", clip: float | None = None):
        self.binned, self.name = binned, choose("estimator", estimator, ESTIMATORS)
        if clip is not None and estimator != "huber":
            raise InputError("clip belongs to the estimator 'huber'. Choose it, or leave clip out.")
        self.clip = 2.5 if clip is None else positive("clip", clip)

    def __call__(self, columns: Array, own: Array | None = None) -> tuple[Array, Tally]:
        """The semivariances, (cells, columns) and NaN where a cell is empty, and the sums."""
        tally = self.binned.tally(columns, own=own, roots=self.name == "cressie-hawkins")
        if not tally.pairs.any():
            raise InputError(
                f"No two samples fall in a bin, up to the cutoff {self.binned.lags.edges[-1]:g}. "
                "Raise the cutoff, or widen the directions."
            )
        count = np.where(tally.pairs > 0, tally.pairs, np.nan)[:, None]
        if self.name == "cressie-hawkins":
            return cressie_hawkins(tally.total / count, count), tally
        matheron = tally.total / count
        return matheron if self.name == "matheron" else self._huber(columns, matheron, count), tally

    def _huber(self, columns: Array, matheron: Array, count: Array) -> Array:
        """Armstrong and Delfiner's γ: mean min(d²/2, c² γ) = f(c) γ.

        The left side is concave and piecewise linear in γ, so Newton's method from above ends on
        the root after a few walks over the pairs.
        """
        share, square = huber_share(self.clip), self.clip**2
        found, capped = matheron / share, np.zeros(matheron.shape)
        for _ in range(100):
            tally = self.binned.tally(columns, caps=square * found)
            if (np.abs(tally.capped - capped) <= 1e-7 * count)[count[:, 0] > 0].all():
                break
            capped = tally.capped
            found = tally.total / (share * count - square * capped)
        return found


def cressie_hawkins(mean_root: Array, count: Array) -> Array:
    """γ = (mean √|d|)⁴ / (2 (0.457 + 0.494 / N))."""
    return mean_root**4 / (2 * (0.457 + 0.494 / count))


def huber_share(clip: float) -> float:
    """f(c) = E min(U², c²) for a standard normal U."""
    tails = math.erfc(clip / math.sqrt(2))
    return 1 + (clip**2 - 1) * tails - clip * math.sqrt(2 / math.pi) * math.exp(-(clip**2) / 2)
