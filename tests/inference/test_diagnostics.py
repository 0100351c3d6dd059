"""Toy significances, the bandwidth scan and the diagnostics."""

import numpy as np
import pytest
from helpers import gauss, peaked

import zfit_semiparam as sp


def test_local_and_global_p_values(rng):
    fit = sp.fit(peaked(rng, 1000, 15), gauss(float_mean=True), rng.random(1000), method="kde")
    asymptotic = fit.significance()
    assert asymptotic.local
    assert 0.002 < asymptotic.p_value < 0.2
    local = fit.significance(toys=1000, seed=1)
    assert local == pytest.approx(asymptotic, abs=0.6)  # the plain KDE's formula is that far off
    anywhere = fit.significance(toys=120, search=True, seed=1)
    assert not anywhere.local
    assert "global over (0.25, 0.45)" in str(anywhere)
    assert 1.5 * local.p_value < anywhere.p_value < 12 * local.p_value


def test_search_needs_a_floating_position(rng):
    fit = sp.fit(peaked(rng, 500, 50), gauss(float_width=True), rng.random(500), method="kde")
    assert not fit.significance().local
    with pytest.raises(sp.SemiparamError, match="floating position"):
        fit.significance(search=True)
    with pytest.raises(sp.SemiparamError, match="between 0 and 1"):
        fit.interval(95)


def test_scan_is_a_refit_at_each_bandwidth(case_fit):
    scan = case_fit.bandwidth_scan(3)
    assert scan.bandwidths[0] < 0.42 < 0.52 < scan.bandwidths[-1] < 0.7  # holds the paper's range
    assert len(scan.selectors) == 5
    background = case_fit.background.copy(bandwidth=scan.bandwidths[0], extended=None)
    refit = sp.fit(case_fit.result.loss.data[0], gauss(float_mean=True), background=background)
    assert (scan.yields[0], scan.errors[0]) == pytest.approx(
        (refit.signal_yield, refit.signal_yield_error), abs=0.1
    )
    assert (
        abs(refit.signal_yield - case_fit.signal_yield) - 0.1
        < scan.systematic
        < 0.5 * case_fit.signal_yield_error
    )
    assert "Systematic uncertainty" in str(scan)
    assert scan.plot().axes[0].get_ylabel() == "signal yield [events]"


def test_contaminated_control(rng):
    fit = sp.fit(peaked(rng, 3000, 300), gauss(), peaked(rng, 2880, 120))
    (finding,) = fit.diagnostics().failed
    assert finding.name == "control is free of signal"
    assert "contaminated" in str(fit)


def test_wrong_signal_shape(rng):
    with pytest.warns(sp.SemiparamWarning, match="a greater width"):
        fit = sp.fit(peaked(rng, 3000, 1000), gauss(width=0.008), rng.random(3000))
    assert {"goodness of fit", "signal shape"} <= {own.name for own in fit.diagnostics().failed}


def test_tiny_samples_say_what_was_not_tested(rng):
    fit = sp.fit(
        np.r_[rng.random(10), 0.34, 0.35, 0.36], gauss(width=0.05), np.linspace(0.03, 0.97, 15)
    )
    assert fit.diagnostics().passed
    assert "not tested" in str(fit.diagnostics())
