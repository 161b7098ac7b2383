"""A kernel on a table, so that a pair of sites costs a look-up and not a Bessel function.

The table is indexed by squared distance t. Each octave of t is sampled at 16 Chebyshev nodes and
re-expanded into 32 quintic pieces. The exponent and first five mantissa bits of the float t name
its piece, so a look-up takes no logarithm and no square root. The error is near 1e-13 of the
sill, small enough for kernels without a nugget.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.polynomial import chebyshev, polynomial

from bayesgeo.base.arrays import Array
from bayesgeo.kernels.base import Kernel
from bayesgeo.kernels.matern import Matern

_NODES, _PIECES, _TERMS = 16, 32, 6
_SHIFT = 52 - 5
_REST = (1 << _SHIFT) - 1
_UNIT = 2.0**-_SHIFT


def _expansion() -> Array:
    """The matrix from an octave's node values to its pieces' polynomial coefficients."""
    local = chebyshev.chebpts1(_TERMS) / 2
    where = 2 * (np.arange(_PIECES)[:, None] + 0.5 + local) / _PIECES - 1
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(_NODES), _NODES - 1))
    values = chebyshev.chebvander(where, _NODES - 1) @ to_series
    pieces = np.linalg.solve(polynomial.polyvander(local, _TERMS - 1), values)
    return np.ascontiguousarray(pieces.reshape(-1, _NODES).T)


_EXPANSION = _expansion()
_DISTANCES = np.sqrt(1.5 + chebyshev.chebpts1(_NODES) / 2)
_STEP, _FIRST_STEP, _LAST_STEP = math.log(2) / 3, -18, 162  # beyond these, the bells are 0 and 1
_BELLS = np.exp(-np.outer(np.exp(-_STEP * np.arange(_FIRST_STEP, _LAST_STEP)), _DISTANCES**2))


class Table(NamedTuple):
    """Polynomial pieces, the bit pattern of the first, and the value at distance 0."""

    pieces: Array
    first: int
    at_zero: float


def tabulate(terms: Sequence[Kernel], shortest: float, longest: float) -> Table:
    """Tabulate a sum of radial terms; below `shortest` it counts as its value at 0."""
    low, high = math.frexp(shortest**2)[1] - 2, math.frexp(longest**2)[1] + 1
    found = _at_nodes(terms[0], low, high)
    for term in terms[1:]:
        found = found + _at_nodes(term, low, high)
    values = found[:-1].reshape(-1, _NODES)
    pieces = ((values - values[:, :1]) @ _EXPANSION).reshape(-1, _PIECES, _TERMS)
    pieces[:, :, 0] += values[:, :1]
    return Table(pieces.reshape(-1, _TERMS), (low + 1023) * _PIECES, float(found[-1]))


def _at_nodes(term: Kernel, low: int, high: int) -> Array:
    """The term at the nodes of the octaves from 2^low to 2^high, and then at 0."""
    if type(term) is Matern and 0.02 < term.smoothness < 5:
        return _matern_at_nodes(term, low, high)
    return term.covariance(np.append(np.exp2(np.arange(low, high) / 2)[:, None] * _DISTANCES, 0))


def _matern_at_nodes(term: Matern, low: int, high: int) -> Array:
    """Without Bessel functions: ρ = E exp(−u² / 4G) for G ~ Gamma(ν), by the trapezoid rule.

    With three steps in log G to an octave, every octave needs the same exponentials, `_BELLS`.
    """
    nu, steps = term.smoothness, np.arange(3 * low + _FIRST_STEP, 3 * high + _LAST_STEP + 1)
    top = math.ceil(3 * math.log2(term.scale_value**2 * 4 * 90))  # G is below 90
    log_g = np.arange(steps[0], max(steps[-1], top) + 1) * _STEP - math.log(4 * term.scale_value**2)
    weights = np.exp(nu * log_g - np.exp(np.minimum(log_g, 10.0)) - math.lgamma(nu)) * _STEP
    starts = 3 * np.arange(high - low)
    near = weights[starts[:, None] + np.arange(len(_BELLS))] @ _BELLS
    beyond = np.cumsum(weights[::-1])[::-1][starts + len(_BELLS)]
    return term.sill * np.append(near + beyond[:, None], 1.0)


@njit(cache=True, nogil=True, fastmath={"contract"}, inline="always")
def look_up(pieces: Array, first: int, at_zero: float, bits: int) -> float:
    """The tabulated value at the squared distance whose bit pattern is `bits`."""
    piece = (bits >> _SHIFT) - first
    if piece < 0:
        return at_zero
    i = np.uint64(min(piece, len(pieces) - 1))
    x = (bits & _REST) * _UNIT - 0.5
    high = pieces[i, 3] + x * (pieces[i, 4] + x * pieces[i, 5])
    return pieces[i, 0] + x * (pieces[i, 1] + x * (pieces[i, 2] + x * high))


@njit(cache=True, nogil=True, fastmath={"contract"})
def fill(
    out: Array, a: Array, b: Array, pieces: Array, first: int, zero: float, upper: bool, add: bool
) -> None:
    """Set, or add to, `out[i, j]` the value for points i and j; `a` and `b` are (dim, count)."""
    buffer = np.empty(b.shape[1])
    for i in range(a.shape[1]):
        start = i if upper else 0
        squared, row = buffer[start:], out[i, start:]
        squared[:] = 0.0
        for axis in range(len(a)):
            here, there = a[axis, i], b[axis, start:]
            for j in range(len(squared)):
                squared[j] += (here - there[j]) ** 2
        bits = squared.view(np.int64)
        if add:
            for j in range(len(row)):
                row[j] += look_up(pieces, first, zero, bits[j])
        else:
            for j in range(len(row)):
                row[j] = look_up(pieces, first, zero, bits[j])
