import numpy as np
import pytest
from scipy.spatial.distance import cdist

import bayesgeo as bg
from bayesgeo.kernels.records import families
from bayesgeo.kernels.stationary import Stationary

RNG = np.random.default_rng(0)
SITES, TARGETS = RNG.uniform(0, 1000, (40, 2)), RNG.uniform(0, 1000, (5, 2))
VALUES = np.sin(SITES[:, 0] / 150) + np.cos(SITES[:, 1] / 200) + RNG.normal(0, 0.3, 40)
SAMPLES = bg.Samples(SITES, VALUES)
PLANAR = [f() for f in families().values() if issubclass(f, Stationary) and f.max_dim > 1]


@bg.family(exponent=(0, 2))
def Rational(u, exponent):
    return 1 / (1 + u**exponent)


def estimates(fit, kernel):
    return {name: fit.trace.posterior[name].values for name in kernel.parameters(2)}


@pytest.mark.parametrize(
    "signal",
    [*PLANAR, Rational(), bg.Tent(axes="x") + bg.Tent(axes="y"), bg.Spherical() * bg.Wave()],
    ids=repr,
)
def test_a_reml_fit_predicts_as_ordinary_kriging_with_its_estimates(signal):
    kernel = signal + bg.Nugget()
    fit = bg.fit(SAMPLES, kernel, method="reml", seed=1)
    fitted = kernel.replace(**{n: v.item() for n, v in estimates(fit, kernel).items()})
    fitted.check(2)
    system = np.ones((41, 41))
    system[:40, :40] = fitted.matrix(SITES, SITES) + fitted.noise_variance * np.eye(40)
    system[40, 40] = 0
    weights = np.linalg.solve(system, np.vstack([fitted.matrix(SITES, TARGETS), np.ones(5)]))
    assert fit.predict(TARGETS)["mean"].values == pytest.approx(VALUES @ weights[:40], abs=1e-5)


def test_the_posterior_keeps_to_the_limit_of_the_dimension():
    # A strong hole effect, which pulls the frequency beyond what the plane allows.
    wavy = bg.Samples(SITES, np.cos(cdist(SITES, [[500, 500]])[:, 0] / 60) + VALUES / 10)
    prior = bg.Prior("LogNormal", mu=0, sigma=1)
    kernel = bg.DampedCosine(frequency=prior) + bg.Nugget()
    frequency = estimates(bg.fit(wavy, kernel, ess=100, seed=1), kernel)["frequency"]
    assert 0.9 < frequency.max() <= 1


def test_a_users_family_has_the_posterior_of_its_built_in_twin():
    own = bg.family(lambda u: np.exp(-u))
    means = [
        bg.fit(SAMPLES, family() + bg.Nugget(), ess=100, seed=1).predict(TARGETS)["mean"].values
        for family in (own, bg.Exponential)
    ]
    assert means[0] == pytest.approx(means[1], abs=0.02)


def test_an_invalid_family_is_refused_before_any_fitting():
    tent = bg.family(lambda u: 1 - u, compact=True)
    for start in (bg.build_model, bg.fit):
        with pytest.raises(bg.InputError, match="not permissible in 2-D"):
            start(SAMPLES, tent() + bg.Nugget())
