"""Simulation-based calibration of the default sampler.

    python -m benchmarks.calibration matern|nested [DATA_SETS]

Parameters are drawn from fixed priors, 30 values are simulated, and the model is fitted with the
same priors. The rank of each true value among 99 thinned draws must then be uniform. The ranks go
in 10 bins for a chi-squared test, at the 1% level shared among the parameters. To save time the
nested model has a known mean, and its chains stop at 100 draws, which only makes the test harder.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import bayesgeo as bg
from benchmarks.fields import gaussian_values

PRIORS = {"sill": (0, 0.7), "range": (-1, 0.8), "smoothness": (0, 0.5), "nugget": (-2.3, 0.8)}


def ranks(components, seed):
    rng = np.random.default_rng([components, seed])
    priors = {name: bg.Prior("LogNormal", *pair) for name, pair in PRIORS.items()}
    nugget = bg.Nugget(priors.pop("nugget"))
    kernel = sum([bg.Matern(**priors)] * components, nugget)
    truth = {"nugget": rng.lognormal(*PRIORS["nugget"])}
    for name in priors:
        values = rng.lognormal(*PRIORS[name], components)
        suffixes = ["_1", "_2"] if components == 2 else [""]
        values = np.sort(values) if name == "range" else values
        truth |= {name + suffix: value for suffix, value in zip(suffixes, values, strict=True)}
    coords, beta = rng.random((30, 2)), rng.normal() * (components == 1)
    samples = bg.Samples(coords, beta + gaussian_values(kernel.replace(**truth), coords, rng))
    if components == 1:
        truth["beta"], options = beta, {"trend": bg.Trend(mean=[0], cov=[1])}
    else:
        options = {"trend": bg.Trend(coefficients=[0]), "max_draws": 100}
    fit = bg.fit(samples, kernel, seed=seed, **options)
    found = {}
    for name, value in truth.items():
        draws = fit.posterior[name].values.ravel()
        found[name] = (draws[np.linspace(0, len(draws) - 1, 99).astype(int)] < value).sum()
    return found


def main(model, count=200):
    warnings.simplefilter("ignore", bg.BayesgeoWarning)
    found = []
    for seed in range(int(count)):
        found.append(ranks({"matern": 1, "nested": 2}[model], seed))
        print(f"\r{seed + 1} data sets", end="", file=sys.stderr, flush=True)
    print(f"\n{model}: {len(found)} data sets")
    least = 1.0
    for name in found[0]:
        counts = np.bincount([row[name] // 10 for row in found], minlength=10)
        least = min(least, p := stats.chisquare(counts).pvalue)
        print(f"{name:13} {counts}  p = {p:.3f}")
    return least > 0.01 / len(found[0])


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
