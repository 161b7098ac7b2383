"""The SIC97 split: 100 Swiss rain gauges predict the other 367, with every setting at its default.

    python -m benchmarks.sic97 TRAIN.csv TEST.csv

The files have the columns x, y and rainfall. The data are those of Dubois and others, as in the
R package gstat (`sic_obs`, and the rest of `sic_full`). The exit status is 1 if a target is missed.
"""

import argparse

import bayesgeo as bg

MOST_CRPS, LEAST_COVERAGE = 32.5, 0.91
COLUMNS = ["rmse", "mae", "crps", "log_score", "interval_score", "coverage_90", "coverage_95"]


def main() -> int:
    parser = argparse.ArgumentParser(description="Score the default fit on the SIC97 split.")
    parser.add_argument("train")
    parser.add_argument("test")
    parser.add_argument("--seeds", type=int, default=5, help="Bayesian fits, from seed 1 on")
    options = parser.parse_args()
    train, test = (bg.read_samples(path, "rainfall") for path in (options.train, options.test))
    bayes = {f"bayes, seed {s}": bg.fit(train, seed=s) for s in range(1, options.seeds + 1)}
    plug_in = {method: bg.fit(train, method=method) for method in ("reml", "wls")}
    table = bg.compare(bayes | plug_in, test).loc[[*bayes, *plug_in], COLUMNS]
    print(table.round(3).to_string())
    crps, coverage = table["crps"][list(bayes)].max(), table["coverage_95"][list(bayes)].min()
    print(f"Worst Bayesian CRPS {crps:.2f} (target: at most {MOST_CRPS})")
    print(f"Worst Bayesian 95% coverage {coverage:.3f} (target: at least {LEAST_COVERAGE})")
    return int(crps > MOST_CRPS or coverage < LEAST_COVERAGE)


if __name__ == "__main__":
    raise SystemExit(main())
