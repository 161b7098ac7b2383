import numpy as np
import pytest
from scipy.spatial.distance import cdist

import bayesgeo as bg
from bayesgeo.model.defaults import Defaults
from bayesgeo.model.model import Model
from bayesgeo.model.shares import log_variograms
from tests import plain

SAMPLES = plain.survey(14, 3, scale=0.3)
PRIORS = {"sill": (-1, 1.0), "range": (-1, 1.2), "exponent": (0.4, 2.0), "nugget": (-2.5, 0.7)}


def importance_sample(components, nugget, count=60_000):
    """Draws of sums of stable models from the prior, in order of range, weighted by the data."""
    rng, shape = np.random.default_rng(0), (components, count, 1, 1)
    sills, ranges = (rng.lognormal(*PRIORS[name], shape) for name in ("sill", "range"))
    ranges, exponents = np.sort(ranges, axis=0), rng.uniform(*PRIORS["exponent"], shape)
    nuggets = nugget or rng.lognormal(*PRIORS["nugget"], shape[1:])
    distances, z = cdist(SAMPLES.coords, SAMPLES.coords), SAMPLES.values
    cov = nuggets * np.eye(len(z))
    for sill, reach, exponent in zip(sills, ranges, exponents, strict=True):
        cov = cov + sill * 0.05 ** ((distances / reach) ** exponent)
    logs = -0.5 * (np.linalg.slogdet(cov)[1] + np.linalg.solve(cov, z[:, None])[..., 0] @ z)
    named = {"sill": sills, "range": ranges, "exponent": exponents}
    draws = {f"{n}_{i + 1}": v[i].ravel() for n, v in named.items() for i in range(components)}
    return draws, np.exp(logs - np.logaddexp.reduce(logs))


@pytest.mark.parametrize(("components", "nugget"), [(2, None), (2, 0.05), (3, None)])
def test_renumbered_components_keep_their_posterior(components, nugget):
    part = bg.Stable(
        sill=bg.Prior("LogNormal", *PRIORS["sill"]),
        range=bg.Prior("LogNormal", *PRIORS["range"]),
        exponent=bg.Prior("Uniform", *PRIORS["exponent"]),
    )
    kernel = sum([part] * components, bg.Nugget(nugget or bg.Prior("LogNormal", *PRIORS["nugget"])))
    fit = bg.fit(SAMPLES, kernel, trend=bg.Trend(coefficients=[0]), seed=1)
    (expected, weights), rows = importance_sample(components, nugget), fit.summary()
    for name, draws in expected.items():
        found = np.log(fit.posterior[name].values)
        error = found.std() * np.sqrt(1 / rows.loc[name, "ess_bulk"] + weights @ weights)
        assert abs(found.mean() - weights @ np.log(draws)) < 4 * error, name


def test_a_nested_fit_takes_few_likelihoods_and_maps_like_all_its_draws(monkeypatch):
    calls, evaluate = [], Model.evaluate
    monkeypatch.setattr(Model, "evaluate", lambda *given: calls.append(1) or evaluate(*given))
    fit = bg.fit(plain.survey(150, 1), bg.Matern() + bg.Matern() + bg.Nugget(), seed=1)
    assert fit.summary()["r_hat"].max() <= 1.01
    assert len(calls) < 8000
    there = np.random.default_rng(0).random((40, 2)) * 3 - 1
    few, every = (fit.predict(there, thresholds=[0, 1], draws=draws) for draws in ("auto", "all"))
    assert (abs(few["quantiles"] - every["quantiles"]) / every["sd"]).max() < 0.01
    assert abs(few["exceedance"] - every["exceedance"]).max() < 0.005


def test_variograms_of_many_draws_are_those_of_each():
    kernel = bg.Matern() + bg.Matern(scale=0.2, sill=0.5) + bg.Spherical() + bg.Nugget()
    model, lags = Model(SAMPLES, kernel), np.geomspace(0.01, 3, 9)
    rng = np.random.default_rng(0)
    draws = {name: rng.lognormal(0, 1, 30) for name in model.free}
    expected = [
        model.kernel_at({name: column[i] for name, column in draws.items()}).semivariance(lags)
        for i in range(30)
    ]
    found = np.exp(log_variograms(Defaults(model), draws, lags))
    np.testing.assert_allclose(found, expected, rtol=1e-5)
