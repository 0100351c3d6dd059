"""Impacts and Asimov limits, against iminuit on a likelihood written out here."""

import numpy as np
import pytest
import zfit
from helpers import UNIT, gauss, peaked
from iminuit import Minuit
from scipy import optimize, stats

import zfit_semiparam as sp


def minimised(function, start, **fixed):
    minuit = Minuit(function, **{**start, **fixed})
    minuit.errordef, minuit.tol, minuit.strategy = Minuit.LIKELIHOOD, 1e-4, 2
    minuit.errors = [0.02 * abs(value) or 1.0 for value in start.values()]
    for name in fixed:
        minuit.fixed[name] = True
    assert minuit.migrad().valid
    return minuit.hesse()


def efficiency_fit(data, **background):
    rate, efficiency, width = (
        zfit.Parameter(*p)
        for p in (("rate", 100.0), ("efficiency", 0.8, 0, 2), ("width", 0.022, 0.005, 0.1))
    )
    size = zfit.ComposedParameter(
        "n", lambda r, e: r * e, params=[rate, efficiency], unpack_params=True
    )
    constraints = [
        zfit.constraint.GaussianConstraint(efficiency, observation=0.8, sigma=0.08),
        zfit.constraint.GaussianConstraint(width, observation=0.022, sigma=0.002),
    ]
    signal = zfit.pdf.Gauss(0.35, width, obs=UNIT, extended=size)
    return sp.fit(data, signal, poi=rate, constraints=constraints, **background)


def test_impacts_are_refits(rng):
    data = peaked(rng, 3000, 200)

    def nll(rate, efficiency, width, b):
        density = rate * efficiency * stats.norm.pdf(data, 0.35, width) + b
        pulls = (efficiency - 0.8) / 0.08, (width - 0.022) / 0.002
        return rate * efficiency + b - np.log(density).sum() + np.dot(pulls, pulls) / 2

    start = {"rate": 250, "efficiency": 0.8, "width": 0.02, "b": 3000}
    best, fit = (
        minimised(nll, start),
        efficiency_fit(data, background=zfit.pdf.Uniform(0, 1, obs=UNIT)),
    )
    assert fit.poi == pytest.approx((best.values["rate"], best.errors["rate"]), rel=5e-3)
    for name in ("efficiency", "width"):
        held = best.values[name] + best.errors[name] * np.array([-1, 1])
        shifts = [
            minimised(nll, start, **{name: v}).values["rate"] - best.values["rate"] for v in held
        ]
        impact = fit.impacts()[name]
        assert (impact.down, impact.up) == pytest.approx(shifts, rel=0.02)
    assert impact.pull == pytest.approx((best.values["width"] - 0.022) / 0.002, abs=0.01)


def test_the_backgrounds_impact_is_what_knowing_its_shape_would_save(rng):
    data = peaked(rng, 3000, 100)
    fit = sp.fit(data, gauss(), rng.random(500))
    for param in fit.background.params.values():
        param.floating = False
    frozen = sp.fit(data, gauss(), background=fit.background)
    impacts = fit.impacts()
    saved = np.sqrt(fit.signal_yield_error**2 - frozen.signal_yield_error**2)
    assert impacts["background shape"].up == pytest.approx(saved, rel=0.02)
    assert "background shape" in str(impacts)
    assert impacts.plot().axes


def test_limit_beside_a_floating_peak(rng):
    """The Asimov fit must let the neighbour's position and width float too."""
    data, grid = np.r_[rng.normal(0.5, 0.03, 2000), rng.random(500)], (np.arange(2000) + 0.5) / 2000

    def density(x, s, n, mean, width, b):
        return s * stats.norm.pdf(x, mean - 0.05, width) + n * stats.norm.pdf(x, mean, width) + b

    def profile(x, weights):
        def nll(s, n, mean, width, b):
            values = np.maximum(density(x, s, n, mean, width, b), 1e-9)
            return s + n + b - (weights * np.log(values)).sum()

        start = {"s": 10, "n": 2000, "mean": 0.5, "width": 0.03, "b": 500}
        return lambda **held: minimised(nll, start, **held)

    observed = profile(data, 1.0)
    null, best = observed(s=0), observed()
    best = best if best.values["s"] > 0 else null
    asimov = profile(grid, density(grid, *null.values) / len(grid))
    lowest = asimov(s=0).fval

    def cls(s):
        q, expected = 2 * (observed(s=s).fval - best.fval), 2 * (asimov(s=s).fval - lowest)
        z = np.sqrt(q) if q <= expected else (q + expected) / (2 * np.sqrt(expected))
        return stats.norm.sf(z) / stats.norm.cdf(np.sqrt(expected) - z)

    reference = optimize.brentq(lambda s: cls(s) - 0.05, best.values["s"] + 20, 600, xtol=0.1)
    mean, width = zfit.Parameter("mean", 0.5, 0.4, 0.6), zfit.Parameter("width", 0.03, 0.01, 0.1)
    below = zfit.ComposedParameter("below", lambda m: m - 0.05, params=[mean], unpack_params=True)
    peaks = [zfit.pdf.Gauss(centre, width, obs=UNIT) for centre in (below, mean)]
    fit = sp.fit(data, peaks, background=zfit.pdf.Uniform(0, 1, obs=UNIT))
    assert fit.upper_limit(param="signal_yield_1") == pytest.approx(reference, rel=0.02)
