"""The bias study finds a bias that is there, at its size, and none where there is none."""

import json

import hist
import numpy as np
import pytest
import zfit
from helpers import gauss
from scipy import stats
from searching import QUIET, falling, level, scanned

import zfit_semiparam as sp
from zfit_semiparam._cells.bins import Bins
from zfit_semiparam._search.bias import controlled_mean
from zfit_semiparam._search.families import candidates, chosen

RUN = {"seed": 1, **QUIET}
MASSES = zfit.Space("m", 100, 160)


def filled(values, n_bins=50, limits=(0, 1), name="x"):
    return hist.Hist(hist.axis.Regular(n_bins, *limits, name=name)).fill(values)


def bumpy(x):
    """Flat, with 1% of it in the signal's own shape."""
    return 0.99 + 0.01 * stats.norm.pdf(x, 0.35, 0.02)


def test_every_kind_of_truth_shows_a_hidden_peak(rng):
    fit = sp.fit(rng.random(10_000), gauss(), background=level())
    simulated = hist.Hist(hist.axis.Regular(200, 0, 1, name="x"))
    simulated[...] = np.rint(1e7 * bumpy(simulated.axes[0].centers))
    truths = {
        "pdf": zfit.pdf.SumPDF([gauss(), level()], fracs=0.01),
        "density": bumpy,
        "histogram": simulated,
        "generator": lambda r, n: np.where(
            r.random(n) < 0.01, r.normal(0.35, 0.02, n), r.random(n)
        ),
        "flat": np.ones_like,
    }
    study = fit.bias_study(truths, n_toys=20, **RUN)
    events, errors = (
        (study.spurious * study.errors)[:, 0],
        (study.spurious_errors * study.errors)[:, 0],
    )
    assert (np.abs(events - [100, 100, 100, 100, 0]) < 3.5 * errors + 1).all()
    assert study.flagged[:, 0].tolist() == [True] * 4 + [False]
    assert study.recovery[:, 0] == pytest.approx(1 + events / study.injected, abs=0.15)
    assert study.injected == pytest.approx(3 * fit.signal_yield_error, rel=0.05)
    assert not study.passed
    assert str(study).count("FLAGGED") == 4
    assert json.dumps(study.to_dict(), allow_nan=False)
    assert len(study.plot().axes) == 2


def test_an_exponential_fails_on_a_power_law_and_we_pass(rng):
    masses = (100**-3.5 + rng.random(250_000) * (160**-3.5 - 100**-3.5)) ** (-1 / 3.5)
    data, peak = filled(masses, 60, (100, 160), "m"), gauss(MASSES, 125, 1.5)
    exponential = zfit.pdf.Exponential(zfit.Parameter("slope", -0.03), obs=MASSES)
    wrong = sp.fit(data, peak, background=exponential).bias_study(n_toys=8, inject=0, **RUN)
    assert "power laws, 1" in wrong.truths
    assert wrong.flagged.all()
    ours = sp.fit(data, peak, window="auto").bias_study(n_toys=12, **RUN)
    assert ours.passed
    assert ours.recovery == pytest.approx(1, abs=0.15)


def test_families_recover_their_members_beside_a_peak(rng):
    edges = np.linspace(1, 3, 81)
    shares = np.diff(-(edges**-2.0)) / (1 - 1 / 9)
    peak = sp.fit(rng.uniform(1, 3, 500), gauss(zfit.Space("x", 1, 3), 2, 0.05), window="auto")
    (table,) = peak._solution.channels[0].signal_tables
    counts = 1e6 * shares + 5e3 * np.diff(stats.norm.cdf(edges, 2, 0.05))
    fitted = {name: chosen(f) for name, f in candidates(Bins((edges,), counts), [table]).items()}
    power = fitted["power laws"]
    assert (power.n_parameters, power.best.x[0]) == (1, pytest.approx(5e3, rel=1e-3))
    assert power.table.bin_contents([edges]) == pytest.approx(shares, rel=1e-3)
    assert fitted["exp(polynomial)"].n_parameters > 2
    assert chosen(candidates(Bins((edges,), counts))["power laws"]).p_value < 1e-6


def test_the_control_variate_keeps_the_mean_and_its_error(rng):
    known = rng.standard_normal((20, 4000))
    means, errors = controlled_mean(0.3 + 2 * known + 0.1 * rng.standard_normal(known.shape), known)
    assert means.mean() == pytest.approx(0.3, abs=0.002)
    assert means.std() == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.05)
    assert means.std() < 0.03


def test_a_blind_scan_with_a_control_has_a_study(rng):
    data = np.append(falling(rng, 3000), rng.normal(0.5, 0.02, 200))
    search = scanned(data, [0.3, 0.5, 0.7], falling(rng, 3000), blind=True)
    study = search.bias_study(values=[0.45], n_toys=8, inject=0, **RUN)
    assert study.spurious.shape == (len(study.truths), 1)
    assert study.passed
    assert all(truth["p_value"] is None for truth in study.to_dict()["truths"].values())


def test_truths_by_channel(rng):
    flat = level()
    channels = [
        sp.Channel(filled(rng.random(10**4)), gauss(), background=flat, name=n) for n in "ab"
    ]
    fit = sp.fit_channels(channels)
    study = fit.bias_study({"a": bumpy, "b": flat}, n_toys=10, inject=0, **RUN)
    assert study.spurious * study.errors == pytest.approx(100, abs=5)
    with pytest.raises(sp.SemiparamError, match="one entry for each of"):
        fit.bias_study([{"a": bumpy}])


def test_what_cannot_be_studied(rng):
    data = np.append(rng.random(5000), rng.normal(0.8, 0.01, 2000))
    fit = sp.fit(data, gauss(), np.append(rng.random(5000), rng.normal(0.8, 0.01, 2000)))
    for options, message in [
        ({}, "None of the usual functions"),
        ({"truths": []}, "truths is empty"),
        ({"truths": lambda x: x - 0.5}, "negative"),
        ({"truths": lambda x: x[:3]}, "one density for each point"),
        ({"threshold": 0}, "threshold"),
        ({"inject": -1}, "inject"),
    ]:
        with pytest.raises(sp.SemiparamError, match=message):
            fit.bias_study(**options)
    with pytest.warns(sp.SemiparamWarning, match="simulation 'truth 1' is small"):
        fit.bias_study(filled(rng.random(5000)), n_toys=5, inject=0, **RUN)
