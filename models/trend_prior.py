"""An informative prior on the trend (Omre's Bayes kriging). Copy it and change it.

    python models/trend_prior.py

It runs on 25 samples of a simulated survey, where earlier knowledge matters most.
"""

import numpy as np
import pymc as pm

import bayesgeo as bg

# From earlier surveys: about 130 mg/kg at x = 0, and little change per metre eastwards.
MEAN = [np.log(130), 0.0]
COV = [[0.3**2, -5e-5], [-5e-5, 0.0005**2]]


def build(samples: bg.Samples) -> tuple[pm.Model, bg.MarginalField]:
    """The model and its field.

    A normal prior is integrated out. For any other, pass a variable:
    `bg.Trend("1 + x", coefficients=pm.StudentT("beta", nu=4, mu=MEAN, sigma=[0.3, 0.0005]))`.
    """
    with pm.Model() as model:
        matern = bg.Matern(
            sill=pm.Gamma("sill", 2, 2), range=pm.LogNormal("range", 6, 0.7), smoothness=1.5
        )
        nugget = bg.Nugget(pm.Exponential("nugget", scale=0.1))
        trend = bg.Trend("1 + x", mean=MEAN, cov=COV)
        field = bg.MarginalField(samples, matern + nugget, trend=trend, transform="log")
    return model, field


def main() -> None:
    """Sample, and print the posterior and the chance of over 200 mg/kg on and off the site."""
    model, field = build(bg.datasets.simulated_lead()[0].subset(slice(25)))
    with model:
        trace = pm.sample(500, step=field.step(), tune=50, chains=4, cores=1, random_seed=1)
    fit = field.to_fit(trace)
    print(fit)
    print(fit.predict([(500, 350), (1500, 350)], thresholds=[200])["exceedance"].to_series())


if __name__ == "__main__":
    main()
