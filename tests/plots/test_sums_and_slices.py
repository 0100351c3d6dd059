"""The sum weighted by S/(S+B), and the signal's slice, against sums made here."""

import numpy as np
import pytest
from helpers import gauss, gauss_2d, peaked

import zfit_semiparam as sp


def test_weighted_sum(rng):
    samples = [peaked(rng, 500, 200), peaked(rng, 20_000, 400)]
    fit = sp.fit_channels([sp.Channel(data, gauss()) for data in samples])
    signal, background = np.transpose(
        [(c.signal_yield, c.background_yield.value) for c in fit.channels.values()]
    )
    purities = 0.6827 * signal / (0.6827 * signal + 0.04 * background)
    weights = purities * signal.sum() / (purities @ signal)
    counts = np.array([np.histogram(data, 25, (0, 1))[0] for data in samples])
    curves = fit.curves(summed="weighted", bins=25)
    np.testing.assert_allclose(curves.data, weights @ counts, rtol=0.03)
    np.testing.assert_allclose(curves.data_errors[0] ** 2, weights**2 @ counts, rtol=0.06)
    assert (curves.binned_fit - curves.binned_background).sum() == pytest.approx(signal.sum())
    assert np.std(curves.pulls) == pytest.approx(1, abs=0.4)
    assert fit.plot(summed="weighted").axes[0].get_ylabel().startswith("S/(S+B) weighted")
    with pytest.raises(sp.SemiparamError, match="summed must be"):
        fit.curves(summed="purity")
    with pytest.raises(sp.SemiparamError, match="several observables"):
        fit.curves(sliced=True)


@pytest.mark.parametrize("as_histogram", [False, True])
def test_each_projection_in_the_signals_slice_of_the_other(rng, tmp_path, as_histogram):
    events = np.r_[rng.random((5000, 2)), rng.normal(0.35, 0.02, (200, 2))]
    data = np.histogram2d(*events.T, 100, [(0, 1), (0, 1)]) if as_histogram else events
    fit = sp.fit(data, gauss_2d(), rng.random((5000, 2)))
    for axis, curves in enumerate(fit.curves(sliced=True, bins=20)):
        in_slice = events[abs(events[:, 1 - axis] - 0.35) < 0.04, axis]
        np.testing.assert_allclose(curves.data, np.histogram(in_slice, 20, (0, 1))[0], atol=1)
        excess = (curves.binned_fit - curves.binned_background).sum()
        assert excess == pytest.approx(0.9545 * fit.signal_yield, rel=0.005)
        assert curves.binned_background.sum() == pytest.approx(400, rel=0.1)
    fit.save(tmp_path / "fit")
    legend = sp.load(tmp_path / "fit").plot(sliced=True).axes[0].get_legend()
    assert "< y <" in legend.get_title().get_text()
