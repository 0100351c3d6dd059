"""The HS3 document gives our result: by the standard's definitions, and in ROOT if it is there."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import exported_fits as fits
import numpy as np
import pytest
import zfit
from documents import Document
from helpers import REPOSITORY, UNIT, gauss, histogram_of, peaked, steep, without_fluctuations
from scipy import integrate
from zfit.constraint import GaussianConstraint, LogNormalConstraint

import zfit_semiparam as sp


def document_of(fit, **options):
    return Document(json.loads(json.dumps(fit.to_hs3(**options), allow_nan=False)))


def assert_same_result(fit, *names, share=0.02, **options):
    found = (document := document_of(fit, **options)).fit()
    for name, ours in {document.poi: fit.poi, **{n: fit.parameters[n] for n in names}}.items():
        assert found[name] == pytest.approx(tuple(ours), abs=share * ours.error)
    return document


@pytest.mark.parametrize("make", [fits.control, fits.histogram, fits.awkward_names])
def test_it_gives_our_result(make, rng):
    assert_same_result(make(rng))


def test_events_stay_events_and_the_control_is_a_channel(rng):
    data, control = peaked(rng, 950, 50, steep), steep(rng, 700)
    fit = sp.fit(data, gauss(), control)
    events, counts = fit.to_hs3()["data"]
    assert sorted(np.ravel(events["entries"])) == sorted(data)
    assert counts["contents"] == np.histogram(control, counts["axes"][0]["edges"])[0].tolist()
    assert (
        fit.to_hs3(bins=500)["data"][0]["contents"] == np.histogram(data, 500, (0, 1))[0].tolist()
    )


def following(peak, rng):
    return np.append(rng.random(500), without_fluctuations(lambda x: peak.pdf(x, norm=False), 300))


@pytest.mark.parametrize("kind", fits.built_in_peaks())
def test_built_in_peaks_float(kind, rng):
    peak = fits.built_in_peaks()[kind]
    fit = fits.on_a_formula(peak, following(peak, rng), binned=False)
    assert_same_result(fit, *fit.parameters)


@pytest.mark.parametrize("kind", fits.built_in_peaks())
def test_their_bins_are_integrals_far_from_the_best_fit_too(kind, rng):
    peak = fits.built_in_peaks()[kind]
    document = assert_same_result(fits.on_a_formula(peak, following(peak, rng), binned=True))
    ((name, axis, _),), moved = document.channels, {"mean": 0.39, "width": 0.05, "core": 0.1}
    edges = document.edges[axis]
    values = document.values(**moved, signal_yield=1.0, background_yield=0.0)
    found = values.at(**{axis: (edges[1:] + edges[:-1]) / 2})[name] * np.diff(edges)
    for parameter in peak.get_params():
        parameter.set_value(moved[parameter.name])
    x = np.linspace(edges[:-1], edges[1:], 9)
    expected = integrate.simpson(np.reshape(peak.pdf(x.ravel(), norm=False), x.shape), x=x, axis=0)
    assert found == pytest.approx(expected / expected.sum(), rel=3e-4, abs=1e-9)


def test_the_parameter_of_interest_may_be_a_mass_or_a_total(rng):
    data = np.append(peaked(rng, 1000, 200), rng.normal(0.6, 0.02, 100))
    fit = fits.on_a_formula(gauss(float_mean=True), data, binned=True, poi="mean")
    assert assert_same_result(fit, "signal_yield").poi == "mean"
    assert_same_result(fits.on_a_formula([gauss(), gauss(mean=0.6)], data, binned=True))


def test_composed_yields_and_constraints_hold_far_from_the_best_fit(rng):
    mu, a, b = (zfit.Parameter(name, 1.0) for name in ("mu", "a", "b"))
    c = zfit.Parameter("c", 1.0, 0.1, 5)
    events = zfit.ComposedParameter(
        "events", lambda mu, a, b, c: 200 * mu * a * b**2 / c, params=[mu, a, b, c]
    )
    constraints = [
        GaussianConstraint([a, b], [1.0, 1.0], cov=[[0.01, 0.003], [0.003, 0.0025]]),
        LogNormalConstraint(c, 0.0, 0.1),
    ]
    options = {"binned": True, "poi": mu, "constraints": constraints}
    fit = fits.on_a_formula(gauss(extended=events), peaked(rng, 1000, 200), **options)
    document = assert_same_result(fit)
    values = document.values(mu=2.5, a_pull=2.0, b_pull=-1.0, c_pull=2.0)
    (a, b, c), size = (values[name] for name in "abc"), values["channel_1_signal_yield"]
    assert size == pytest.approx(200 * 2.5 * a * b**2 / c, rel=1e-4)
    distance = np.array([a - 1, b - 1])
    assert distance @ np.linalg.solve([[0.01, 0.003], [0.003, 0.0025]], distance) == pytest.approx(
        5, rel=1e-3
    )
    assert np.log(c / document.values(c_pull=0.0)["c"]) == pytest.approx(0.2, rel=1e-3)


def test_a_constraint_on_the_parameter_of_interest(rng):
    events = zfit.Parameter("events", 150.0)
    options = {"binned": False, "constraints": GaussianConstraint(events, 170.0, sigma=15.0)}
    fit = fits.on_a_formula(gauss(extended=events), peaked(rng, 500, 200), **options)
    with pytest.warns(sp.SemiparamWarning, match="out of its Asimov data"):
        assert_same_result(fit)


def test_what_cannot_be_carried_is_said(rng):
    data, mean = peaked(rng, 1000, 300), zfit.Parameter("mean", 0.35, 0.3, 0.4)
    fit = fits.on_a_formula(zfit.pdf.BifurGauss(mean, 0.02, 0.022, UNIT), data, binned=False)
    with pytest.warns(sp.SemiparamWarning, match="no exact formula for mean"):
        assert_same_result(fit, share=0.03)
    weights = np.exp(2 * data)
    with pytest.warns(sp.SemiparamWarning, match="all events weigh the same"):
        fits.on_a_formula(gauss(), data, binned=False, weights=weights).to_hs3()
    with pytest.warns(sp.SemiparamWarning, match="bins lose information"):
        fits.on_a_formula(gauss(), data, binned=False).to_hs3(bins=5)


def python_with_root():
    tools = Path(os.environ.get("ZFIT_SEMIPARAM_TOOLS", REPOSITORY / ".venv-tools"))
    if (tools / "root" / "installed").exists():
        return tools / "root" / "bin" / "python"
    if importlib.util.find_spec("ROOT") is None:
        pytest.skip("ROOT is absent; benchmarks/export.py installs it")
    return sys.executable


def test_roofit_and_roostats(rng, tmp_path):
    python = python_with_root()
    data = histogram_of(peaked(rng, 50_000, 500, steep), np.linspace(0, 1, 61) ** 1.3)
    fit = sp.fit(data, gauss(float_mean=True))
    (path := tmp_path / "model.json").write_text(json.dumps(fit.to_hs3()))
    command = [python, REPOSITORY / "benchmarks" / "export_roofit.py", "--limits", path]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = json.loads(output.rpartition("RESULT")[2].splitlines()[0])
    for name in ("signal_yield", "mean"):
        ours = fit.parameters[name]
        assert found["parameters"][name] == pytest.approx(list(ours), abs=0.02 * ours.error)
    assert found["limit"] == pytest.approx(fit.upper_limit(), rel=0.02)
