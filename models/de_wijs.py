"""De Wijs plus white noise for plot yields, as a plain PyMC model. Copy it and change it.

The field has the generalized covariance white_noise · δ(h) − de_wijs · log h, and each value is
its average over a plot. Only contrasts have a distribution, so the level needs no prior.
"""

import numpy as np
import pymc as pm

import bayesgeo as bg
from bayesgeo.datasets import wheat


def build(samples: bg.Samples) -> tuple[pm.Model, bg.MarginalField]:
    """The model and its field, with priors on the scale of the values' variance."""
    variance, area = samples.values.var(), np.median(samples.sites.measure)
    with pm.Model() as model:
        de_wijs = pm.Exponential("de_wijs", scale=variance / 2)
        # White noise adds white_noise / area to the variance of one plot.
        white_noise = pm.Exponential("white_noise", scale=variance * area)
        kernel = bg.DeWijs(de_wijs=de_wijs) + bg.WhiteNoise(white_noise=white_noise)
        field = bg.MarginalField(samples, kernel)
    return model, field


def main() -> None:
    """Fit the Mercer and Hall wheat trial, and predict the mean yield of its four quarters."""
    plots = wheat()
    model, field = build(plots)
    with model:
        trace = pm.sample(step=field.step(), tune=50, draws=500, chains=4, cores=1, random_seed=1)
    fit = field.to_fit(trace)
    print(fit)
    quarters = [(x, y) for y in (17.85, 50.85) for x in (16.9425, 48.3175)]
    maps = fit.predict(quarters, block=(31.375, 33), thresholds=[4])
    print(maps[["mean", "sd", "exceedance"]].squeeze("threshold").to_dataframe())


if __name__ == "__main__":
    main()
