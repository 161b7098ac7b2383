import numpy as np
import pytest

import bayesgeo as bg
from bayesgeo.geostat import generalized_variogram

NOISE = np.random.default_rng(0).standard_normal(3000)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_polynomial_trend_drops_out_and_leaves_the_nugget(order):
    x = np.arange(3000) * 0.1
    found = generalized_variogram(bg.Samples(x, 2 * NOISE + 5 * x**order), order, lags=5)
    np.testing.assert_allclose(found["semivariance"], 4, rtol=0.1)
    np.testing.assert_allclose(found["lag"], np.arange(1, 6) / 10)


def test_order_0_on_a_slanted_line_with_gaps_is_the_semivariance():
    steps = np.random.default_rng(1).permutation(60)[:45]
    samples = bg.Samples(1000 + np.outer(steps, [3, 4]), NOISE[:45])
    found, plain = (
        generalized_variogram(samples, 0, lags=6),
        bg.variogram(samples, bins=6, cutoff=30),
    )
    np.testing.assert_allclose(found["semivariance"], plain["semivariance"])
    np.testing.assert_array_equal(found["increments"], plain["pairs"])


def test_the_lines_of_a_grid_are_pooled():
    samples = bg.Samples(np.indices((5, 12)).reshape(2, -1).T, NOISE[:60], crs="none")
    found = generalized_variogram(samples, axis="y")["semivariance"][0]
    assert found == pytest.approx(np.mean(np.diff(NOISE[:60].reshape(5, 12), 2) ** 2) / 6)


@pytest.mark.parametrize(
    ("x", "message"),
    [([0, 1, 2, 3.3, 4, 5], "not evenly spaced"), ([0, 1, 2, 2, 3, 4], r"repeat a site \(row 3")],
)
def test_an_irregular_transect_is_refused(x, message):
    with pytest.raises(bg.InputError, match=message):
        generalized_variogram(bg.Samples(x, NOISE[:6]))
