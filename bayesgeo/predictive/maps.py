"""Summaries of the predictive mixture, made tile by tile and gathered in a Dataset."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError, warn
from bayesgeo.base.parallel import spread
from bayesgeo.base.progress import progress_bar
from bayesgeo.model.kriging import Places
from bayesgeo.predictive.distribution import Prediction
from bayesgeo.predictive.emulator import TOLERANCE
from bayesgeo.predictive.mixture import Mixture
from bayesgeo.solvers.covariance import blocks
from bayesgeo.spatial.supports import Sites
from bayesgeo.spatial.targets import Targets

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
Layers: TypeAlias = dict[str, Array]
_FLAGS = ("unstable", "truncated")
_TILE_ENTRIES = 3_000_000  # cells × components held at once


@dataclass(frozen=True)
class Summaries:
    """Which quantiles and thresholds to map, and how sure a hot spot must be."""

    quantiles: Array
    thresholds: Array
    confidence: float

    @classmethod
    def checked(
        cls, quantiles: ArrayLike | None, thresholds: ArrayLike | None, confidence: float
    ) -> "Summaries":
        """From the user's arguments."""
        levels = _distinct_numbers("quantiles", QUANTILES if quantiles is None else quantiles)
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(
                f"The quantiles are {levels.tolist()}. Give probabilities between 0 and 1, "
                "such as 0.05, 0.5, 0.95."
            )
        if not 0.5 < confidence < 1:
            raise InputError(
                f"The confidence is {confidence}. Give a probability above 0.5 and below 1, "
                "such as 0.95."
            )
        limits = _distinct_numbers("thresholds", [] if thresholds is None else thresholds)
        return cls(levels, limits, float(confidence))

    def of(self, mixture: Mixture) -> Layers:
        """Every layer at the mixture's sites, and the two flags behind the warnings."""
        levels, position = np.unique([0.25, 0.5, 0.75, *self.quantiles], return_inverse=True)
        found = mixture.quantile(levels)[position]
        layers = {"mean": mixture.mean(), "sd": mixture.sd(), "median": found[1]}
        layers |= {"mode": mixture.mode(), "iqr": found[2] - found[0]}
        if len(self.quantiles):
            layers["quantiles"] = found[3:]
        if len(self.thresholds):
            layers["exceedance"] = above = mixture.exceedance(self.thresholds[:, None])
            surely_below = (above <= 1 - self.confidence).astype(np.int8)
            layers["hotspot"] = (above >= self.confidence).astype(np.int8) - surely_below
        unstable = mixture.has_unstable_moments() & ~np.isnan(found[1])
        return layers | {"unstable": unstable, "truncated": mixture.removed_mass > 0.01}

    def layout(self, name: str, units: str | None) -> dict[str, tuple[tuple[str, ...], Any, Any]]:
        """For each layer: its leading dims, an empty array of its kind, and its CF attributes."""
        unit = {"units": units} if units else {}
        titles = {"mean": "mean", "sd": "standard deviation", "median": "median", "mode": "mode"}
        titles["iqr"] = "interquartile range"
        found: dict[str, tuple[tuple[str, ...], Any, Any]] = {
            key: ((), np.empty(0), {"long_name": f"predictive {title} of {name}", **unit})
            for key, title in titles.items()
        }
        if count := len(self.quantiles):
            attributes = {"long_name": f"predictive quantiles of {name}", **unit}
            found["quantiles"] = (("quantile",), np.empty((count, 0)), attributes)
        if count := len(self.thresholds):
            attributes = {"long_name": f"probability that {name} is above the threshold"}
            found["exceedance"] = (
                ("threshold",),
                np.empty((count, 0)),
                attributes | {"units": "1"},
            )
            classes = {
                "long_name": "hot-spot class",
                "flag_values": np.array([-1, 0, 1], dtype=np.int8),
                "flag_meanings": "below uncertain above",
                "confidence": self.confidence,
            }
            found["hotspot"] = (("threshold",), np.empty((count, 0), dtype=np.int8), classes)
        return found

    def coords(self, units: str | None) -> dict[str, Any]:
        """The coordinates of the leading dims."""
        found = {
            "quantile": ("quantile", self.quantiles, {"long_name": "probability", "units": "1"}),
            "threshold": ("threshold", self.thresholds, {"units": units} if units else {}),
        }
        return {name: coord for name, coord in found.items() if len(coord[1])}


def _distinct_numbers(name: str, given: ArrayLike) -> Array:
    try:
        numbers = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim > 1 or not np.isfinite(numbers).all():
        raise InputError(f"The {name} are {given!r}. Give a list of finite numbers.")
    return np.array(list(dict.fromkeys(numbers.tolist())))


def tile_layers(job: tuple[Prediction, Summaries], places: Places) -> Layers:
    """The layers at one tile of places."""
    prediction, summaries = job
    mixture = prediction.mixture(places)
    parts = (mixture[part] for part in blocks(len(mixture), 1024))
    found = list(spread(Summaries.of, summaries, parts, light=len(mixture) <= 1024, local=True))
    return {name: np.concatenate([part[name] for part in found], axis=-1) for name in found[0]}


@dataclass(frozen=True)
class MapJob:
    """One call of `Fit.predict`, ready to run."""

    prediction: Prediction
    summaries: Summaries
    targets: Targets
    sites: Sites
    attributes: Mapping[str, Any]
    warnings: tuple[str, ...]
    chunk_size: int | None = None

    @property
    def tile_size(self) -> int:
        """Targets to a tile: as many as the working memory holds."""
        return self.chunk_size or max(_TILE_ENTRIES // self.prediction.components, 256)

    def places(self, part: slice) -> Places:
        """Some of the targets, with the trend there."""
        design = self.prediction.posterior.model.design
        return Places(self.sites[part], design.at(self.targets.table.iloc[part]))

    def run(self, parts: list[slice], progress: bool | None) -> Iterator[Layers]:
        """The layers of each part in turn."""
        job = (self.prediction, self.summaries)
        with progress_bar("Mapping", len(self.targets), progress) as advance:
            for layers in spread(tile_layers, job, map(self.places, parts), light=True):
                advance(len(layers["median"]))
                yield layers

    def layout(self) -> dict[str, tuple[tuple[str, ...], Any, Any]]:
        """`Summaries.layout` for these samples."""
        samples = self.prediction.posterior.model.samples
        return self.summaries.layout(samples.name, samples.units)

    def frame(self, variables: Mapping[str, Any]) -> xr.Dataset:
        """A Dataset with the maps' coordinates and attributes around `variables`."""
        units = self.prediction.posterior.model.samples.units
        dataset = self.targets.to_dataset(variables, self.summaries.coords(units))
        return dataset.assign_attrs(self.attributes, warnings=json.dumps(self.warnings))

    def all_warnings(self, counts: Mapping[str, int]) -> str:
        """The fit's warnings and the map's own, as the JSON list in the attribute `warnings`."""
        notes, total, error = [], len(self.targets), self.prediction.reduction.error
        if counts["unstable"] > 0.01 * total:
            notes.append(
                f"At {counts['unstable'] / total:.0%} of the targets the mean and sd rest on a "
                "few draws or on a tail that has no moments. Use the median and the quantiles."
            )
        if counts["truncated"] > 0.01 * total:
            notes.append(
                f"At {counts['truncated'] / total:.0%} of the targets, over 1% of the predictive "
                "distribution lay outside the Box-Cox transform's domain and was cut off."
            )
        if error > 4 * TOLERANCE:
            notes.append(
                f"Quantiles from the weighted draws may be off by {error:.3f} predictive sd. "
                "Use draws='all' (--all-draws) for the exact mixture."
            )
        return json.dumps([*self.warnings, *map(warn, notes)])

    def in_memory(self, progress: bool | None) -> xr.Dataset:
        """The whole maps."""
        layout, total = self.layout(), len(self.targets)
        arrays = {n: np.empty((*a.shape[:-1], total), a.dtype) for n, (_, a, _) in layout.items()}
        parts, counts = blocks(total, self.tile_size), dict.fromkeys(_FLAGS, 0)
        for part, layers in zip(parts, self.run(parts, progress), strict=True):
            count_flags(counts, layers)
            for name, array in arrays.items():
                array[..., part] = layers[name]
        variables = {n: (dims, arrays[n], attrs) for n, (dims, _, attrs) in layout.items()}
        return self.frame(variables).assign_attrs(warnings=self.all_warnings(counts))


def count_flags(counts: dict[str, int], layers: Layers) -> None:
    """Add a tile's flags to the running counts."""
    for flag in _FLAGS:
        counts[flag] = counts.get(flag, 0) + int(layers[flag].sum())
