"""Writing a fit file: ArviZ's groups, the group `samples`, and JSON text in the attributes."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayesgeo.base.files import PathLike, check_writable, replacing
from bayesgeo.base.version import __version__
from bayesgeo.kernels.records import kernel_record, setting_record
from bayesgeo.model.model import Model

FORMAT = "bayesgeo fit"
FORMAT_VERSION = 1


def model_record(model: Model) -> dict[str, Any]:
    """Everything but the samples that `Model` was made from."""
    trend = {k: setting_record(getattr(model.trend, k)) for k in ("mean", "cov", "coefficients")}
    return {
        "kernel": kernel_record(model.kernel),
        "trend": {"formula": model.trend.formula, **trend},
        "transform": model.transform.name,
        "shift": model.transform.shift,
        "boxcox": setting_record(model.boxcox),
        **model.solver.options,
    }


def save_fit(path: PathLike, model: Model, trace: xr.DataTree, record: Mapping[str, Any]) -> None:
    """Write the file under a temporary name, and rename it."""
    tree = trace.copy()
    tree["samples"] = model.samples.to_dataset()
    tree.attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "source": f"bayesgeo {__version__}",
        "model": json.dumps(model_record(model)),
        "fit": json.dumps(record, default=setting_record),
    }
    with replacing(check_writable(path)) as draft:
        # Built in memory: HDF5 does not survive a disk that fills under it.
        draft.write_bytes(tree.to_netcdf(engine="h5netcdf"))
