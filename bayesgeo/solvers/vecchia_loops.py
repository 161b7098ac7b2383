"""The compiled loops of the Vecchia solver.

`points` is (metrics, n, 3). Metric g has the table `pieces[ends[g]:ends[g + 1]]`, `firsts[g]`,
`zeros[g]`. The loops release the interpreter lock, and run on the threads of `spread`.
"""

import numpy as np
from numba import njit

from bayesgeo.base.arrays import Array
from bayesgeo.solvers.table import fill, look_up

_LANES = 64  # samples factorized side by side, which lets the processor use vector instructions
_FAST = {"contract", "reassoc", "nsz"}
_compiled = njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")


@njit(cache=True, nogil=True)
def move(coords: Array, metric: Array, out: Array) -> None:
    """`in_metric` into the first columns of `out`."""
    for i in range(len(coords)):
        for a in range(metric.shape[0]):
            for b in range(metric.shape[1]):
                out[i, b] += (coords[i, a] - coords[0, a]) * metric[a, b]


@_compiled
def _add_covariances(matrix: Array, where: Array, pieces: Array, first: int, zero: float) -> None:
    lanes = matrix.shape[2]
    squared = np.empty(lanes)
    bits = squared.view(np.int64)
    for i in range(len(matrix)):
        for j in range(i):
            for lane in range(lanes):
                across, up = (
                    where[i, 0, lane] - where[j, 0, lane],
                    where[i, 1, lane] - where[j, 1, lane],
                )
                squared[lane] = across**2 + up**2 + (where[i, 2, lane] - where[j, 2, lane]) ** 2
            for lane in range(lanes):
                matrix[i, j, lane] += look_up(pieces, first, zero, bits[lane])
        for lane in range(lanes):
            matrix[i, i, lane] += zero


@_compiled
def _factorize(matrix: Array) -> None:
    """Cholesky in each lane, in place; the diagonal ends up inverted."""
    lanes = matrix.shape[2]  # not the constant, which would be unrolled and not vectorized
    for i in range(len(matrix)):
        for j in range(i + 1):
            total, a, b = matrix[i, j], matrix[i], matrix[j]
            for k in range(0, j - 3, 4):
                for s in range(lanes):
                    pair = a[k, s] * b[k, s] + a[k + 1, s] * b[k + 1, s]
                    total[s] -= pair + a[k + 2, s] * b[k + 2, s] + a[k + 3, s] * b[k + 3, s]
            for k in range(j - j % 4, j):
                for s in range(lanes):
                    total[s] -= a[k, s] * b[k, s]
            if j < i:
                for lane in range(lanes):
                    total[lane] *= matrix[j, j, lane]
            else:
                for lane in range(lanes):
                    total[lane] = 1 / np.sqrt(total[lane])


@_compiled
def condition(
    points: Array,
    pieces: Array,
    ends: Array,
    firsts: Array,
    zeros: Array,
    noise: Array,
    neighbours: Array,
    rows: Array,
    weights: Array,
    sds: Array,
) -> None:
    """Fill in the kriging weights and the sd of each of `rows`, given its neighbours."""
    size, lanes = neighbours.shape[1], min(_LANES, len(rows))
    matrix, where = np.empty((size + 1, size + 1, lanes)), np.empty((size + 1, 3, lanes))
    members = np.empty((size + 1, lanes), np.int64)
    for start in range(0, len(rows), lanes):
        for lane in range(lanes):
            members[size, lane] = row = rows[min(start + lane, len(rows) - 1)]
            for i in range(size):
                members[i, lane] = neighbours[row, i]
        for i in range(size + 1):
            for j in range(i + 1):
                for lane in range(lanes):
                    matrix[i, j, lane] = 0.0
            for lane in range(lanes):  # a missing neighbour becomes one that tells nothing
                matrix[i, i, lane] = noise[members[i, lane]] if members[i, lane] >= 0 else 1e100
        for g in range(len(points)):
            for i in range(size + 1):
                for lane in range(lanes):
                    for axis in range(3):
                        where[i, axis, lane] = points[g, members[i, lane], axis]
            _add_covariances(matrix, where, pieces[ends[g] : ends[g + 1]], firsts[g], zeros[g])
        _factorize(matrix)
        for i in range(size - 1, -1, -1):
            for lane in range(lanes):
                matrix[size, i, lane] *= matrix[i, i, lane]
            for j in range(i):
                for lane in range(lanes):
                    matrix[size, j, lane] -= matrix[i, j, lane] * matrix[size, i, lane]
        for lane in range(min(lanes, len(rows) - start)):
            row = rows[start + lane]
            sds[row] = 1 / matrix[size, size, lane]
            for i in range(size):
                weights[row, i] = matrix[size, i, lane] if members[i, lane] >= 0 else 0.0


@_compiled
def whiten(neighbours: Array, weights: Array, sds: Array, columns: Array) -> Array:
    """W · columns."""
    white = np.empty_like(columns)
    for i in range(len(columns)):
        for c in range(columns.shape[1]):
            total = columns[i, c]
            for j in range(min(i, neighbours.shape[1])):
                total -= weights[i, j] * columns[np.uint32(neighbours[i, j]), c]
            white[i, c] = total / sds[i]
    return white


@_compiled
def unwhiten(neighbours: Array, weights: Array, sds: Array, white: Array) -> Array:
    """W′ · white."""
    found = np.zeros_like(white)
    for i in range(len(white)):
        for c in range(white.shape[1]):
            found[i, c] += white[i, c] / sds[i]
            for j in range(min(i, neighbours.shape[1])):
                found[neighbours[i, j], c] -= weights[i, j] * white[i, c] / sds[i]
    return found


@_compiled
def _forward(root: Array, rows: Array) -> None:
    """Overwrite each row v with L⁻¹ v."""
    for r in range(len(rows)):
        row = rows[r]
        for i in range(len(root)):
            total, line = row[i], root[i]
            for k in range(i):
                total -= line[k] * row[k]
            row[i] = total / line[i]


@_compiled
def krige(
    points: Array,
    pieces: Array,
    ends: Array,
    firsts: Array,
    zeros: Array,
    noise: Array,
    columns: Array,
    members: Array,
    starts: Array,
    near: Array,
    offsets: Array,
    kriged: Array,
    left: Array,
) -> None:
    """Simple kriging of `columns`, cell by cell. The targets follow the samples in `points`."""
    for cell in range(len(starts) - 1):
        used, targets = (
            near[offsets[cell] : offsets[cell + 1]],
            members[starts[cell] : starts[cell + 1]],
        )
        matrix, cross = np.diag(noise[used]), np.empty((len(targets), len(used)))
        for g in range(len(points)):
            table = pieces[ends[g] : ends[g + 1]]
            here = np.ascontiguousarray(points[g][used].T)
            there = np.ascontiguousarray(points[g][len(noise) + targets].T)
            fill(matrix, here, here, table, firsts[g], zeros[g], True, True)
            fill(cross, there, here, table, firsts[g], zeros[g], False, g > 0)
        root = np.ascontiguousarray(np.linalg.cholesky(matrix.T))
        white = np.ascontiguousarray(columns[used].T)
        _forward(root, white)
        _forward(root, cross)
        kriged[targets] = cross @ white.T
        left[targets] = zeros.sum() - (cross * cross).sum(axis=1)
