"""Whether the chains can be trusted."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr

from bayesgeo.base.errors import warn
from bayesgeo.bayes.stack import rhat_and_ess
from bayesgeo.fitted.summary import DIAGNOSTICS, scalar_draws, unwrapped

RHAT, ESS = 1.01, 400
Diagnostics: TypeAlias = Mapping[str, Mapping[str, float]]


def diagnose(draws: xr.Dataset) -> Diagnostics:
    """R-hat, bulk ESS and tail ESS of every scalar that varies.

    An azimuth gets the worst over its draws as they are, as unwrapped about their circular mean,
    and the cosine and sine of twice the angle.
    """
    found = {}
    for name, given in scalar_draws(draws).items():
        if np.ptp(given) <= 1e-12 * np.abs(given).max() and len(np.unique(given)) <= 2:
            continue
        views = [given]
        if name.startswith("azimuth"):
            angle = np.radians(2 * given)
            views += [unwrapped(name, given), np.cos(angle), np.sin(angle)]
        figures = np.array([rhat_and_ess(view) for view in views])
        worst = [figures[:, 0].max(), *figures[:, 1:].min(axis=0)]
        found[name] = dict(zip(DIAGNOSTICS, map(float, worst), strict=True))
    return found


def worst(found: Diagnostics) -> tuple[float, float]:
    """The greatest R-hat and the least ESS."""
    rows = np.array([[row[key] for key in DIAGNOSTICS] for row in found.values()]).reshape(-1, 3)
    rhat = np.nan_to_num(rows[:, 0], nan=1.0).max(initial=1.0)
    return float(rhat), float(np.nan_to_num(rows[:, 1:]).min(initial=np.inf))


def notes(found: Diagnostics, stats: xr.Dataset, ess: int) -> list[str]:
    """Warnings about chains that disagree, are too short, or diverged."""
    (rhat, least), messages = worst(found), []
    if rhat > RHAT:
        name = max(found, key=lambda key: found[key]["r_hat"])
        messages.append(
            f"The chains have not converged: they disagree about {name} (R-hat {rhat:.3f}, above "
            f"{RHAT}). The maps may be wrong. Allow more draws, or fix a parameter."
        )
    if least < max(ess, ESS):
        name = min(found, key=lambda key: min(found[key]["ess_bulk"], found[key]["ess_tail"]))
        messages.append(
            f"The draws of {name} are worth only {least:.0f} independent ones (ESS below "
            f"{max(ess, ESS)}), so intervals and probabilities are noisy. Allow more draws."
        )
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        messages.append(
            f"NUTS diverged in {count} draws, so it may have missed part of the posterior."
        )
    return [warn(message) for message in messages]


def plain(stats: xr.Dataset) -> xr.Dataset:
    """The sampler's statistics, less its clocks and whatever NetCDF cannot hold."""
    kept = {
        name: (array.dims, array.values)
        for name, array in stats.items()
        if array.dtype.kind in "biuf" and "time" not in str(name) and "perf_" not in str(name)
    }
    return xr.Dataset(kept, {dim: np.arange(stats.sizes[dim]) for dim in ("chain", "draw")})
