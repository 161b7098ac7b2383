import pickle

import cloudpickle
import numpy as np
import pytest
from scipy.special import i0e, j1

import bayesgeo as bg
from bayesgeo import spectra

U = np.append(0, np.geomspace(1e-6, 60, 200))
UNIT = {"sill": 1, "scale": 1}


@pytest.mark.parametrize(("nu", "dim"), [(0.3, 1), (1.0, 2), (2.5, 3)])
def test_the_matern_spectrum_gives_matern(nu, dim):
    family = spectra.from_spectrum(lambda w: (1 + w**2) ** -(nu + dim / 2), dim)
    built, matern = family(sill=3, range=20), bg.Matern(sill=3, range=20, smoothness=nu)
    assert built.covariance(U) == pytest.approx(matern.covariance(U), abs=1e-8)
    assert (family.name, family.max_dim) == ("", dim)
    assert bg.check(family(), dim).criterion == "construction"
    assert pickle.loads(cloudpickle.dumps(built)).covariance(5) == built.covariance(5)


def test_a_band_limited_spectrum_is_tapered_and_stays_permissible():
    with pytest.warns(bg.BayesgeoWarning, match="still a permissible model"):
        kernel = spectra.from_spectrum(lambda w: w < 1, 2)(**UNIT)
    assert kernel.covariance(U[1:]) == pytest.approx(2 * j1(U[1:]) / U[1:], abs=1e-3)
    sites = np.random.default_rng(0).uniform(0, 60, (400, 2))
    assert np.linalg.eigvalsh(kernel.matrix(sites, sites))[0] > -1e-8


@pytest.mark.parametrize(
    ("spectrum", "message"),
    [
        (lambda w: np.cos(w) * np.exp(-w), "never negative"),
        (lambda w: 1 / (1 + w**2), "not finite"),
        (lambda w: np.exp(-w) / w**2, "not finite"),
        (lambda w: 0 * w, "zero"),
    ],
)
def test_a_spectrum_must_be_a_finite_positive_measure(spectrum, message):
    with pytest.raises(bg.InputError, match=message):
        spectra.from_spectrum(spectrum, 2)


def test_turning_bands_match_closed_forms():
    plane = spectra.turning_bands(bg.Gaussian(), 2)(**UNIT)
    assert plane.covariance(U) == pytest.approx(i0e(U**2 / 2), abs=1e-9)
    line = bg.family(lambda u: 1 - 3 * u + 2 * u**3, compact=True)()
    space = spectra.turning_bands(line, 3)(**UNIT)
    assert space.covariance(U) == pytest.approx(bg.Spherical(**UNIT).covariance(U), abs=1e-9)
    assert bg.check(space, 3)


def test_the_step_down_from_five_dimensions_gives_christakos_model():
    five = bg.family(lambda u: 1 - 15 / 8 * u + 5 / 4 * u**3 - 3 / 8 * u**5, compact=True)
    kernel, v = spectra.step_down(five(), 3)(sill=1, range=1), np.minimum(U, 1)
    assert kernel.covariance(U) == pytest.approx(1 - 2.5 * v + 2.5 * v**3 - v**5, abs=1e-9)
    assert bg.check(kernel, 3).criterion == "construction"


def test_a_false_premise_is_found_out():
    kernel = spectra.step_down(bg.Spherical(), 3)(**UNIT)  # spherical is not valid in 5-D
    witness = bg.check(kernel, 3).witness
    assert witness.weights @ kernel.matrix(witness.sites, witness.sites) @ witness.weights < 0


@pytest.mark.parametrize(
    ("kernel", "message"),
    [(bg.Matern(), "number for smoothness"), (bg.Wave() + bg.Nugget(), "no nugget"), ("r", "Give")],
)
def test_the_source_must_be_a_definite_covariance(kernel, message):
    with pytest.raises(bg.InputError, match=message):
        spectra.turning_bands(kernel, 2)
