"""Posteriors of the azimuth: simulated fields at 30° and 175°, and the Swiss rainfall.

Run `python -m benchmarks.anisotropy`.
"""

from pathlib import Path

import numpy as np

import bayesgeo as bg

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "sic97_all.csv"


def simulated(azimuth, count=200):
    """A simulated survey whose minor range is 0.3 of its major one."""
    rng = np.random.default_rng(azimuth)
    coords = rng.uniform(0, 100, (count, 2))
    kernel = bg.Matern(sill=1, range=60, smoothness=1, azimuth=azimuth, ratio=0.3)
    root = np.linalg.cholesky(kernel.matrix(coords, coords) + 0.05 * np.eye(count))
    return bg.Samples(coords, root @ rng.standard_normal(count), crs="none")


def main():
    jobs = {f"simulated at {azimuth}°": (simulated(azimuth), {}) for azimuth in (30, 175)}
    jobs["Swiss rainfall"] = (
        bg.read_samples(DATA, "rainfall", crs="none"),
        {"transform": "boxcox"},
    )
    for title, (samples, options) in jobs.items():
        fit = bg.fit(samples, bg.Matern(anisotropic=True) + bg.Nugget(), seed=1, **options)
        table = fit.summary()
        print(f"{title}:\n{table.loc[['azimuth', 'ratio'], ['estimate', 'q05', 'q95']].round(2)}")
        least = table[["ess_bulk", "ess_tail"]].min().min()
        print(f"greatest R-hat {table['r_hat'].max():.3f}, least ESS {least:.0f}\n", flush=True)


if __name__ == "__main__":
    main()
