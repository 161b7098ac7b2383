"""The Matérn family."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import kve

from bayesgeo.base.arrays import Array
from bayesgeo.kernels.parameters import Prior, Setting, parameter
from bayesgeo.kernels.stationary import RANGE_CORRELATION, Stationary


@dataclass(frozen=True, repr=False, kw_only=True)
class Matern(Stationary):
    """ρ(u) = 2^(1−ν) / Γ(ν) · u^ν K_ν(u), with smoothness ν.

    ν = 0.5 is the exponential model; as ν grows the field gets smoother.

    >>> Matern(sill=2, scale=10, smoothness=0.5).covariance([0, 10]).round(4)
    array([2.    , 0.7358])
    """

    name = "matern"
    smooth = True

    smoothness: Setting = parameter(
        "shape", upper=100.0, default=Prior("LogNormal", mu=0, sigma=0.7)
    )

    def correlation(self, u: Array) -> Array:
        nu = self.smoothness
        v = np.minimum(u, 1e4)
        with np.errstate(all="ignore"):
            rho = np.exp(self._log_constant() + nu * np.log(v) - v + np.log(kve(nu, v)))
        if np.isfinite(rho).all():
            return rho
        # K_ν overflows only where u is so small that the series' first terms are exact.
        series = 1 - v**2 / (4 * max(nu - 1, 1)) + v**4 / (32 * max((nu - 1) * (nu - 2), 1))
        return np.where(np.isfinite(rho), rho, series)

    def _log_constant(self) -> float:
        return (1 - self.smoothness) * math.log(2) - math.lgamma(self.smoothness)

    def range_over_scale(self) -> float:
        """Newton's method in log u, where log ρ is concave with slope −u K_(ν−1) / K_ν."""
        nu = self.smoothness
        u, offset = 3.6 * math.sqrt(nu) + 0.5, self._log_constant() - math.log(RANGE_CORRELATION)
        for _ in range(200):
            bessel = float(kve(nu, u))
            excess = offset + nu * math.log(u) - u + math.log(bessel)
            step = excess * bessel / (u * float(kve(nu - 1, u)))
            u = max(u * math.exp(step), 1e-100)
            if abs(step) < 1e-8:
                break
        return u
