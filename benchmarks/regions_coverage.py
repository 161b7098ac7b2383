"""How often intervals for an area, and excursion sets, hold in simulated surveys.

    python -m benchmarks.regions_coverage [--surveys 200] [--priors default|generating]

Each survey has its own Matérn field, whose parameters are drawn from `GENERATING`. The truth is
made here by a plain Cholesky factorization, apart from the package's methods of simulation.
"""

import argparse
import warnings

import numpy as np

import bayesgeo as bg

GRID = bg.Grid((0, 0, 100, 100), shape=(32, 32))
SAMPLES, ESS, REALIZATIONS, THRESHOLD, MEAN_SD = 80, 100, 199, 1.0, 0.3
GENERATING = {  # the median of each parameter, and the sd of its logarithm
    "sill": (1.0, 0.3),
    "range": (50.0, 0.3),
    "smoothness": (1.0, 0.3),
    "nugget": (0.05, 0.5),
}


def model(settings):
    field = {name: setting for name, setting in settings.items() if name != "nugget"}
    return bg.Matern(**field) + bg.Nugget(settings["nugget"])


def survey(number, priors):
    """Whether the interval covers the true area, and each excursion set is non-empty and holds."""
    rng = np.random.default_rng([2024, number])
    kernel = model({name: rng.lognormal(np.log(m), sd) for name, (m, sd) in GENERATING.items()})
    points = np.vstack([rng.uniform(0, 100, (SAMPLES, 2)), GRID.centres()])
    root = np.linalg.cholesky(kernel.matrix(points, points) + 1e-10 * np.eye(len(points)))
    field = rng.normal(0, MEAN_SD) + root @ rng.standard_normal(len(points))
    measured = np.exp(field[:SAMPLES] + rng.normal(0, kernel.noise_variance**0.5, SAMPLES))
    options = {}
    if priors == "generating":
        laws = {n: bg.Prior("LogNormal", mu=np.log(m), sigma=s) for n, (m, s) in GENERATING.items()}
        options = {"kernel": model(laws), "trend": bg.Trend("1", mean=[0], cov=[[MEAN_SD**2]])}
    samples = bg.Samples(points[:SAMPLES], measured)
    fit = bg.fit(samples, transform="log", ess=ESS, seed=number, **options)
    found = fit.regions(GRID, thresholds=[THRESHOLD], realizations=REALIZATIONS, confidence=0.9)
    above = np.exp(field[SAMPLES:]) > THRESHOLD
    low, high = found["area"].sel(threshold=THRESHOLD, statistic=["5%", "95%"]).values
    classes = found["excursion"].values.ravel()
    sets = [(classes == sign, above == (sign > 0)) for sign in (1, -1)]
    covered = low <= above.sum() * np.prod(GRID.spacing) <= high
    return covered, *(flag for zone, right in sets for flag in (zone.any(), right[zone].all()))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--surveys", type=int, default=200)
    parser.add_argument("--priors", choices=["default", "generating"], default="default")
    given = parser.parse_args()
    warnings.simplefilter("ignore", bg.BayesgeoWarning)
    covered, *sets = np.array([survey(i, given.priors) for i in range(given.surveys)]).T
    print(f"{given.surveys} simulated surveys, {given.priors} priors")
    print(f"90% interval covers the true area: {covered.mean():.1%} (target 85% to 95%)")
    for side, filled, holds in (("above", *sets[:2]), ("below", *sets[2:])):
        print(
            f"90% excursion set {side}: non-empty in {filled.sum()}, wholly {side} in "
            f"{holds[filled].mean():.1%} of those (target 85% to 96%)"
        )


if __name__ == "__main__":
    main()
