"""Max-min ordering, and each point's nearest neighbours among those before it."""

import heapq

import numpy as np
from numba import njit

from bayesgeo.base.arrays import Array


def maxmin_order(points: Array) -> Array:
    """Positions such that each point is the farthest from all before it, from the centre on.

    Every prefix is an even thinning of the points. The order of the rows does not matter.
    """
    widest = int(np.ptp(points, axis=0).argmax())
    canonical = np.lexsort((*points.T, points[:, widest]))
    centred = points[canonical] - points.mean(axis=0)
    # Ties, as on a lattice, are broken the same way whatever the rounding of the coordinates.
    bias = 1 + 1e-6 * np.random.default_rng(0).random(len(points))
    first = int(((centred**2).sum(axis=1) * bias).argmin())
    return canonical[_maxmin(centred, centred[:, widest].copy(), bias, first)]


@njit(cache=True, nogil=True)
def _maxmin(points: Array, along: Array, bias: Array, first: int) -> Array:
    """`along` is sorted, so a new point need only update the strip that its gap reaches."""
    gaps = ((points - points[first]) ** 2).sum(axis=1)
    queue = [(-gaps[i] * bias[i], i) for i in range(len(points)) if i != first]
    heapq.heapify(queue)
    order, done = np.full(len(points), first), 1
    while queue:
        key, i = heapq.heappop(queue)
        if -key > gaps[i] * bias[i]:
            heapq.heappush(queue, (-gaps[i] * bias[i], i))
            continue
        order[done], done, reach = i, done + 1, 1.000001 * np.sqrt(gaps[i])
        low, high = (
            np.searchsorted(along, along[i] - reach),
            np.searchsorted(along, along[i] + reach),
        )
        for j in range(low, high):
            squared = 0.0
            for axis in range(points.shape[1]):
                squared += (points[i, axis] - points[j, axis]) ** 2
            gaps[j] = min(gaps[j], squared)
    return order


def earlier_neighbours(points: Array, count: int) -> Array:
    """(n, count) positions of each point's nearest earlier points, nearest first; −1 for none."""
    from scipy.spatial import KDTree

    found, start = np.full((len(points), count), -1, dtype=np.int32), 1
    while start < len(points):
        stop = min(len(points), max(int(1.3 * start), 2 * count + 2), start + 100_000)
        tree, rows, asked = KDTree(points[:stop]), np.arange(start, stop), int(1.4 * count) + 4
        while len(rows):
            near = tree.query(points[rows], k=list(range(1, min(asked, stop) + 1)))[1]
            earlier = near < rows[:, None]
            columns = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
            picked = np.take_along_axis(np.where(earlier, near, -1), columns, axis=1)
            found[rows, : picked.shape[1]] = picked
            rows, asked = rows[earlier.sum(axis=1) < np.minimum(count, rows)], 2 * asked
        start = stop
    return found
