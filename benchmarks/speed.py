"""Every speed and memory target, as ratios from one run. It needs a quiet machine.

    make bench [ONLY="reference start_up"]

Each job is a process of its own, after a small one has warmed the caches. Short jobs count the
median of three, Bayesian ones with another seed each time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[1]


def run(*command, environment=None):
    """A process's JSON figures, with its wall `seconds` and peak `gigabytes`."""
    start, settings = (
        time.perf_counter(),
        os.environ | {"PYTHONPATH": str(ROOT)} | (environment or {}),
    )
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, env=settings)
    output = process.stdout.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise SystemExit(f"Failed: {command}")
    figures = json.loads(output.splitlines()[-1]) if output.rstrip().endswith("}") else {}
    unit = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    return figures | {"seconds": seconds, "gigabytes": usage.ru_maxrss / unit}


def typical(job):
    """The run of median time, with the worst memory and convergence of the three."""
    runs = [job(seed) for seed in (1, 2, 3)]
    worst = {"seconds": median, "gigabytes": max, "r_hat": max, "ess": min}
    return {key: pick(r[key] for r in runs) for key, pick in worst.items() if key in runs[0]}


class Bench:
    def __init__(self, peers, data):
        self.peers, self.data, self.missed = peers, data, []
        self.survey = data / "synthetic_591.csv"

    def ours(self, *arguments):
        return run(sys.executable, ROOT / "benchmarks/jobs/ours.py", *arguments)

    def peer(self, *arguments, **options):
        return run(self.peers, ROOT / "benchmarks/jobs/peers.py", *arguments, **options)

    def line(self, what, figure, low=None, high=None, detail=""):
        met = (low is None or figure >= low) and (high is None or figure <= high)
        target = " and ".join(f"{s} {v:g}" for s, v in (("≥", low), ("≤", high)) if v is not None)
        self.missed += [] if met else [what]
        print(f"{what:46}{figure:9.3f}  {target:18}{'' if met else 'MISSED '}{detail}", flush=True)

    def ratio(self, what, ours, theirs, high):
        self.line(what, ours / theirs, high=high, detail=f"{ours:.3g} s / {theirs:.3g} s")

    def converged(self, found, whose=""):
        self.line(f"  {whose}R-hat", found["r_hat"], high=1.01)
        self.line(f"  {whose}least ESS", found["ess"], low=400)

    def start_up(self):
        ours = typical(lambda _: run(sys.executable, "-m", "bayesgeo", "--help"))
        theirs = typical(lambda _: run(sys.executable, "-W", "ignore", "-c", "import pymc"))
        self.ratio("--help / import pymc", ours["seconds"], theirs["seconds"], 0.25)

    def reference(self):
        theirs = typical(lambda _: self.peer("gstools", self.survey))["seconds"]
        for model, limit in (("matern", 2), ("nested", 15)):
            found = typical(
                lambda seed, model=model: self.ours("reference", self.survey, model, seed)
            )
            self.ratio(f"reference job, {model} / GSTools", found["seconds"], theirs, limit)
            self.line("  peak GB", found["gigabytes"], high=1)
            self.converged(found)

    def likelihood(self):
        found = self.ours("likelihood", self.survey)
        self.ratio("likelihood / Cholesky", found["ours"], found["cholesky"], 1.5)

    def sampling(self):
        theirs = self.peer("pymc_gp", self.survey, environment={"OPENBLAS_NUM_THREADS": "1"})
        ours = self.ours("sampling", self.survey)
        rates = [found["ess"] / found["work"] for found in (ours, theirs)]
        detail = " / ".join(f"{f['ess']:.0f} in {f['work']:.3g} s" for f in (ours, theirs))
        self.line("ESS per second / pm.gp.Marginal", rates[0] / rates[1], low=150, detail=detail)
        self.converged(ours)

    def satellite(self):
        files = [self.data / f"heaton_satellite_{part}.csv" for part in ("train", "test")]
        theirs, ours = self.peer("gpboost", *files), self.ours("satellite", *files)
        self.ratio("satellite job / GPBoost", ours["seconds"], theirs["seconds"], 2)
        self.line("  peak GB", ours["gigabytes"], high=4)
        self.line("  RMSE", ours["rmse"], high=1.61, detail=f"GPBoost {theirs['rmse']:.3f}")
        self.line("  CRPS", ours["crps"], high=0.83)
        self.line("  95% coverage", ours["coverage"], low=0.93, high=0.97)
        self.converged(ours)

    def accuracy(self):
        found = self.ours("accuracy")
        detail = f"Vecchia {found['vecchia']:.3g} s, dense {found['dense']:.3g} s"
        self.line("cells within 0.05 sd of dense, 2,000 sites", found["share"], 0.99, detail=detail)
        self.line("  99th percentile of the error, in sd", found["error"], high=0.05)
        self.converged(found)
        for field, error in self.ours("fixed_fields").items():
            if field.startswith("smoothness"):
                self.line(f"  {field}", error)

    def switch(self):
        found = self.ours("switch")
        for count, (dense, vecchia) in found["likelihoods"].items():
            detail = f"{dense * 1e3:.3g} ms / {vecchia * 1e3:.3g} ms"
            self.line(f"dense / Vecchia likelihood, {count} sites", dense / vecchia, detail=detail)

    def sites(self):
        small, large = (self.ours("sites", count) for count in (10_000, 100_000))
        self.ratio("100,000 / 10,000 sites", large["work"], small["work"], 13)
        self.converged(small, "10,000: ")
        self.converged(large, "100,000: ")

    def cells(self):
        with tempfile.TemporaryDirectory() as folder:
            fit, out = Path(folder, "fit.nc"), Path(folder, "maps.nc")
            self.ours("save_fit", 200, fit)
            small, large, huge = (self.ours("cells", fit, side, out) for side in (316, 1000, 2000))
        self.ratio("1,000,000 / 100,000 cells", large["work"], small["work"], 13)
        self.line(
            "2,000 × 2,000 cells, peak GB",
            huge["gigabytes"],
            high=1.5,
            detail=f"{huge['work']:.3g} s",
        )

    def _script(self, name, *arguments):
        command = [sys.executable, "-m", f"benchmarks.{name}", *map(str, arguments)]
        self.missed += [name] if subprocess.run(command, cwd=ROOT).returncode else []

    def plug_in(self):
        self._script("plug_in_speed", self.survey)

    def simulation(self):
        self._script("simulation_speed", self.survey)

    def de_wijs(self):
        self._script("de_wijs_speed")


PARTS = "start_up reference likelihood sampling accuracy switch satellite sites cells"
PARTS += " plug_in simulation de_wijs"


def main():
    parser = argparse.ArgumentParser(description="Time bayesgeo beside its peers.")
    parser.add_argument("--peers", required=True, help="the Python that has the peers")
    parser.add_argument("--data", required=True, type=Path, help="the folder of the surveys")
    parser.add_argument("parts", nargs="*", help=PARTS)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS.split()):
        parser.error(f"There is no part {', '.join(unknown)}. The parts are: {PARTS}.")
    bench = Bench(options.peers, options.data.resolve())
    bench.ours("warm_up")
    for part in options.parts or PARTS.split():
        getattr(bench, part)()
    print(f"Missed: {', '.join(bench.missed) or 'nothing'}")
    return bool(bench.missed)


if __name__ == "__main__":
    sys.exit(main())
