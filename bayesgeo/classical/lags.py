"""Classes of distance and direction, and walks over their pairs that hold none of them."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError
from bayesgeo.base.parallel import spread

_SLACK = 1e-9  # a pair on an edge stays on its side whatever the coordinates' unit


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value`, if it is a whole number in the interval."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        end = "up" if math.isinf(most) else f"to {most:,}"
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} {end}.")
    return int(value)


def number_list(name: str, given: Any) -> Array:
    """One finite number or several, as a 1-D array."""
    try:
        found = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        found = np.empty(0)
    if found.ndim != 1 or not found.size or not np.isfinite(found).all():
        raise InputError(f"{name} is {given!r}. Give a finite number, or a list of them.")
    return found


def positive(name: str, value: Any, most: float = math.inf) -> float:
    """`value`, if it is a finite number above 0 and at most `most`."""
    if not (isinstance(value, numbers.Real) and 0 < float(value) <= most and math.isfinite(value)):
        end = "" if math.isinf(most) else f" and at most {most:g}"
        raise InputError(f"{name} is {value!r}. Give a number above 0{end}.")
    return float(value)


def unit_vectors(azimuths: Array, dips: Any, dim: int) -> Array:
    """(count, dim) directions, from degrees clockwise from north and degrees below the horizon."""
    turn, dip = np.broadcast_arrays(np.radians(azimuths), np.radians(dips))
    vectors = [np.sin(turn) * np.cos(dip), np.cos(turn) * np.cos(dip), -np.sin(dip)]
    return np.column_stack(vectors[:dim]) if dim > 1 else np.ones((len(turn), 1))


@dataclass(frozen=True, eq=False)
class Lags:
    """Bins (edges[i], edges[i + 1]], in every direction or within `tolerance` of each of some.

    A *cell* is one bin of one direction; cells are numbered direction by direction. Pairs at one
    site count in the first bin of every direction, if it starts at 0. `reach` multiplies the edges
    for each direction.
    """

    edges: Array
    azimuths: Array
    dips: Array
    reach: Array
    tolerance: float
    directional: bool

    @classmethod
    def checked(
        cls,
        coords: Array,
        bins: Any = None,
        cutoff: Any = None,
        azimuths: Any = None,
        tolerance: Any = None,
        dips: Any = None,
    ) -> "Lags":
        """From a user's arguments: see `variogram`."""
        edges, dim = _edges(coords, 15 if bins is None else bins, cutoff), coords.shape[1]
        if azimuths is None and dips is None:
            if tolerance is not None:
                raise InputError("A tolerance needs directions. Give azimuths too, or neither.")
            return cls(edges, np.zeros(1), np.zeros(1), np.ones(1), 90.0, False)
        if dim < (2 if dips is None else 3):
            what = "Azimuths need x and y" if dips is None else "Dips need x, y and z"
            raise InputError(f"{what}, and the sites have {dim}. Leave them out.")
        turns = number_list("azimuths", 0 if azimuths is None else azimuths)
        slopes = number_list("dips", 0 if dips is None else dips)
        if len({len(turns), len(slopes)} - {1}) > 1:
            raise InputError(
                f"Got {len(turns)} azimuths and {len(slopes)} dips. Give one dip, or one for each."
            )
        turns, slopes = (a.copy() for a in np.broadcast_arrays(turns, slopes))
        usual = 90 / max(len(turns), 4)
        angle = positive("tolerance", usual if tolerance is None else tolerance, 90)
        return cls(edges, turns, slopes, np.ones(len(turns)), angle, True)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of directions and of bins."""
        return len(self.azimuths), len(self.edges) - 1


def _edges(coords: Array, bins: Any, cutoff: Any) -> Array:
    if np.ndim(bins) == 0:
        extent = float(np.linalg.norm(np.ptp(coords, axis=0)))
        if not extent:
            raise InputError("All samples are at one site. A variogram needs several sites.")
        longest = extent / 3 if cutoff is None else positive("cutoff", cutoff)
        return np.linspace(0, longest, whole_number("bins", bins, most=10_000) + 1)
    edges = number_list("bins", bins)
    if cutoff is not None:
        raise InputError("The last edge in bins is the cutoff. Give edges or a cutoff, not both.")
    if len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise InputError(
            f"bins is {bins!r}. Give their number, or edges that rise from 0 or more, such as "
            "[0, 100, 200]."
        )
    return edges


class Tally(NamedTuple):
    """Sums over each cell's pairs. The last two have a column for each column of values."""

    pairs: Array
    distance: Array
    own: Array
    total: Array
    capped: Array


class Binned:
    """The pairs of some sites, by cell. Time is O(pairs) for each walk, and memory O(sites)."""

    def __init__(self, coords: Array, lags: Lags) -> None:
        self.lags, self.cells = lags, math.prod(lags.shape)
        count, dim = coords.shape
        self.dim = dim
        axes = np.argsort(-np.ptp(coords, axis=0), kind="stable")
        self._order = np.lexsort(coords[:, axes[::-1]].T)
        points, directions = np.zeros((3, count)), np.zeros((lags.shape[0], 3))
        points[:dim] = (coords - coords.min(axis=0))[self._order][:, axes].T
        directions[:, :dim] = unit_vectors(lags.azimuths, lags.dips, dim)[:, axes]
        edges = np.where(lags.edges > 0, lags.edges * (1 + _SLACK), -1e-300)
        longest = edges[-1] * lags.reach.max()
        ends = np.searchsorted(points[0], points[0] + longest, side="right")
        cosine = math.cos(math.radians(lags.tolerance)) - _SLACK
        self._layout = (points, ends, edges, directions, 1 / lags.reach, cosine, longest**2)

    def tally(
        self,
        columns: Array,
        *,
        own: Array | None = None,
        roots: bool = False,
        caps: Array | None = None,
    ) -> Tally:
        """Sum d²/2 for the differences d in each of (n, j) columns, or √|d| for `roots`.

        Terms above their cell's and column's `caps` are counted and left out of the sum.
        `own` is a number for each site, whose mean over a pair's two ends is summed too.
        """
        count, width = columns.shape
        caps = np.full((self.cells, width), np.inf) if caps is None else caps
        values = np.ascontiguousarray(columns[self._order], dtype=float)
        job = (self._layout, values, np.empty(0) if own is None else own[self._order], roots, caps)
        blocks = [(start, min(start + 512, count)) for start in range(0, count, 512)]
        sums = np.zeros((self.cells, 3 + 2 * width))
        for part in spread(_tally_block, job, blocks, light=count < 2000, local=True):
            sums += part
        return Tally(sums[:, 0], sums[:, 1], sums[:, 2], sums[:, 3::2], sums[:, 4::2])

    def pairs(self, counts: Array, most: int | None = None) -> tuple[Array, Array, Array]:
        """The cell and the two sites of every pair, or of `most` random pairs in each cell."""
        rng, sizes = np.random.default_rng(0), counts.astype(np.int64)
        picks = [
            np.arange(size) if most is None or size <= most else rng.choice(size, most, False)
            for size in sizes
        ]
        lengths = [len(pick) for pick in picks]
        wanted = np.concatenate([np.sort(pick) for pick in picks])
        first, second = self._order[_pick(self._layout, wanted, np.cumsum([0, *lengths]))]
        return np.repeat(np.arange(self.cells), lengths), first, second


def _tally_block(job: tuple[Any, ...], block: tuple[int, int]) -> Array:
    return _tally(*job, *block)


@njit(cache=True, nogil=True)
def _row(layout: Any, i: int, way: int, partners: Array, bins: Array, lengths: Array) -> int:
    """Fill in the later sites that pair with site i in one direction, and return how many."""
    points, ends, edges, directions, shrink, cosine, longest = layout
    (x, y, z), (ux, uy, uz) = (points[0], points[1], points[2]), directions[way]
    found, last, factor = 0, len(edges) - 2, shrink[way]
    for j in range(i + 1, ends[i]):
        dx, dy, dz = x[j] - x[i], y[j] - y[i], z[j] - z[i]
        squared, along = dx * dx + dy * dy + dz * dz, dx * ux + dy * uy + dz * uz
        partners[found], lengths[found] = j, squared
        found += (squared <= longest) & (along * along >= cosine * abs(cosine) * squared)
    kept, density = 0, (last + 1) / edges[-1]
    for k in range(found):
        length = math.sqrt(lengths[k])
        h = length * factor
        if edges[0] < h <= edges[-1]:
            guess = min(int(h * density), last)
            while h <= edges[guess]:
                guess -= 1
            while h > edges[guess + 1]:
                guess += 1
            partners[kept], bins[kept], lengths[kept] = partners[k], guess, length
            kept += 1
    return kept


@njit(cache=True, nogil=True)
def _tally(
    layout: Any, values: Array, own: Array, roots: bool, caps: Array, start: int, stop: int
) -> Array:
    (count, width), size = values.shape, len(layout[2]) - 1
    partners, bins, lengths = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    sums = np.zeros((len(caps), 3 + 2 * width))
    for i in range(start, stop):
        for way in range(len(layout[3])):
            for k in range(_row(layout, i, way, partners, bins, lengths)):
                j, cell = partners[k], way * size + bins[k]
                sums[cell, 0] += 1.0
                sums[cell, 1] += lengths[k]
                if len(own):
                    sums[cell, 2] += (own[i] + own[j]) / 2
                for column in range(width):
                    step = values[j, column] - values[i, column]
                    term = math.sqrt(abs(step)) if roots else step * step / 2
                    if term <= caps[cell, column]:
                        sums[cell, 3 + 2 * column] += term
                    else:
                        sums[cell, 4 + 2 * column] += 1.0
    return sums


@njit(cache=True, nogil=True)
def _pick(layout: Any, wanted: Array, starts: Array) -> Array:
    """The two ends of the pairs that come `wanted`-th in their cell; `starts` splits it by cell."""
    count, size = len(layout[1]), len(layout[2]) - 1
    partners, bins, lengths = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    ends = np.empty((2, len(wanted)), np.int64)
    seen, slot = np.zeros(len(starts), np.int64), starts.copy()
    for i in range(count):
        for way in range(len(layout[3])):
            for k in range(_row(layout, i, way, partners, bins, lengths)):
                cell = way * size + bins[k]
                if slot[cell] < starts[cell + 1] and wanted[slot[cell]] == seen[cell]:
                    ends[0, slot[cell]], ends[1, slot[cell]] = i, partners[k]
                    slot[cell] += 1
                seen[cell] += 1
    return ends
