"""A kernel on a table, so that a pair of sites costs a look-up and not a Bessel function.

The table is indexed by squared distance t. Each octave of t is sampled at 16 Chebyshev nodes and
re-expanded into 32 quintic pieces. The exponent and first five mantissa bits of the float t name
its piece, so a look-up takes no logarithm and no square root. The error is near 1e-13 of the
sill, small enough for kernels without a nugget.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.polynomial import chebyshev, polynomial

from bayesgeo.base.arrays import Array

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


class Table(NamedTuple):
    """Polynomial pieces, the bit pattern of the first, and the value at distance 0."""

    pieces: Array
    first: int
    at_zero: float


def tabulate(function: Callable[[Array], Array], shortest: float, longest: float) -> Table:
    """Tabulate a function of distance; below `shortest` it counts as its value at 0."""
    low, high = math.frexp(shortest**2)[1] - 2, math.frexp(longest**2)[1] + 1
    nodes = np.exp2(np.arange(low, high) / 2)[:, None] * _DISTANCES
    found = function(np.append(nodes, 0.0))
    values = found[:-1].reshape(nodes.shape)
    pieces = ((values - values[:, :1]) @ _EXPANSION).reshape(len(nodes), _PIECES, _TERMS)
    pieces[:, :, 0] += values[:, :1]
    return Table(pieces.reshape(-1, _TERMS), (low + 1023) * _PIECES, float(found[-1]))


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
