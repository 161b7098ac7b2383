"""Which cells of a grid are mapped: inside polygons, inside the samples' hull, or near samples."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.base.arrays import Array
from bayesgeo.base.errors import InputError, choose, listing
from bayesgeo.spatial import crs as systems


def existing_file(path: Any) -> Path:
    """`path`, which must be on this machine: GDAL would fetch an address."""
    found = Path(path).expanduser()
    if not found.exists():
        raise InputError(f"There is no file {found}. Check the name and the working folder.")
    return found


def read_layer(path: Any, layer: str | None = None) -> tuple[pd.DataFrame, Array | None, Any]:
    """The attribute table (rows numbered from 1), shapes and CRS of a GIS file."""
    import pyogrio
    import shapely

    file = existing_file(path)
    try:
        layers = pyogrio.list_layers(file)
        names = [name for name, kind in layers if kind] or [name for name, _ in layers]
        if layer is None and len(names) > 1:
            raise InputError(
                f"{file.name} has the layers {listing(names)}. Choose one (layer= / --layer), or "
                "export it to a file of its own."
            )
        layer = layer and choose("layer", layer, layers[:, 0])
        meta, _, shapes, fields = pyogrio.raw.read(
            file, layer=layer or names[0], datetime_as_string=True
        )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, IndexError) as error:
        raise InputError(
            f"{file.name} cannot be read as a GIS layer ({error}). Export it again as GeoPackage, "
            "shapefile or GeoJSON."
        ) from None
    table = pd.DataFrame(dict(zip(meta["fields"], fields, strict=True)))
    table = table.reindex(range(len(table) if shapes is None else len(shapes)))
    table.index += 1
    shapes = None if shapes is None else shapely.from_wkb(shapes, on_invalid="fix")
    return table, shapes, systems.parse_crs(meta["crs"])


def is_outline(mask: Any) -> bool:
    """Whether `mask` is a file, a shapely shape, several of them or a GeoPandas object."""
    if isinstance(mask, str | os.PathLike):
        return mask != "hull"
    if isinstance(mask, list | tuple | np.ndarray) and len(mask):
        mask = mask[0]
    return hasattr(mask, "geom_type")


def outline(mask: Any, crs: Any, assumed: Any) -> Any:
    """One shape in `crs` from the polygons of `mask`, which are in `assumed` if they name none."""
    import shapely

    if isinstance(mask, str | os.PathLike):
        _, shapes, own = read_layer(mask)
    else:
        shapes, own = getattr(mask, "geometry", mask), systems.parse_crs(getattr(mask, "crs", None))
    shapes = np.atleast_1d(np.asarray(shapes, dtype=object))
    shapes = shapes[shapely.get_dimensions(shapes) == 2]
    shapes = shapes[~shapely.is_empty(shapes)]
    if not len(shapes):
        raise InputError("The mask holds no polygons. Give the area to map as polygons.")
    own = stated_system(own, shapely.get_coordinates(shapes), crs, "mask") or assumed
    shapes = systems.convert_shapes(shapes, own, crs)
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"The mask does not fit {own.name}. Check its coordinate system.")
    return shapely.union_all(shapely.make_valid(shapes, method="structure"))


def stated_system(own: Any, coords: Array, crs: Any, what: str) -> Any:
    """The system that a layer names, unless its numbers rule that out.

    GDAL reports WGS 84 for any GeoJSON file without a CRS, whatever the file holds.
    """
    if own is None or not own.is_geographic or np.nanmax(np.abs(coords), initial=0) <= 360:
        return own
    if crs is None or crs.is_geographic:
        return None
    raise InputError(
        f"The {what} is marked as longitude and latitude, but has coordinates up to "
        f"{np.nanmax(np.abs(coords)):g}. Save it with its real coordinate system."
    )


def inside(shape: Any, axes: Sequence[Array]) -> Array:
    """(ny, nx) truth values: whether each cell centre is in `shape` or on its edge."""
    import shapely

    if len(axes) < 2:
        raise InputError("A polygon cannot mask a grid with one axis. Give bounds instead.")
    shapely.prepare(shape)
    return np.asarray(shapely.intersects_xy(shape, axes[0][None, :], axes[1][:, None]))


def in_hull(coords: Array, axes: Sequence[Array]) -> Array:
    """Whether each cell centre is within the convex hull of `coords`, seen from above."""
    slack = 1e-9 * np.ptp(coords, axis=0).max()  # centres on the edge are in, whatever the origin
    if len(axes) == 1:
        return (axes[0] >= coords.min() - slack) & (axes[0] <= coords.max() + slack)
    import shapely

    origin = coords.min(axis=0)[:2]
    hull = shapely.multipoints(coords[:, :2] - origin).convex_hull
    return inside(
        hull.buffer(slack, join_style="mitre"), [axes[0] - origin[0], axes[1] - origin[1]]
    )


def near(coords: Array, centres: Array, distance: float) -> Array:
    """Whether each of `centres` is within `distance` of one of `coords`."""
    from scipy.spatial import KDTree

    if not 0 < distance < np.inf:
        raise InputError(
            f"The distance from the samples is {distance}. Give a length above 0 "
            "(within= / --within)."
        )
    return np.isfinite(KDTree(coords).query(centres, distance_upper_bound=distance * (1 + 1e-9))[0])
