"""Choosing a model for the MODIS temperatures of Heaton and others (2019), on the training data.

    python -m benchmarks.satellite TRAIN.csv

The test set is cloud cover, so candidates are compared on gaps of that kind: the training data's
own gaps, mirrored north to south, east to west or both, hide further training cells. Each candidate
is fitted by REML to the rest. The least mean CRPS over the three wins; `benchmarks.speed` then
scores it on the test set.
"""

import sys
import warnings

import numpy as np

import bayesgeo as bg

KERNELS = {
    "Matérn": bg.Matern() + bg.Nugget(),
    "anisotropic Matérn": bg.Matern(anisotropic=True) + bg.Nugget(),
    "exponential": bg.Exponential() + bg.Nugget(),
    "nested Matérn": bg.Matern() + bg.Matern() + bg.Nugget(),
    "Matérn + exponential": bg.Matern() + bg.Exponential() + bg.Nugget(),
    "Matérn + Cauchy": bg.Matern() + bg.Cauchy() + bg.Nugget(),
    "three scales": bg.Matern(smoothness=20)
    + bg.Matern(smoothness=1.5)
    + bg.Exponential()
    + bg.Nugget(),
}
MODELS = {name: {"kernel": kernel, "trend": "1 + x + y"} for name, kernel in KERNELS.items()}
CHOSEN = "three scales"
LEVELS = (np.arange(40) + 0.5) / 40


def scores(fit, held):
    predicted, truth = fit.distribution(held), held.values
    quantiles = predicted.quantile(LEVELS)
    return {
        "rmse": np.sqrt(np.mean((predicted.mean() - truth) ** 2)),
        "crps": 2 * np.mean((LEVELS[:, None] - (truth < quantiles)) * (truth - quantiles)),
        "coverage": np.mean(abs(predicted.cdf(truth) - 0.5) < 0.475),
    }


def mirrored_gaps(samples, axes=(0, 1)):
    """Whether each cell is under the mirror image of a gap."""
    steps = [np.median(np.diff(np.unique(column))) for column in samples.coords.T]
    cells = np.round((samples.coords - samples.coords.min(axis=0)) / steps).astype(int)
    seen = np.zeros(cells.max(axis=0) + 1, dtype=bool)
    seen[tuple(cells.T)] = True
    return ~np.flip(seen, axes)[tuple(cells.T)]


def main(path, *names):
    warnings.simplefilter("ignore", bg.BayesgeoWarning)
    samples = bg.read_samples(path, "temp", crs="none")
    for name in names or MODELS:
        rows = []
        for axes in (0, 1, (0, 1)):
            hidden = mirrored_gaps(samples, axes)
            fit = bg.fit(samples.subset(~hidden), method="reml", seed=1, **MODELS[name])
            rows.append(scores(fit, samples.subset(hidden)))
            print("   ", *(f"{k} {v:.3f}" for k, v in rows[-1].items()), fit.kernel, flush=True)
        print(name, *(f"{k} {np.mean([r[k] for r in rows]):.3f}" for k in rows[0]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
