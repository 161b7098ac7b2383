"""Simulation beside GSTools, by the clock. It needs a quiet machine.

    python -m benchmarks.simulation_speed [SURVEY.csv] [--quick]

SURVEY.csv has the columns x, y and value; the figures in the manual are for the simulated survey
of 591 sites. The conditional realizations are timed in a fresh process, from loading the fit to
holding them all, and that process's peak memory is reported.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import bayesgeo as bg

SURVEY = Path(__file__).resolve().parents[2] / "shared" / "data" / "synthetic_591.csv"


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peer_model(sill, scale, smoothness, nugget=0.0):
    """The same Matérn model in GSTools, which multiplies distance by √ν."""
    import gstools

    length = scale * np.sqrt(smoothness)
    return gstools.Matern(dim=2, var=sill, len_scale=length, nu=smoothness, nugget=nugget)


def unconditional(side):
    import gstools

    grid = bg.Grid((0, 0, side, side), 1)
    for reach in (side / 10, 2 * side):
        kernel = bg.Matern(sill=1, range=reach, smoothness=1.5)
        peer = gstools.SRF(peer_model(1, kernel.scale_value, 1.5))
        method = bg.simulate(kernel, grid).attrs["simulation"]  # also loads the compiled code
        ours = np.median([seconds(lambda k=kernel: bg.simulate(k, grid)) for _ in range(3)])
        theirs = np.median([seconds(lambda p=peer: p.structured(grid.axes)) for _ in range(3)])
        print(
            f"{side} × {side} Matérn field, range {reach:g} ({method}): {ours:.2f} s, GSTools "
            f"{theirs:.1f} s: {theirs / ours:.0f} times as fast (target 10)"
        )


def peak_bytes():
    """Of this process alone: `ru_maxrss` would count the one that started it."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def our_conditional(path, side, count):
    start = time.perf_counter()
    fit = bg.load(path)
    fit.simulate(bg.Grid.covering(fit.samples, shape=(side, side)), count, progress=False)
    return time.perf_counter() - start, peak_bytes()


def conditional(survey, side, count):
    import gstools

    samples = bg.read_samples(survey, value="value")
    fit = bg.fit(samples, transform="log", seed=1)
    fresh = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
    with tempfile.TemporaryDirectory() as folder, fresh:
        fit.save(path := Path(folder) / "fit.nc")
        ours, peak = fresh.submit(our_conditional, path, side, count).result()

    def peer():
        model = peer_model(*(fit.estimates[n] for n in ("sill", "scale", "smoothness", "nugget")))
        fields = gstools.CondSRF(
            gstools.krige.Ordinary(model, samples.coords.T, np.log(samples.values))
        )
        fields.set_pos(bg.Grid.covering(samples, shape=(side, side)).axes, "structured")
        return [np.exp(fields(seed=i)) for i in range(count // 10)]  # it kriges once for all

    theirs = seconds(peer)
    print(
        f"{count} conditional realizations on {side} × {side} cells: {ours:.1f} s and "
        f"{peak / 1e9:.2f} GB (target 1 GB); GSTools {theirs:.1f} s for {count // 10}: "
        f"{ours / theirs:.2f} of its time (target 1)"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("survey", nargs="?", type=Path, default=SURVEY)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check the script")
    given = parser.parse_args()
    unconditional(64 if given.quick else 512)
    conditional(given.survey, *((40, 20) if given.quick else (200, 200)))


if __name__ == "__main__":
    main()
