import numpy as np
import pytest

import bayesgeo as bg

SMOOTHING = bg.ThinPlate() + bg.Nugget()


@pytest.fixture(scope="module")
def heights(shared):
    return bg.read_samples(shared / "data" / "elevation.csv", value="elevation", crs="none")


@pytest.fixture(scope="module")
def spline(heights):
    return bg.fit(heights, SMOOTHING, trend="1 + x + y", method="gcv")


def test_the_interpolating_spline_matches_the_reference(heights, peers):
    reference = peers["thin_plate"]
    fit = bg.fit(heights, bg.ThinPlate(), trend="1 + x + y", method="reml")
    found = fit.predict(np.column_stack([reference["x"], reference["y"]]))["mean"]
    np.testing.assert_allclose(found, reference["interpolating"], rtol=0, atol=1e-6)


def test_the_gcv_spline_matches_the_reference(spline, peers):
    reference = peers["thin_plate"]
    found = spline.predict(np.column_stack([reference["x"], reference["y"]]))["mean"]
    np.testing.assert_allclose(found, reference["gcv"], rtol=0, atol=0.01)
    assert spline.info["effective_df"] == pytest.approx(reference["gcv_effective_df"], abs=0.01)


def test_the_nugget_is_the_residual_variance_of_the_smoother(spline, heights):
    smoother = spline.predict(heights.coords, target="field")["mean"].values
    degrees = len(heights) - spline.info["effective_df"]
    expected = ((heights.values - smoother) ** 2).sum() / degrees
    assert spline.estimates["nugget"] == pytest.approx(expected, 1e-6)


def test_gcv_needs_a_nugget_and_a_fixed_scale(heights):
    with pytest.raises(bg.InputError, match="against a nugget"):
        bg.fit(heights, bg.ThinPlate(), trend="1 + x + y", method="gcv")
    with pytest.raises(bg.InputError, match="Box-Cox"):
        bg.fit(heights, SMOOTHING, trend="1 + x + y", transform="boxcox", method="gcv")
