"""Matérn with sampled smoothness and a nugget, as a plain PyMC model. Copy it and change it.

    python models/matern.py [SAMPLES.csv VALUE]

Without a file it runs on a simulated survey. The values are modelled on the log scale.
"""

import sys

import numpy as np
import pymc as pm

import bayesgeo as bg


def build(samples: bg.Samples) -> tuple[pm.Model, bg.MarginalField]:
    """The model and its field. Priors follow the survey's size and the values' spread."""
    extent = np.linalg.norm(np.ptp(samples.coords, axis=0))
    variance = np.log(samples.values).var()
    with pm.Model() as model:
        matern = bg.Matern(
            sill=pm.LogNormal("sill", np.log(variance), 1),
            range=pm.LogNormal("range", np.log(extent / 3), 1),
            smoothness=pm.LogNormal("smoothness", 0, 0.7),
        )
        nugget = bg.Nugget(pm.Exponential("nugget", scale=variance / 4))
        field = bg.MarginalField(samples, matern + nugget, transform="log")
    return model, field


def main(*source: str) -> None:
    """Sample, print the posterior, and map it."""
    samples = bg.read_samples(*source) if source else bg.datasets.simulated_lead()[0]
    model, field = build(samples)
    with model:  # plain pm.sample() works too, with NUTS, and takes far longer
        trace = pm.sample(500, step=field.step(), tune=50, chains=4, cores=1, random_seed=1)
    fit = field.to_fit(trace)
    print(fit)
    print(fit.predict(bg.Grid.covering(samples), thresholds=[np.median(samples.values)]))


if __name__ == "__main__":
    main(*sys.argv[1:])
