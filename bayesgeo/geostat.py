"""Tools of classical geostatistics beside `bg.variogram` and the plug-in methods of `bg.fit`."""

from bayesgeo.classical.conversions import (
    from_geor,
    from_gstat,
    from_gstools,
    from_pykrige,
    from_pymc,
)
from bayesgeo.classical.copulas import copulas
from bayesgeo.classical.curves import band
from bayesgeo.classical.profile import profile
from bayesgeo.classical.transects import generalized_variogram

__all__ = [
    "band",
    "copulas",
    "from_geor",
    "from_gstat",
    "from_gstools",
    "from_pykrige",
    "from_pymc",
    "generalized_variogram",
    "profile",
]
