"""The classical families other than Matérn. Each gives ρ(u) for u = h / scale."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import hyp0f1

from bayesgeo.base.arrays import Array
from bayesgeo.kernels.parameters import Parameter, Prior, Setting, parameter
from bayesgeo.kernels.stationary import RANGE_CORRELATION, Stationary

_DECAY = -math.log(RANGE_CORRELATION)


def _from(lower: float, found: Parameter, sigma: float) -> Parameter:
    """A parameter that starts at `lower`, with half a normal as its default prior."""
    prior = Prior("TruncatedNormal", mu=lower, sigma=sigma, lower=lower, upper=found.upper)
    return dataclasses.replace(found, lower=lower, default=prior)


@dataclass(frozen=True, repr=False, kw_only=True)
class Exponential(Stationary):
    """ρ(u) = exp(−u): a continuous but rough field.

    >>> round(Exponential(sill=1, scale=100).range_value, 1)
    299.6
    """

    name = "exponential"
    smooth = True

    def correlation(self, u: Array) -> Array:
        return np.exp(-u)

    def range_over_scale(self) -> float:
        return _DECAY


@dataclass(frozen=True, repr=False, kw_only=True)
class Gaussian(Stationary):
    """ρ(u) = exp(−u²): an infinitely smooth field, whose matrices need a nugget."""

    name = "gaussian"  # never tabulated: its matrices are too near singular for any error

    def correlation(self, u: Array) -> Array:
        return np.exp(-u * u)

    def range_over_scale(self) -> float:
        return math.sqrt(_DECAY)


@dataclass(frozen=True, repr=False, kw_only=True)
class Spherical(Stationary):
    """ρ(u) = 1 − 3u/2 + u³/2 up to u = 1: the overlap of two balls.

    >>> Spherical(sill=2, range=10).covariance([0, 5, 10])
    array([2.   , 0.625, 0.   ])
    """

    name = "spherical"
    compact = True

    def correlation(self, u: Array) -> Array:
        v = np.minimum(u, 1.0)
        return (1 - v) ** 2 * (1 + v / 2)


@dataclass(frozen=True, repr=False, kw_only=True)
class Circular(Stationary):
    """ρ(u) = (2/π) (arccos u − u √(1 − u²)) up to u = 1: the overlap of two discs."""

    name = "circular"
    max_dim = 2
    compact = True

    def correlation(self, u: Array) -> Array:
        v = np.minimum(u, 1.0)
        return (np.arccos(v) - v * np.sqrt(1 - v * v)) / (math.pi / 2)


@dataclass(frozen=True, repr=False, kw_only=True)
class Tent(Stationary):
    """ρ(u) = 1 − u up to u = 1: a linear variogram with a sill, valid on a line only."""

    name = "tent"
    max_dim = 1
    compact = True

    def correlation(self, u: Array) -> Array:
        return np.maximum(1.0 - u, 0.0)


@dataclass(frozen=True, repr=False, kw_only=True)
class Cubic(Stationary):
    """ρ(u) = 1 − 7u² + 35u³/4 − 7u⁵/2 + 3u⁷/4 up to u = 1: a field with one derivative."""

    name = "cubic"
    compact = True

    def correlation(self, u: Array) -> Array:
        v = np.minimum(u, 1.0)
        return np.square(np.square(1 - v)) * (1 + v * (4 + v * (3 + 0.75 * v)))


@dataclass(frozen=True, repr=False, kw_only=True)
class Penta(Stationary):
    """ρ(u) = 1 − 22u²/3 + 33u⁴ − 77u⁵/2 + 33u⁷/2 − 11u⁹/2 + 5u¹¹/6 up to u = 1.

    The field has two derivatives. This is not gstat's pentaspherical model.
    """

    name = "penta"
    compact = True

    def correlation(self, u: Array) -> Array:
        v = np.minimum(u, 1.0)
        w = np.square(1 - v)
        return w * w * w * (6 + v * (36 + v * (82 + v * (72 + v * (30 + 5 * v))))) / 6


@dataclass(frozen=True, repr=False, kw_only=True)
class Askey(Stationary):
    """ρ(u) = (1 − u)^power up to u = 1. In d dimensions, power ≥ (d + 1) / 2."""

    name = "askey"
    compact = True

    power: Setting = parameter("shape", lower=1.0, upper=100.0, closed=(True, True))

    def correlation(self, u: Array) -> Array:
        return np.maximum(1.0 - u, 0.0) ** self.power

    def own_parameters(self, dim: int) -> dict[str, Parameter]:
        found = super().own_parameters(dim)
        return found | {"power": _from((self.own_dim(dim) + 1) / 2, found["power"], sigma=2.0)}


@dataclass(frozen=True, repr=False, kw_only=True)
class Cauchy(Stationary):
    """ρ(u) = (1 + u²)^(−decay): a smooth field whose correlation fades slowly."""

    name = "cauchy"
    smooth = True

    # Below the lower limit, range / scale is too large for floating point.
    decay: Setting = parameter(
        "shape",
        lower=0.01,
        upper=100.0,
        closed=(True, True),
        default=Prior("LogNormal", mu=0, sigma=0.7),
    )

    def correlation(self, u: Array) -> Array:
        return np.exp(-self.decay * np.log1p(u * u))

    def range_over_scale(self) -> float:
        return math.sqrt(math.expm1(_DECAY / self.decay))


@dataclass(frozen=True, repr=False, kw_only=True)
class Stable(Stationary):
    """ρ(u) = exp(−u^exponent), from very rough through exponential (1) to Gaussian (2)."""

    name = "stable"
    smooth = True

    exponent: Setting = parameter(
        "shape",
        lower=0.05,
        upper=2.0,
        closed=(True, True),
        default=Prior("Uniform", lower=0.05, upper=2),
    )

    def correlation(self, u: Array) -> Array:
        return np.exp(-(u**self.exponent))

    def range_over_scale(self) -> float:
        return _DECAY ** (1 / self.exponent)


@dataclass(frozen=True, repr=False, kw_only=True)
class Wave(Stationary):
    """ρ(u) = sin(u) / u: the strongest hole effect that three dimensions allow."""

    name = "wave"

    def correlation(self, u: Array) -> Array:
        return np.sinc(u / math.pi)


@dataclass(frozen=True, repr=False, kw_only=True)
class JBessel(Stationary):
    """ρ(u) = Γ(ν + 1) (2/u)^ν J_ν(u), with damping ν. In d dimensions, ν ≥ d/2 − 1.

    ν = −1/2 is cos u, ν = 0 is J₀(u) and ν = 1/2 is the wave model.
    """

    name = "j-bessel"

    damping: Setting = parameter("shape", lower=-0.5, upper=50.0, closed=(True, True))

    def correlation(self, u: Array) -> Array:
        return hyp0f1(self.damping + 1, -u * u / 4)

    def own_parameters(self, dim: int) -> dict[str, Parameter]:
        found = super().own_parameters(dim)
        return found | {"damping": _from(self.own_dim(dim) / 2 - 1, found["damping"], sigma=2.0)}


@dataclass(frozen=True, repr=False, kw_only=True)
class DampedCosine(Stationary):
    """ρ(u) = exp(−u) cos(frequency · u).

    The frequency is free on a line, at most 1 in the plane and at most 1/√3 in space.
    """

    name = "damped-cosine"

    frequency: Setting = parameter(
        "shape", closed=(True, True), default=Prior("HalfNormal", sigma=5)
    )

    def correlation(self, u: Array) -> Array:
        return np.exp(-u) * np.cos(self.frequency * u)

    def range_over_scale(self) -> float:
        from scipy.optimize import brentq

        beyond = math.pi / 2 / max(self.frequency, 0.5)  # ρ falls all the way to here
        return brentq(lambda u: self.correlation(u) - RANGE_CORRELATION, 0, beyond, xtol=1e-300)

    def own_parameters(self, dim: int) -> dict[str, Parameter]:
        found = super().own_parameters(dim)
        if self.own_dim(dim) == 1:
            return found
        upper = 1.0 if self.own_dim(dim) == 2 else 1 / math.sqrt(3)
        prior = Prior("Uniform", lower=0, upper=upper)
        limited = dataclasses.replace(found["frequency"], upper=upper, default=prior)
        return found | {"frequency": limited}
