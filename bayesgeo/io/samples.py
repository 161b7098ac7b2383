"""Reading a survey from a file or a table."""

from typing import Any

import pandas as pd

from bayesgeo.spatial import columns
from bayesgeo.spatial.samples import Samples


def read_samples(
    source: Any,
    value: str,
    *,
    x: Any = None,
    y: Any = None,
    z: Any = None,
    error: Any = None,
    censored: Any = None,
    **options: Any,
) -> Samples:
    """Samples from a CSV file or a DataFrame."""
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    value = columns.find_column(value, table)
    axes = [columns.find_column(n, table) for n in (x, y, z) if n is not None]
    axes = axes or list(columns.usual_pair(table, False) or columns.usual_pair(table, True) or "x")
    return Samples(
        table[axes],
        table[value],
        covariates=table.drop(columns=[*axes, value]),
        name=value,
        error=None if error is None else table[error],
        censored=None if censored is None else table[censored],
        **options,
    )
