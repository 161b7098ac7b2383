"""The groups of options that commands share.

A command takes a group as one argument, such as `data: DataOptions`; `command` spreads it into
flags. Nothing heavy is imported here, so that --help is quick.
"""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from bayesgeo.base.errors import InputError

if TYPE_CHECKING:
    from bayesgeo.spatial.samples import Samples

Text: TypeAlias = str | None
Texts: TypeAlias = list[str] | None
Number: TypeAlias = float | None
Count: TypeAlias = int | None


def flag(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    """An option in a panel of the help page."""
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


DataFile: TypeAlias = Annotated[
    Path, typer.Argument(metavar="DATA", help="Samples: CSV, Excel, GeoEAS or a GIS layer.")
]
FitFile: TypeAlias = Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit.")]
Json: TypeAlias = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Seed: TypeAlias = Annotated[Count, typer.Option(metavar="N", help="Governs all randomness.")]
Scheduler: TypeAlias = Annotated[
    Text, typer.Option(metavar="ADDRESS", help="Work on this dask.distributed cluster.")
]


def command(function: Callable[..., None]) -> Callable[..., None]:
    """`function` with each group among its arguments spread into that group's flags."""
    flat: dict[str, inspect.Parameter] = {}
    groups: dict[str, Any] = {}
    for name, found in inspect.signature(function, eval_str=True).parameters.items():
        members = {name: found}
        if dataclasses.is_dataclass(found.annotation):
            groups[name] = found.annotation
            members = dict(inspect.signature(groups[name]).parameters)
        flat |= {n: p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for n, p in members.items()}

    @functools.wraps(function)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{f.name: given.pop(f.name) for f in dataclasses.fields(group)})
        function(**given)

    del run.__wrapped__
    run.__signature__ = inspect.Signature(list(flat.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: found.annotation for name, found in flat.items()}
    return run


def numbers(name: str, text: str, example: str) -> tuple[float, ...]:
    """The numbers in `10x20` or `0.1,0.9`."""
    try:
        return tuple(float(part) for part in re.split("[x×X]" if "x" in example else ",", text))
    except ValueError:
        raise InputError(f"{name} is {text!r}. Give numbers, as in {name} {example}.") from None


def sides(name: str, text: Text) -> Any:
    """One number, or a tuple of them from `10x20`."""
    found = None if text is None else numbers(name, text, "10x20")
    return found[0] if found and len(found) == 1 else found


def pairs(name: str, texts: Texts, example: str) -> dict[str, str]:
    """The names and values of a repeated `NAME=VALUE` option."""
    found: dict[str, str] = {}
    for text in texts or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value) or key in found:
            raise InputError(f"{name} is {text!r}. Give each name once, as in {name} {example}.")
        found[key] = value
    return found


def on_cluster(scheduler: Text) -> AbstractContextManager[Any]:
    """A block whose work goes to the cluster at `scheduler`, if one is given."""
    if scheduler is None:
        return nullcontext()
    from bayesgeo.base.cluster import cluster

    return cluster(scheduler)


@dataclass(kw_only=True)
class FileOptions:
    """What settles an ambiguous table."""

    missing: Annotated[Texts, flag("Files", "CODE", "A code for no data, such as -9999.")] = None
    decimal: Annotated[Text, flag("Files", "MARK", "The decimal mark: . or ,")] = None
    delimiter: Annotated[Text, flag("Files", "MARK", "What separates the columns.")] = None
    encoding: Annotated[Text, flag("Files", "NAME", "The text encoding, such as cp1252.")] = None
    skip_rows: Annotated[Count, flag("Files", "N", "Rows above the header.")] = None
    layer: Annotated[Text, flag("Files", "NAME", "The sheet or GIS layer.")] = None

    def file_arguments(self) -> dict[str, Any]:
        """The same as arguments of `read_samples` and `read_targets`."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(FileOptions)}


@dataclass(kw_only=True)
class DataOptions(FileOptions):
    """Which columns hold what."""

    value: Annotated[str, flag("Data", "COL", "The column to map. <0.5 is a non-detect.")]
    x: Annotated[Text, flag("Data", "COL", "Easting or longitude, if unusually named.")] = None
    y: Annotated[Text, flag("Data", "COL", "Northing or latitude, or none.")] = None
    z: Annotated[Text, flag("Data", "COL", "Depth or height, or none.")] = None
    crs: Annotated[Text, flag("Data", "CRS", "Such as EPSG:28992, or none.", "--crs")] = None
    units: Annotated[Text, flag("Data", "TEXT", "The values' unit, for labels.")] = None
    error: Annotated[Text, flag("Data", "COL", "Known sd of each value, in its units.")] = None
    support: Annotated[Text, flag("Data", "WxH[xD]", "Plot or core size, or columns w,h.")] = None
    censored: Annotated[Text, flag("Data", "COL", "Flags the non-detects.")] = None
    detected: Annotated[Text, flag("Data", "COL", "Flags the detected values.")] = None
    detection_limit: Annotated[Text, flag("Data", "COL|N", "The limit of cells such as ND.")] = None
    substitute: Annotated[
        Number, flag("Data", "FRACTION", "Replace non-detects by this share of their limit.")
    ] = None

    def read(self, path: Path, covariates: dict[str, str] | None = None) -> "Samples":
        """The samples in a file."""
        from bayesgeo.io.samples import read_samples

        support: Any = self.support
        if support and support != "none":
            sized = support[0] in "0123456789.-"
            support = sides("--support", support) if sized else tuple(support.split(","))
        limit: Any = self.detection_limit
        if limit and re.fullmatch(r"[0-9]*\.?[0-9]+(e-?[0-9]+)?", limit):
            limit = float(limit)
        names = ("x", "y", "z", "crs", "units", "error", "censored", "detected")
        samples = read_samples(
            path,
            self.value,
            support=support,
            detection_limit=limit,
            covariates=covariates or None,
            **{name: getattr(self, name) for name in names},
            **self.file_arguments(),
        )
        return samples if self.substitute is None else samples.substitute(self.substitute)


@dataclass(kw_only=True)
class TargetOptions:
    """Where to predict."""

    spacing: Annotated[Text, flag("Targets", "S", "A grid with cells of this size.")] = None
    shape: Annotated[Text, flag("Targets", "NXxNY", "A grid with this many cells.")] = None
    at: Annotated[Path | None, flag("Targets", "FILE", "Sites, polygons or a raster.")] = None
    bounds: Annotated[Text, flag("Targets", "W,S,E,N", "The grid's edges.")] = None
    mask: Annotated[Text, flag("Targets", "FILE|hull", "Map only inside this.")] = None
    within: Annotated[Number, flag("Targets", "D", "Map only this near to a sample.")] = None
    block: Annotated[Text, flag("Targets", "WxH|cell|point", "Predict block means.")] = None
    covariate: Annotated[Texts, flag("Targets", "NAME=FILE", "A raster for the trend.")] = None

    def covariates(self) -> dict[str, str]:
        """The rasters by name."""
        return pairs("--covariate", self.covariate, "dist=dist.tif")

    def block_argument(self) -> Any:
        """`--block` as `Fit.predict` takes it."""
        return self.block if self.block in ("cell", "point") else sides("--block", self.block)

    def where(self, samples: "Samples", files: FileOptions | None = None) -> Any:
        """A Grid, or the sites of a file."""
        from bayesgeo.io.samples import read_targets
        from bayesgeo.spatial.grid import Grid

        if self.at is None:
            bounds = self.bounds and numbers("--bounds", self.bounds, "0,0,500,300")
            spacing, shape = sides("--spacing", self.spacing), sides("--shape", self.shape)
            return Grid.covering(samples, spacing, shape, bounds, self.mask, within=self.within)
        if self.spacing or self.shape or self.bounds:
            raise InputError(
                "--at names the targets, so leave out --spacing, --shape and --bounds."
            )
        shared = {} if files is None else files.file_arguments()
        if isinstance(files, DataOptions):  # its layout describes the samples' file, not this one
            shared = {"missing": files.missing}
        found = read_targets(self.at, samples, **shared)
        if self.mask is None and self.within is None:
            return found
        if not isinstance(found, Grid):
            raise InputError(f"--mask and --within apply to grids, and {self.at} lists sites.")
        return found.masked(self.mask, samples=samples, within=self.within)


@dataclass(kw_only=True)
class SummaryOptions:
    """What to report at each target."""

    quantiles: Annotated[Text, flag("Summaries", "P,P,…", "By default 0.01 to 0.99.")] = None
    threshold: Annotated[
        list[float] | None, flag("Summaries", "T", "A limit, in the data's units. Repeatable.")
    ] = None
    confidence: Annotated[float, flag("Summaries", "P", "How sure a hot spot must be.")] = 0.95
    target: Annotated[
        Text, flag("Summaries", "measurement|field", "With the nugget, or without it.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """The same as arguments of `Fit.predict`."""
        levels = self.quantiles and numbers("--quantiles", self.quantiles, "0.05,0.5,0.95")
        return {
            "quantiles": levels,
            "thresholds": self.threshold or None,
            "confidence": self.confidence,
            "target": self.target,
        }
