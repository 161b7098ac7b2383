"""Spectral densities of kernels, and new families that are permissible by construction."""

from bayesgeo.kernels.derived import from_spectrum, step_down, turning_bands
from bayesgeo.kernels.spectra import density
from bayesgeo.report.spectrum import plot_spectrum

__all__ = ["density", "from_spectrum", "plot_spectrum", "step_down", "turning_bands"]
