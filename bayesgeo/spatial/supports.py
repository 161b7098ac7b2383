"""Where a value belongs: a point, or the box or polygon that it is averaged over."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgeo.base.arrays import Array, frozen
from bayesgeo.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Sites:
    """Points, boxes centred on them, or polygons with them as centroids.

    coords: (n, dim) planar coordinates.
    sizes: (n, dim) side lengths of axis-parallel boxes, or `None`.
    polygons: (n,) shapely polygons, or `None`.
    """

    coords: Array
    sizes: Array | None = None
    polygons: Array | None = None

    @classmethod
    def with_support(cls, coords: Array, support: Any) -> "Sites":
        """Sites with `None`, one box size, a size for each site, or a polygon for each site."""
        if support is None:
            return cls(coords)
        count, dim = coords.shape
        given = np.asarray(support)
        if given.size and hasattr(given.flat[0], "geom_type"):
            if given.shape != (count,) or dim != 2:
                raise InputError(
                    f"Got {given.size} polygons for {count} sites in {dim} dimensions. "
                    "Give one polygon for each site in the plane."
                )
            return cls(coords, polygons=given.copy())
        if dim == 1 and given.shape == (count,):
            given = given[:, None]
        if given.dtype.kind not in "iuf" or given.shape not in [(), (dim,), (count, dim)]:
            raise InputError(
                f"The support is {support!r}, and the sites have {dim} coordinates. Give "
                f"{dim} side lengths, such as {'x'.join(['10'] * dim)}, or that many for each site."
            )
        if not (np.isfinite(given) & (given > 0)).all():
            raise InputError("Every side of a support must be a finite length above 0.")
        return cls(coords, sizes=np.broadcast_to(frozen(given), (count, dim)))

    @property
    def are_points(self) -> bool:
        """Whether the sites have no extent."""
        return self.sizes is None and self.polygons is None

    @property
    def measure(self) -> Array:
        """The length, area or volume of each site; 0 for points."""
        if self.polygons is not None:
            return np.array([polygon.area for polygon in self.polygons])
        return np.zeros(len(self)) if self.sizes is None else self.sizes.prod(axis=1)

    def __len__(self) -> int:
        return len(self.coords)

    def __getitem__(self, index: Any) -> "Sites":
        """The sites picked by a slice, a mask or an array of positions."""
        sizes, polygons = (None if a is None else a[index] for a in (self.sizes, self.polygons))
        return Sites(self.coords[index], sizes, polygons)
