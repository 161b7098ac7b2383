import numpy as np
import pytest
from scipy.integrate import quad

import bayesgeo as bg
from bayesgeo import spectra

UNIT = {"sill": 2, "scale": 30}
FREQUENCIES = np.append(0, np.geomspace(0.01, 6, 14)) / 30


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    "kernel",
    [
        bg.Exponential(**UNIT),
        bg.Gaussian(**UNIT),
        bg.Matern(smoothness=0.2, **UNIT),
        bg.Matern(smoothness=2.7, **UNIT),
        bg.Cauchy(decay=2.5, **UNIT),
        bg.DampedCosine(frequency=0.8, **UNIT),
        bg.Tent(**UNIT),
    ],
    ids=repr,
)
def test_numerical_spectra_match_the_closed_forms(kernel, dim):
    numerical = spectra.density(kernel, FREQUENCIES, dim, numerical=True)
    assert numerical == pytest.approx(spectra.density(kernel, FREQUENCIES, dim), rel=1e-8)


@pytest.mark.parametrize(
    ("kernel", "dim", "frequencies"),
    [
        (bg.Circular(**UNIT), 2, [0, 1, 30, 3000]),
        (bg.Spherical(**UNIT), 3, [0, 1, 30, 1000]),
        (bg.Cauchy(decay=0.3, **UNIT), 2, [0, 0.01, 1, 5]),
        (bg.JBessel(damping=3, **UNIT), 2, [0.2, 0.5]),
        (bg.Wave(**UNIT), 1, [0.2, 0.5]),
        (bg.DeWijs(2), 2, [0.1, 1, 30]),
        (bg.Power(slope=2, exponent=0.7), 3, [0.1, 1, 30]),
        (bg.ThinPlate(2), 1, [0.1, 1, 30]),
        (bg.Polynomial(linear=100, cubic=0.5), 1, [0.1, 1, 30]),
    ],
    ids=str,
)
def test_corners_and_slow_tails_are_transformed_correctly(kernel, dim, frequencies):
    w = np.array(frequencies) / 30
    numerical = spectra.density(kernel, w, dim, numerical=True)
    assert numerical == pytest.approx(spectra.density(kernel, w, dim), rel=1e-4)


def test_a_density_integrates_to_the_sill_without_the_nugget():
    kernel = bg.Penta(sill=2, range=3) + bg.Gaussian(sill=1, scale=1) + bg.Nugget(5)
    total = quad(lambda w: 2 * np.pi * w * spectra.density(kernel, w, 2), 0, 40, epsrel=1e-4)[0]
    assert total == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [(bg.Matern(sill=1), "needs a number"), (bg.Wave(azimuth=0, ratio=0.5, **UNIT), "isotropic")],
)
def test_open_and_anisotropic_kernels_have_no_radial_density(kernel, message):
    with pytest.raises(bg.InputError, match=message):
        spectra.density(kernel, 1, 2)
