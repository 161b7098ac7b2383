"""Integrating the trend out of y = X β + e, where e has the covariance K.

Simple, universal and Bayes kriging differ only in the prior on β: a point, flat, or normal.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from bayesgeo.base.arrays import Array
from bayesgeo.solvers.lapack import FactorizationError


class CoefficientPrior(NamedTuple):
    """β = mean + root · η with η standard normal. No root is flat; an empty root is known."""

    mean: Array
    root: Array | None


@dataclass(frozen=True)
class Marginal:
    """What remains once β is integrated out, for response columns Y.

    Only the first column is measured from the prior's mean; the others are changes to it.
    """

    degrees: int
    """The number of samples, less the number of flat coefficients."""
    log_determinant: float
    quadratic: Array
    """Y′P Y, where P is the precision of y."""
    coefficients: Array
    """The posterior mean of β for each column."""
    root: Array
    """β's posterior covariance is root · root′."""

    def log_density(self, combination: Array | None = None) -> float:
        """The log density of the first column, or of Y · combination."""
        form = self.quadratic
        squares = form[0, 0] if combination is None else combination @ form @ combination
        return -0.5 * (self.degrees * math.log(2 * math.pi) + self.log_determinant + float(squares))


def integrate_trend(
    count: int, log_determinant: float, gram: Array, prior: CoefficientPrior
) -> Marginal:
    """Integrate β out, given log |K| and the Gram matrix [X Y]′K⁻¹[X Y] of `count` samples."""
    terms = len(prior.mean)
    xx, xy, yy = gram[:terms, :terms], gram[:terms, terms:], gram[terms:, terms:]
    centre = np.zeros_like(xy)
    if prior.root is None:
        root, log_volume = _inverse_root(xx)
        count -= terms
    else:
        centre[:, 0] = prior.mean
        yy = yy - centre.T @ xy - xy.T @ centre + centre.T @ xx @ centre
        xy = xy - xx @ centre
        inner = prior.root.T @ xx @ prior.root
        root, log_volume = _inverse_root(inner + np.eye(len(inner)))
        root = prior.root @ root
    explained = root.T @ xy
    quadratic = yy - explained.T @ explained
    return Marginal(count, log_determinant + log_volume, quadratic, centre + root @ explained, root)


def _inverse_root(precision: Array) -> tuple[Array, float]:
    """R with R R′ = precision⁻¹, and log |precision|."""
    if not precision.size:
        return precision, 0.0
    upper, failed = dpotrf(precision)
    if failed:
        raise FactorizationError
    return dtrtri(upper)[0], 2 * float(np.log(upper.diagonal()).sum())
