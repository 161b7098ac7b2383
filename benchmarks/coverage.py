"""How often default 90% intervals hold a new sample, beside plug-in kriging.

    python -m benchmarks.coverage [SURVEYS_PER_FIELD_AT_200_SITES]

Simulated surveys of the unit square, with sill 1 and nugget 0.1: smoothness 0.5 or 2.5, range
0.15 or 0.8, and 20, 50 or 200 sites. Each is scored at 200 new sites.
"""

import itertools
import sys
import warnings

import numpy as np

import bayesgeo as bg
from benchmarks.fields import gaussian_values, mean_and_error

FIELDS = list(itertools.product((0.5, 2.5), (0.15, 0.8)))
METHODS = ("bayes", "reml", "wls")


def coverages(size, field, seed):
    rng = np.random.default_rng([size, field, seed])
    smoothness, reach = FIELDS[field]
    kernel = bg.Matern(sill=1, range=reach, smoothness=smoothness) + bg.Nugget(0.1)
    coords = rng.random((size + 200, 2))
    values, found = gaussian_values(kernel, coords, rng), []
    for method in METHODS:
        fit = bg.fit(bg.Samples(coords[:size], values[:size]), method=method, seed=seed)
        ranks = fit.distribution(coords[size:]).cdf(values[size:])
        found.append(np.mean(abs(ranks - 0.5) < 0.45))
    return found


def main(count=6):
    warnings.simplefilter("ignore", bg.BayesgeoWarning)
    print(
        "sites", *(f"{method:>14}" for method in METHODS), " bayes by (smoothness, range):", *FIELDS
    )
    passed = True
    for size in (20, 50, 200):
        surveys = range(int(count) * {20: 5, 50: 2, 200: 1}[size])  # small surveys vary the most
        found = np.array([[coverages(size, f, seed) for seed in surveys] for f in range(4)])
        columns = map(mean_and_error, found.reshape(-1, len(METHODS)).T)
        print(
            f"{size:5}",
            *(f"{text:>14}" for text in columns),
            "",
            found[..., 0].mean(1).round(3),
            flush=True,
        )
        passed &= 0.87 <= found[..., 0].mean() <= 0.93
    return passed


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
