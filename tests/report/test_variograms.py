import numpy as np
from matplotlib.figure import Figure

import bayesgeo as bg
from bayesgeo.report.variograms import plot_variogram


def test_the_picture_holds_the_bins_and_the_kernel_s_curve(meuse):
    found = bg.variogram(meuse, transform="log")
    kernel = bg.Spherical(sill=0.6, range=900) + bg.Nugget(nugget=0.05)
    ax = plot_variogram(found, kernel, ax=Figure().subplots())
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], found["semivariance"])
    h, gamma = ax.lines[0].get_data()
    np.testing.assert_allclose(gamma, kernel.semivariance(h))


def test_a_curve_for_plots_is_regularized_in_each_direction():
    plots = np.indices((6, 6)).reshape(2, -1).T * [2.0, 4.0]
    samples = bg.Samples(plots, np.arange(36.0), support=(2, 4), name="$_$", crs="none")
    found = bg.variogram(samples, azimuths=[90, 0], tolerance=0.001)
    ax = plot_variogram(found, bg.WhiteNoise(white_noise=8), ax=Figure().subplots())
    for line, side in zip(ax.lines, (2, 4), strict=True):
        h, gamma = line.get_data()
        np.testing.assert_allclose(gamma, np.minimum(h / side, 1), atol=1e-4)
    ax.figure.draw_without_rendering()
