"""Plain zfit with a `SidebandPDF` repeats `fit`. test_contract.py has what every PDF does."""

import numpy as np
import pytest
import zfit
from helpers import UNIT, extended_fit, gauss, peaked, steep, value_and_error

import zfit_semiparam as sp


def test_plain_zfit_gives_fits_yield_and_error(rng):
    data = zfit.Data(np.r_[peaked(rng, 3000, 300, steep), rng.normal(0.7, 0.02, 200)], obs=UNIT)
    size = zfit.Parameter("size", 100.0)
    signal = gauss(mean=0.36, float_mean=True, float_width=True, extended=size)
    other = gauss(mean=0.7, extended=zfit.Parameter("other", 100.0))
    params = list(signal.get_params())
    start = [float(param.value()) for param in params]
    background = sp.SidebandPDF(data, signal, known=[other], extended=zfit.Parameter("rest", 3000))
    assert [float(param.value()) for param in params] == start
    fit = sp.fit(data, signal, known=[other])
    zfit.param.set_values(params, start)
    result = extended_fit(zfit.pdf.SumPDF([signal, other]), background, data)
    assert value_and_error(result, size) == pytest.approx(fit.poi, abs=0.02 * fit.poi.error)


def test_a_histogram_a_window_and_the_fits_warnings(rng):
    histogram = np.histogram(peaked(rng, 3000, 100), 100, (0, 1))
    with pytest.warns(sp.SemiparamWarning, match="inside the window"):
        background = sp.SidebandPDF(histogram, gauss(), window=(0.36, 0.45))
    assert (background.name, background.windows) == ("SidebandPDF", ((0.36, 0.45),))
    with pytest.raises(sp.SemiparamError, match="no signal"):
        sp.SidebandPDF(histogram, [], obs=UNIT)
