"""Non-detects as censored values, beside substituting half the limit.

    python -m benchmarks.censoring [SURVEYS]

Simulated lognormal surveys of 80 sites (sill 1, range 0.5, smoothness 1, nugget 0.1), with the
lowest 30% of values below the detection limit. Each is scored at 200 new sites, whose true values
are known. Both fits are Bayesian, with the default priors.
"""

import sys
import warnings

import numpy as np

import bayesgeo as bg
from benchmarks.fields import gaussian_values, mean_and_error

KERNEL = bg.Matern(sill=1, range=0.5, smoothness=1) + bg.Nugget(0.1)
LEVELS = (np.arange(100) + 0.5) / 100


def scores(seed):
    rng = np.random.default_rng(seed)
    coords = rng.random((280, 2))
    values = np.exp(gaussian_values(KERNEL, coords, rng))
    seen, new, limit = values[:80], values[80:], np.quantile(values[:80], 0.3)
    samples, found = bg.Samples(coords[:80], np.maximum(seen, limit), censored=seen < limit), []
    for given in (samples, samples.substitute(0.5)):
        predicted = bg.fit(given, transform="log", seed=seed).distribution(coords[80:])
        quantiles = predicted.quantile(LEVELS)
        losses = [
            2 * np.mean((LEVELS[:, None] - (new < quantiles)) * (scale(new) - scale(quantiles)))
            for scale in (np.asarray, np.log)
        ]
        found.append([np.mean(abs(predicted.cdf(new) - 0.5) < 0.45), *losses])
    return found


def main(count=24):
    warnings.simplefilter("ignore", bg.BayesgeoWarning)
    found = np.array([scores(seed) for seed in range(int(count))])
    rows = {"censored": found[:, 0], "half the limit": found[:, 1]}
    rows["difference"] = found[:, 0] - found[:, 1]
    print(f"{'':15}{'90% coverage':>16}{'CRPS':>16}{'CRPS of logs':>16}")
    for name, table in rows.items():
        print(f"{name:15}" + "".join(f"{mean_and_error(column):>16}" for column in table.T))
    return 0.87 <= found[:, 0, 0].mean() <= 0.93 and rows["difference"][:, 1].mean() < 0


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
