"""Variances as what the data pin down: the semivariance between neighbours, and its shares.

The sampler and the reduction of draws both work in these terms, in which a posterior is close
to normal and predictions are smooth.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayesgeo.base.arrays import Array
from bayesgeo.model.defaults import Defaults
from bayesgeo.model.model import Values


def log_semivariances(defaults: Defaults, draws: Values, names: Sequence[str]) -> Array:
    """(draws, names): the log of what each of those variances adds at twice the spacing."""
    model, scales = defaults.model, defaults.scales
    lags, columns = np.array([0.0, 2 * scales.spacing]), []
    for name in names:
        part, own_name, suffix = defaults.owners[name]
        own = {n: n + suffix for n in part.own_parameters(scales.dim) if n + suffix in model.free}
        shapes = {n: full for n, full in own.items() if model.free[full].role != "variance"}
        alone = dict.fromkeys(part.linear_variances(), 0.0) | {own_name: 1.0}
        drops = np.ones(len(draws[name]) if shapes else 1)
        with np.errstate(all="ignore"):
            for row in range(len(drops) if part.radial else 0):
                values = {n: float(draws[full][row]) for n, full in shapes.items()}
                if part.is_noise or part.needs_support:
                    drops[row] = 1 / part.variance_unit(own_name, scales, values)
                elif all(model.free[shapes[n]].admits(value) for n, value in values.items()):
                    near, far = part._with(values | alone).covariance(lags)
                    drops[row] = abs(near - far) + 1e-9 * abs(near)
            columns.append(np.log(draws[name] * drops))
    return np.nan_to_num(np.column_stack(columns), nan=0.0, posinf=0.0, neginf=0.0)


def to_shares(logs: Array) -> Array:
    """Each component's log odds against those before it, on a probit scale.

    Priors that let a variance vanish have exponential tails in the log odds; probits do not.
    """
    odds = logs[:, 1:] - np.logaddexp.accumulate(logs, axis=1)[:, :-1]
    return -np.sign(odds) * ndtri_exp(-np.logaddexp(0.0, np.abs(odds) / 2))


def from_shares(shares: Array) -> tuple[Array, Array]:
    """Logs of semivariances that sum to 1, and the log Jacobian of the log odds."""
    below, above = log_ndtr(shares), log_ndtr(-shares)
    odds = 2 * (below - above)
    totals = np.hstack([np.zeros((len(odds), 1)), np.logaddexp(0.0, odds).cumsum(axis=1)])
    logs = np.hstack([totals[:, :1], odds + totals[:, :-1]]) - totals[:, -1:]
    slopes = 0.5 * math.log(2 / math.pi) - 0.5 * shares**2 - below - above
    return logs, slopes.sum(axis=1)
