"""Two Matérn components with ordered ranges, as a plain PyMC model. Copy it and change it.

    python models/nested_matern.py [SAMPLES.csv VALUE]

Without a file it runs on a simulated survey. The values are modelled on the log scale.
"""

import sys

import numpy as np
import pymc as pm

import bayesgeo as bg


def build(samples: bg.Samples) -> tuple[pm.Model, bg.MarginalField]:
    """The model and its field. The order of the ranges keeps the components from swapping."""
    extent = np.linalg.norm(np.ptp(samples.coords, axis=0))
    variance = np.log(samples.values).var()
    with pm.Model() as model:
        ranges = pm.LogNormal(
            "ranges",
            mu=np.log(extent / 4),
            sigma=1.2,
            shape=2,
            transform=pm.distributions.transforms.ordered,
            initval=[extent / 10, extent / 2],
        )
        short, long = (
            bg.Matern(
                sill=pm.Exponential(f"sill_{i + 1}", scale=variance),
                range=ranges[i],
                smoothness=pm.LogNormal(f"smoothness_{i + 1}", 0, 0.5),
            )
            for i in range(2)
        )
        nugget = bg.Nugget(pm.Exponential("nugget", scale=variance / 4))
        field = bg.MarginalField(samples, short + long + nugget, transform="log")
    return model, field


def main(*source: str) -> None:
    """Sample, and print the posterior and the prediction at the survey's centre."""
    samples = bg.read_samples(*source) if source else bg.datasets.simulated_lead()[0]
    model, field = build(samples)
    with model:
        trace = pm.sample(600, step=field.step(), tune=50, chains=4, cores=1, random_seed=1)
    fit = field.to_fit(trace)
    print(fit)
    print(fit.predict([samples.coords.mean(axis=0)])["quantiles"].to_series())


if __name__ == "__main__":
    main(*sys.argv[1:])
