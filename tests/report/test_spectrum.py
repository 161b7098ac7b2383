import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesgeo as bg
from bayesgeo.spectra import plot_spectrum


def test_negative_values_are_drawn_where_theory_puts_them():
    ax = plot_spectrum(bg.check("exp(-r)*cos(r)", 3), Figure().subplots())
    frequency, size = ax.lines[1].get_data()
    # The density has the sign of ω⁴ + 4ω² − 4.
    assert frequency[np.isfinite(size)].max() == pytest.approx(np.sqrt(8**0.5 - 2), rel=0.02)


def test_a_kernel_with_open_shapes_has_nothing_to_draw():
    with pytest.raises(bg.InputError, match="no spectrum"):
        plot_spectrum(bg.check(bg.Matern(), 2))
