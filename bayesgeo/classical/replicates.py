"""New values at the sampled sites, for envelopes and the bootstrap."""

import numpy as np

from bayesgeo.base.arrays import Array
from bayesgeo.base.memory import require_memory
from bayesgeo.base.parallel import cores
from bayesgeo.base.seeds import stream
from bayesgeo.classical.residuals import Residuals
from bayesgeo.kernels.base import Kernel
from bayesgeo.model.kriging import singular_matrix
from bayesgeo.solvers.dense import DenseSolver
from bayesgeo.solvers.lapack import FactorizationError


def permuted(residuals: Residuals, count: int, seed: int) -> Array:
    """(n, count) residuals shuffled among the sites: the same values with no spatial structure."""
    _require_room(residuals, count)
    columns = np.tile(residuals.values[:, None], count)
    return residuals.detrended(stream(seed, "permutations").permuted(columns, axis=0))


def simulated(residuals: Residuals, kernels: list[Kernel], count: int, seed: int) -> Array:
    """(n, count) residuals of unconditional Gaussian simulations, shared among the kernels."""
    _require_room(residuals, count)
    size = len(residuals.values)
    advice = "Use max_samples= for an envelope, and a subset of the samples for a bootstrap."
    require_memory(8.0 * size**2 * (cores() + 2), f"Simulating at {size:,} sites", advice)
    solver, columns = DenseSolver(residuals.samples.sites, kernels[0].order), []
    for index, share in enumerate(np.array_split(np.arange(count), len(kernels))):
        normal = stream(seed, "replicates", index).standard_normal((len(share), size))
        try:
            columns.append(normal @ np.triu(solver.factor(kernels[index], residuals.errors).root))
        except FactorizationError:
            raise singular_matrix() from None
    return residuals.detrended(np.vstack(columns).T)


def _require_room(residuals: Residuals, count: int) -> None:
    size = len(residuals.values)
    require_memory(32.0 * size * count, f"{count:,} sets of {size:,} values", "Ask for fewer.")
