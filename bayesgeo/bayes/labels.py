"""Interchangeable components, numbered for the sampler by their weight and not by their range.

The model keeps such components in order of range. Data tend to pin down one of them and leave the
other free to be shorter or longer, so in that order the posterior has two thin arms at a right
angle. With the weightiest component first, it is one lump.

The sampler's values w hold the components in any order, and sorting them gives PyMC's values z.
Each of the orders of one z gets a share of its density, and the shares add up to 1. So the sorted
draws follow the posterior exactly, whatever those shares are.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesgeo.base.arrays import Array

_SHARPNESS = 2.0


class Group(NamedTuple):
    """Components that only their lengths tell apart. Each array has a row for each component."""

    entries: Array
    """Its entries of z, the length first. PyMC holds the least length and the logs of the gaps."""
    columns: Array
    """Its places among the field's parameters."""
    sills: Sequence[str]


def unsorted(groups: Sequence[Group], z: Array) -> Array:
    """The w of one z, in the same order."""
    w = z.copy()
    for group in groups:
        first, *gaps = z[group.entries[:, 0]]
        w[group.entries[:, 0]] = np.cumsum([first, *np.exp(gaps)])
    return w


def sort(groups: Sequence[Group], w: Array) -> tuple[Array, Array, list[Array]]:
    """For rows of w: z, log |dz/dw|, and each group's components from the shortest on."""
    z, log_jacobian, orders = w.copy(), np.zeros(len(w)), []
    for group in groups:
        order = np.argsort(w[:, group.entries[:, 0]], axis=1)
        values = np.take_along_axis(w[:, group.entries], order[:, :, None], axis=1)
        values[:, 1:, 0] = np.log(np.maximum(np.diff(values[:, :, 0], axis=1), 1e-9))
        z[:, group.entries] = values
        log_jacobian -= values[:, 1:, 0].sum(axis=1)
        orders.append(order)
    return z, log_jacobian, orders


def unsort_parameters(groups: Sequence[Group], orders: Sequence[Array], parameters: Array) -> None:
    """Put the field's parameters at z back in the order of w, in place."""
    for group, order in zip(groups, orders, strict=True):
        ranks = np.argsort(order, axis=1)[:, :, None]
        parameters[:, group.columns] = np.take_along_axis(parameters[:, group.columns], ranks, 1)


def log_share(groups: Sequence[Group], log_semivariances: Mapping[str, Array]) -> Array | float:
    """The log chance of this order, if components are picked in turn by a power of their weight."""
    total: Array | float = 0.0
    for group in groups:
        scores = _SHARPNESS * np.column_stack([log_semivariances[s] for s in group.sills[::-1]])
        total = total + (scores - np.logaddexp.accumulate(scores, axis=1)).sum(axis=1)
    return total
