"""Real surveys that come with the package."""

from importlib.resources import files

import pandas as pd

from bayesgeo.spatial.samples import Samples

__all__ = ["wheat"]


def wheat() -> Samples:
    """Mercer and Hall's wheat trial: pounds of grain from 500 adjoining plots of 2.51 by 3.3 m.

    The plots lie in 25 columns and 20 rows; x and y are their centres, in metres east and north.
    From Mercer and Hall (1911), The experimental error of field trials, Journal of Agricultural
    Science 4, 107–132, as distributed under CC0 in the R package spData 2.2.1 (Bivand, Nowosad
    and Lovelace).

    >>> plots = wheat()
    >>> len(plots), plots.name, plots.sites.sizes[0].tolist()
    (500, 'yield', [2.51, 3.3])
    """
    with (files(__name__) / "wheat.csv").open() as source:
        table = pd.read_csv(source)
    return Samples(
        table[["x", "y"]], table["yield"], crs="none", support=(2.51, 3.3), name="yield", units="lb"
    )
