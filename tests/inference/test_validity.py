"""Fits with few events, and fits whose assumptions fail under the signal."""

import numpy as np
import pytest
import zfit
from helpers import UNIT, gauss, peaked

import zfit_semiparam as sp


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ([], 0),
        ([0.8], 0),
        ([0.1, 0.7, 0.8], 0),
        ([0.34, 0.35, 0.36], 3),
        (np.linspace(0.55, 0.95, 8), 0),
    ],
)
def test_few_events_give_a_yield_and_a_limit(rng, data, expected):
    with pytest.warns(sp.SemiparamWarning, match="asymptotic formulae need more"):
        fit = sp.fit(data, gauss(), rng.random(3000))
    assert fit.signal_yield == pytest.approx(expected, abs=1)
    assert 0.5 < fit.signal_yield_error < 3
    assert expected + 1.5 < fit.upper_limit() < 2 * expected + 4


def assert_shows_no_discovery(fit, advice):
    assert fit.converged
    assert not fit.valid
    assert str(fit).startswith("FIT NOT VALID")
    assert advice in str(fit)
    assert "not valid" in str(fit.significance())
    assert fit.to_dict()["significance"] is None


def test_a_hole_in_the_control(rng):
    control = rng.random(2000)
    with pytest.warns(sp.SemiparamWarning, match=r"no event with x in \(0\.39"):
        fit = sp.fit(rng.random(2000), gauss(mean=0.5), control[abs(control - 0.5) > 0.1])
    assert_shows_no_discovery(fit, "window=")


def test_a_peak_in_the_control_that_the_data_lack(rng):
    control = np.r_[rng.random(2000), rng.normal(0.5, 0.01, 1500)]
    with pytest.warns(sp.SemiparamWarning, match="that the data lack"):
        fit = sp.fit(rng.random(300), gauss(mean=0.5, width=0.01), control)
    assert_shows_no_discovery(fit, "window='auto'")


def test_a_line_that_the_plain_kde_cannot_follow(rng):
    data, control = (peaked(rng, 5000, 2000) for _ in range(2))
    with pytest.warns(sp.SemiparamWarning, match="does not describe the control"):
        fit = sp.fit(data, gauss(), control, method="kde")
    assert_shows_no_discovery(fit, "method='profiled'")


@pytest.mark.parametrize(("size", "mean"), [(3000, 0.75), (800, 0.73)])
def test_an_endpoint_in_or_beside_the_window(rng, size, mean):
    with pytest.warns(sp.SemiparamWarning, match="ends or bends sharply"):
        fit = sp.fit(0.8 * rng.beta(1, 1.2, size), gauss(mean=mean), window="auto")
    assert_shows_no_discovery(fit, "End the range")


def test_a_polynomial_that_turns_negative_where_there_is_no_event(rng):
    line = zfit.pdf.Chebyshev(obs=UNIT, coeffs=[zfit.Parameter("slope", -0.5)])
    with pytest.warns(sp.SemiparamWarning, match="negative in part of the range"):
        fit = sp.fit(0.8 * rng.beta(1, 2, 2000), gauss(), background=line)
    assert fit.parameters["slope"].value < -1
