"""Where chains start: a peak of the posterior, climbed from a draw of the prior."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError
from bayesgeo.bayes.envelope import Envelope
from bayesgeo.bayes.target import Target
from bayesgeo.model.climb import climb

Heights = Callable[[Array], Array]
_FEW = 1000  # samples whose likelihood the prior can still keep from running off


class Peak(NamedTuple):
    """A point, its log density, and the prior's rough shape."""

    x: Array
    height: float
    prior: Envelope


def random_peak(target: Target, rng: np.random.Generator) -> Peak:
    """The peak nearest to the best of a few draws from the prior."""
    dim = target.dim
    if not dim:
        return Peak(np.empty(0), 0.0, Envelope.single(np.empty(0), np.empty((0, 0))))
    centre, widths = target.prior_box
    cloud = target.to_x(centre + widths * rng.standard_normal((24, len(centre))))
    centre, widths = cloud.mean(axis=0), np.minimum(cloud.std(axis=0), 1e150)
    for starts in np.array_split(cloud, max(len(cloud) // (dim + 3), 1)):
        if np.isfinite(found := target.heights(starts)).any():
            break
    else:
        raise InputError(
            "The likelihood fails at every start drawn from the priors: the covariance matrix is "
            "singular there, or the priors lie outside the valid values. Add a nugget, or check "
            "the priors."
        )
    x, axes = starts[found.argmax()], np.diag(np.minimum(widths, np.maximum(1.0, widths / 3)))
    if (weight := _FEW / len(target.model.samples)) < 0.5:
        # Long first steps down a steep likelihood end on plateaus, such as that of no nugget.
        def softened(points: Array) -> Array:
            pull = (((points - centre) / widths) ** 2).sum(axis=1) / 2
            return weight * target.heights(points) - pull

        x = _climb(softened, x, axes)[0]
        axes = np.linalg.cholesky(weight * curvature_scale(softened, x, widths))
    x, height = _climb(target.heights, x, axes)
    return Peak(_first_twin(target, x), height, Envelope.single(centre, np.diag(widths**2)))


def _climb(heights: Heights, start: Array, axes: Array) -> tuple[Array, float]:
    """The columns of `axes` should be steps of about equal effect."""
    steps, height = climb(
        lambda u: heights(start + u @ axes.T), np.zeros(len(start)), tolerance=0.15, step=1e-4
    )
    return start + axes @ steps, height


def _first_twin(target: Target, x: Array) -> Array:
    """One order of interchangeable components, so that chains on one peak can pool their shapes."""
    twins = np.vstack([x, *(twin for twin, _ in target.twins(x[None]))])
    return twins[np.lexsort(twins.round(6).T)[0]]


def without_dead_ends(peaks: Sequence[Peak]) -> list[Peak]:
    """The peaks, with the highest in place of any too low for its breadth to make up for that."""
    best = max(peaks, key=lambda peak: peak.height)
    least = best.height - 10 - 4 * len(best.x)
    return [peak if peak.height > least else best for peak in peaks]


def curvature_scale(heights: Heights, peak: Array, widths: Array) -> Array:
    """The inverse of minus the Hessian at a peak, no wider than the prior in any direction."""
    dim, step = len(peak), 3e-3
    moves, (rows, columns) = step * np.diag(widths), np.triu_indices(dim, 1)
    offsets = np.vstack([np.zeros(dim), moves, -moves, moves[rows] + moves[columns]])
    found = heights(peak + offsets)
    with np.errstate(invalid="ignore"):
        up, down, across = np.split(found[1:] - found[0], [dim, 2 * dim])
        hessian = np.diag(up + down)
        hessian[rows, columns] = hessian[columns, rows] = across - up[rows] - up[columns]
    spectrum, vectors = np.linalg.eigh(-np.where(np.isfinite(hessian), hessian, 0.0) / step**2)
    return np.outer(widths, widths) * ((vectors / np.maximum(np.abs(spectrum), 1.0)) @ vectors.T)
