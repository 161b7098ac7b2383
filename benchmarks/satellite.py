"""Choosing a model for the MODIS temperatures of Heaton and others (2019), on the training data.

    python -m benchmarks.satellite TRAIN.csv

The test set is cloud cover, so candidates are compared on gaps of that kind: the training data's
own gaps, mirrored north to south and east to west, hide further training cells. Each candidate is
fitted by REML to the rest. The least CRPS wins; `benchmarks.speed` then scores it on the test set.
"""

import sys
import warnings

import numpy as np

import bayesgeo as bg

KERNELS = {
    "Matérn": bg.Matern() + bg.Nugget(),
    "anisotropic Matérn": bg.Matern(anisotropic=True) + bg.Nugget(),
    "exponential": bg.Exponential() + bg.Nugget(),
    "Matérn 1.5 + exponential": bg.Matern(smoothness=1.5) + bg.Exponential() + bg.Nugget(),
}
MODELS = {name: {"kernel": kernel, "trend": "1 + x + y"} for name, kernel in KERNELS.items()}
CHOSEN = "Matérn"
LEVELS = (np.arange(40) + 0.5) / 40


def scores(fit, held):
    predicted, truth = fit.distribution(held), held.values
    quantiles = predicted.quantile(LEVELS)
    return {
        "rmse": np.sqrt(np.mean((predicted.mean() - truth) ** 2)),
        "crps": 2 * np.mean((LEVELS[:, None] - (truth < quantiles)) * (truth - quantiles)),
        "coverage": np.mean(abs(predicted.cdf(truth) - 0.5) < 0.475),
    }


def mirrored_gaps(samples):
    """Whether each cell is under the mirror image of a gap."""
    steps = [np.median(np.diff(np.unique(column))) for column in samples.coords.T]
    cells = np.round((samples.coords - samples.coords.min(axis=0)) / steps).astype(int)
    seen = np.zeros(cells.max(axis=0) + 1, dtype=bool)
    seen[tuple(cells.T)] = True
    return ~seen[::-1, ::-1][tuple(cells.T)]


def main(path, *names):
    warnings.simplefilter("ignore", bg.BayesgeoWarning)
    samples = bg.read_samples(path, "temp", crs="none")
    hidden = mirrored_gaps(samples)
    for name in names or MODELS:
        fit = bg.fit(samples.subset(~hidden), method="reml", **MODELS[name])
        found = scores(fit, samples.subset(np.flatnonzero(hidden)[::3]))
        print(f"{name:28}", *(f"{k} {v:.3f}" for k, v in found.items()), fit.kernel, flush=True)
        print(f"{'':28} log-likelihood {fit.info['log_likelihood']:.0f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
