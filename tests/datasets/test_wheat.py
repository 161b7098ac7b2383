import numpy as np
import pandas as pd

from bayesgeo.datasets import wheat


def test_the_plots_tile_the_field_without_gap_or_overlap():
    sites = wheat().sites
    np.testing.assert_allclose(sites.overlaps(sites), 2.51 * 3.3 * np.eye(500), atol=1e-9)
    np.testing.assert_allclose(np.ptp(np.vstack(sites.bounds), axis=0), (25 * 2.51, 20 * 3.3))


def test_the_yields_agree_with_an_independent_copy_of_the_trial(shared):
    other = pd.read_csv(shared / "data" / "mercer_wheat.csv")
    ordered = other.sort_values(["y", "x"], ascending=[False, True])
    np.testing.assert_array_equal(wheat().values, ordered["grain"])
