"""What can be learnt of a model from its values alone: its lengths, its noise and its ends.

Nothing here assumes a unit of distance. The model is scanned from 1e-18 to 1e18.
"""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError
from bayesgeo.kernels.hankel import Panels, Radial, octaves

_SCAN = octaves(-60, 60)
_RUN = 6  # octaves in a row that show a trend


class Profile:
    """A model as a generalized covariance K(r) of some order: C(r) for order −1, or −γ(r).

    length: the distance at which K first departs from a power of r.
    near: from here on, K's changes stand clear of rounding error.
    end: K is finite up to here.
    exponent, limit: K(r) ≈ limit ± r^exponent as r → 0.
    at_zero: K(0), which differs from `limit` by a nugget.
    floor: the rounding error to expect of a value.
    """

    def __init__(self, function: Radial, order: int, at_zero: float | None = None) -> None:
        self.function, self.order = function, order
        scan = Panels.sample(function, _SCAN)
        finite = np.isfinite(scan.size)
        if not finite.any():
            raise InputError("The model has no finite values. Check its formula.")
        first, bend = _trend(scan, finite)
        if (start := int(np.argmax(finite))) and (bend < start + 4 or not scan.size[finite].any()):
            raise InputError(
                f"The model is not finite below about r = {_SCAN[start]:.3g}, but it needs a value "
                "at every distance above 0. Check its formula."
            )
        self.length = float(_SCAN[bend])
        self.near = float(_SCAN[max(first, bend - 24)])
        given = float(function(np.zeros(1))[0]) if at_zero is None else at_zero
        self.exponent, self.limit = _origin(function, float(_SCAN[first]), given)
        self.at_zero = self.limit if math.isnan(given) else given
        self.floor = 1e-14 * float(np.max(scan.size[: bend + 4][finite[: bend + 4]][-28:]))

        last = first + int(np.argmin(np.append(finite[first:], False)))
        # A formula may overflow, as inf / inf, long after it has faded to nothing.
        self.fades = bool(scan.size[last - 1] <= self.floor)
        self.end = math.inf if self.fades or last == len(finite) else float(_SCAN[last])
        self.growth = -math.inf
        if last > bend + 20 and not self.fades:
            peak = np.maximum.accumulate(scan.size[bend:last])
            self.growth = math.log2(peak[-1] / peak[-11]) / 10

    def __call__(self, r: Array) -> Array:
        """K's continuous part, with its limits where the formula breaks down at either end."""
        values = self.function(r)
        if np.isfinite(values).all():
            return values
        ends = np.where(r < self.near, self.limit, 0.0 if self.fades else math.nan)
        return np.where(np.isfinite(values), values, ends)

    def with_nugget(self, r: Array) -> Array:
        """K as it enters a matrix."""
        return np.where(r == 0, self.at_zero, self(r))

    @cached_property
    def panels(self) -> Panels:
        """K on panels fine enough for quadrature, as far out as it can be followed."""
        edges = self.length * 2.0 ** np.arange(-54, 29)
        inner = Panels.sample(self, edges[edges <= self.near])
        outer = Panels.refine(self, edges[(edges >= self.near) & (edges <= self.end)], self.floor)
        stop = outer.resolved
        return Panels(
            np.append(inner.edges[:-1], outer.edges[: stop + 1]),
            np.concatenate([inner.values, outer.values[:stop]]),
            np.append(inner.error, outer.error[:stop]),
        )

    @property
    def reach(self) -> float:
        """How far out K was followed."""
        return float(self.panels.edges[-1])

    @property
    def is_followed(self) -> bool:
        """Whether the widest window sees enough: beyond it, K is faint or keeps to one power."""
        r = self.reach * 2.0 ** np.arange(-4, 16, 2**-10)
        size = np.abs(self(r)).reshape(20, -1).max(axis=1)
        if not size.max() > 1e-6 * self.panels.size.max():
            return True
        steady = size.all() and np.ptp(np.diff(np.log2(size))) < 0.25
        return self.reach > 256 * self.length and (self.reach > 2**27 * self.length or steady)

    def noise(self, r: Array) -> Array:
        """A generous bound on the error of K(r)."""
        at = self.panels.index(r)
        return 4 * self.panels.error[at] + 4e-15 * self.panels.size[at] + self.floor

    def distances(self) -> Array:
        """Distances that cover K's features: 32 to an octave."""
        count = int(32 * math.log2(self.reach / self.near))
        return self.near * 2.0 ** (np.arange(max(count, 1)) / 32)


def _trend(scan: Panels, finite: Array) -> tuple[int, int]:
    """The first octave whose changes are real, and the first that leaves its power law."""
    with np.errstate(all="ignore"):
        change = np.ptp(scan.values, axis=1)
        rough = np.where(finite & (change > 0), scan.error / change, math.inf)
        slope = np.diff(np.log2(change))
    clean = rough <= 1e-7
    starts = np.flatnonzero(sliding_window_view(clean, _RUN).all(axis=1))
    if not len(starts):  # a constant, steps or noise
        change = np.where(finite, change, 0.0)
        bend = int(np.argmax(change >= change.max() / 2)) if change.any() else 60
        return max(bend - 10, int(np.argmax(finite))), max(bend, int(np.argmax(finite)))
    # In 1 − exp(−r) + r, rounding hides a term at first and leaves a pure power. Then comes noise,
    # which fades octave by octave.
    first = int(starts[0])
    for start in starts[1:]:
        before = np.flatnonzero((clean[:-1] & clean[1:])[:start])
        fading = not clean[start - 1] and (rough[start : start + 3] > 1e-12).all()
        if fading and np.ptp(slope[before]) < 1e-4 and change[start] > change[before].max():
            first = int(start)
            break
    straight = (np.abs(slope[first:] - slope[first]) <= 0.15) & (rough[first:-1] <= 1e-6)
    return first, max(first, 60) if straight.all() else first + int(np.argmin(straight))


def _origin(function: Radial, r: float, at_zero: float) -> tuple[float, float]:
    """The power of r near 0, and the limit there by Aitken's extrapolation."""
    a, b, c = map(float, function(r * np.array([1.0, 2.0, 4.0])))
    if a == b or not (ratio := (c - b) / (b - a)) > 0:
        return 0.0, a
    gap = (a - b) / (ratio - 1) if ratio > 1 + 1e-6 else math.copysign(math.inf, a - b)
    continuous = 0 < (at_zero - a) / (a - b) <= 2 * gap / (a - b)
    return math.log2(ratio), at_zero if continuous else a + gap
