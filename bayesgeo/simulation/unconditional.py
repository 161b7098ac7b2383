"""Realizations of a kernel's field, without data."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from bayesgeo.base.errors import InputError, choose
from bayesgeo.base.seeds import resolve_seed, stream
from bayesgeo.kernels.base import Kernel
from bayesgeo.solvers.covariance import Pairs
from bayesgeo.spatial.grid import Grid
from bayesgeo.spatial.supports import Sites
from bayesgeo.spatial.targets import resolve_targets


def _spectrum(kernel: Kernel, grid: Grid) -> Any:
    for padding in (2, 4, 8):
        sizes = [fft.next_fast_len(padding * n) if n > 1 else 1 for n in grid.shape]
        axes = [fft.fftfreq(n) * n * step for n, step in zip(sizes, grid.spacing, strict=True)]
        lags = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
        row = Pairs(Sites(np.zeros((1, grid.dim))), Sites(lags.reshape(-1, grid.dim)))
        spectrum = fft.fftn(row.matrix(kernel).reshape(sizes[::-1])).real
        if -spectrum.clip(max=0).sum() <= 1e-6 * spectrum.sum():
            return np.sqrt(spectrum.clip(0) / spectrum.size)
    raise InputError(f"{kernel} reaches too far for circulant embedding on this grid.")


def simulate(
    kernel: Kernel,
    where: Any,
    *,
    realizations: int = 1,
    method: str = "auto",
    seed: int | None = None,
) -> xr.Dataset:
    """Realizations of the zero-mean Gaussian field of a fixed kernel, its nugget included."""
    choose("method", method, ("auto", "cholesky", "circulant"))
    targets, seed = resolve_targets(where), resolve_seed(seed)
    kernel.require_fixed(targets.coords.shape[1])
    grid, values = targets.grid, np.empty((realizations, len(targets)))
    if method == "cholesky" or (method == "auto" and len(targets) < 2000):
        grid = None
    if grid is None:
        matrix = Pairs(Sites(targets.coords)).matrix(kernel)
        root = np.linalg.cholesky(matrix + 1e-10 * np.diag(matrix.diagonal()))
    else:
        root = _spectrum(kernel, grid)
    for index in range(realizations):
        rng = stream(seed, "field", index)
        if grid is None:
            values[index] = root @ rng.standard_normal(len(root))
        else:
            whole = fft.fftn(root * rng.standard_normal(root.shape))
            corner = (whole.real + whole.imag)[tuple(map(slice, targets.shape))]
            values[index] = corner.ravel()[targets.index]
        values[index] += kernel.noise_variance**0.5 * rng.standard_normal(len(targets))
    layer = (("realization",), values, {"long_name": "simulated value"})
    found = targets.to_dataset({"value": layer}, {"realization": np.arange(realizations)})
    return found.assign_attrs(seed=seed, kernel=repr(kernel))
