"""The plug-in job beside GSTools: read, fit a Matérn model to the logs, and map 100 × 100 cells.

Run `python -m benchmarks.plug_in_speed [FILE]` on a quiet machine. Each job runs once untimed, so
that imports and compilation are left out. The target is a ratio of at most 0.5.
"""

import statistics
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd

import bayesgeo as bg

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "synthetic_591.csv"


def ours(path, method):
    samples = bg.read_samples(path, value="value", crs="none")
    fit = bg.fit(samples, bg.Matern() + bg.Nugget(), transform="log", method=method)
    maps = fit.predict(bg.Grid.covering(samples, shape=(100, 100)))
    return maps["x"].values, maps["y"].values, np.log(maps["median"].values)


def theirs(path, x, y):
    table = pd.read_csv(path)
    sites, logs = table[["x", "y"]].to_numpy().T, np.log(table["value"].to_numpy())
    model = gs.Matern(dim=2)
    model.fit_variogram(*gs.vario_estimate(sites, logs), nugget=True)
    return gs.krige.Ordinary(model, sites, logs).structured([x, y])[0].T


def timed(job, repeats):
    """The median wall and CPU seconds, and the job's result."""
    result, walls, cpus = job(), [], []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        job()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return statistics.median(walls), statistics.median(cpus), result


def main(path=DATA, repeats=3):
    """Print each time and its ratio to GSTools' time, and return the larger ratio."""
    warnings.simplefilter("ignore", bg.BayesgeoWarning)
    found = {method: timed(partial(ours, path, method), repeats) for method in ("wls", "reml")}
    x, y, _ = found["wls"][2]
    wall, cpu, field = timed(partial(theirs, path, x, y), repeats)
    print(f"GSTools {gs.__version__}: {wall:.2f} s ({cpu:.2f} s of CPU)")
    for method, (own_wall, own_cpu, (*_, own)) in found.items():
        print(
            f"bayesgeo {method}: {own_wall:.2f} s ({own_cpu:.2f} s of CPU), ratio "
            f"{own_wall / wall:.2f} ({own_cpu / cpu:.2f} in CPU); the maps' correlation is "
            f"{np.corrcoef(own.ravel(), field.ravel())[0, 1]:.3f}"
        )
    return max(result[0] for result in found.values()) / wall


if __name__ == "__main__":
    sys.exit(int(main(*sys.argv[1:2]) > 0.5))
