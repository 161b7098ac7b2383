import numpy as np
import pytest

import bayesgeo as bg

ORIGIN = np.array([500_000.0, 4_000_000.0])
DISC = {"centre": ORIGIN, "radius": 150}
AXIS = np.linspace(-100, 100, 41)
CELLS = np.stack(np.meshgrid(AXIS, AXIS), axis=-1).reshape(-1, 2)


def head(points):
    """A uniform flow, with one well pumping and one injecting outside the field."""
    pumping, injecting = (np.linalg.norm(points - at, axis=1) for at in [(190, 60), (-90, -200)])
    return 50 + 0.01 * points[:, 1] + 3 * np.log(pumping) - 2 * np.log(injecting)


def survey(seed):
    sites = np.random.default_rng(seed).uniform(-100, 100, (15, 2))
    return bg.Samples(sites + ORIGIN, head(sites))


def mapped(fit):
    return fit.predict(CELLS + ORIGIN)["mean"].values


def imbalance(values):
    """The five-point Laplacian, relative to the second differences that it adds."""
    grid = values.reshape(len(AXIS), -1)
    along, across = np.diff(grid, 2, axis=0)[:, 1:-1], np.diff(grid, 2, axis=1)[1:-1]
    return np.linalg.norm(along + across) / np.linalg.norm(np.abs(along) + np.abs(across))


def test_the_covariance_is_the_sum_over_harmonic_polynomials():
    kernel = bg.Harmonic(sill=2, roughness=0.6, **DISC)
    z = (CELLS[::37] @ [1, 1j]) / 150
    powers = z[:, None] ** np.arange(100) * 0.6 ** (np.arange(100) / 2)
    expected = 2 * (powers.real @ powers.real.T + powers.imag @ powers.imag.T)
    points = CELLS[::37] + ORIGIN
    assert kernel.matrix(points, points) == pytest.approx(expected)
    assert kernel.diagonal(points) == pytest.approx(np.diag(expected))


@pytest.mark.parametrize("seed", range(3))
def test_the_map_is_harmonic_and_beats_matern_from_15_samples(seed):
    samples, kernel = survey(seed), bg.Harmonic(**DISC)
    harmonic = mapped(bg.fit(samples, kernel, trend=kernel.trend(1), method="reml"))
    matern = mapped(bg.fit(samples, trend="1 + x + y", method="reml"))
    errors = [float(np.sqrt(np.mean((m - head(CELLS)) ** 2))) for m in (harmonic, matern)]
    print("errors", errors, "Laplacians", imbalance(harmonic), imbalance(matern))
    assert imbalance(harmonic) < 0.002 and imbalance(matern) > 0.05
    assert errors[0] < errors[1] / 2


def test_the_trend_spans_the_harmonic_polynomials():
    def cubic(points):
        return (((points @ [1, 1j]) / 100 - 0.3j) ** 3 * (1 + 2j)).real

    kernel = bg.Harmonic(sill=1, roughness=0.9, **DISC)
    sites = survey(0).coords
    samples = bg.Samples(sites, cubic(sites - ORIGIN))
    fit = bg.fit(samples, kernel, trend=kernel.trend(3), method="reml")
    assert mapped(fit) == pytest.approx(cubic(CELLS), abs=1e-6)


def test_a_saved_fit_keeps_its_disc(tmp_path):
    samples = survey(0)
    fit = bg.fit(samples, bg.Harmonic.covering(samples) + bg.Nugget(), method="reml")
    fit.save(tmp_path / "fit.nc")
    grid = bg.Grid.covering(samples, spacing=20)
    loaded = bg.load(tmp_path / "fit.nc").predict(grid)
    assert loaded["mean"].values == pytest.approx(fit.predict(grid)["mean"].values)
    with pytest.raises(bg.InputError, match="Widen the disc"):
        fit.predict([ORIGIN + 1000])


def test_a_disc_and_two_dimensions_are_required():
    with pytest.raises(bg.InputError, match="needs a disc"):
        bg.Harmonic()
    with pytest.raises(bg.InputError, match="2 dimensions"):
        bg.Harmonic(**DISC).check(3)
