"""The sparse algebra that exports many channels gives what the dense one gives."""

import numpy as np
import pytest
import zfit
from helpers import gauss, peaked

import zfit_semiparam as sp
from zfit_semiparam._export import templates


def test_a_sparse_workspace_fits_as_a_dense_one_does(rng, monkeypatch, tmp_path):
    signal = gauss(extended=zfit.Parameter("events", 50))
    histograms = [np.histogram(peaked(rng, 2000, 50), 50, (0, 1)) for _ in range(3)]
    fit = sp.fit_channels([sp.Channel(histogram, signal) for histogram in histograms])

    def best_fits():
        (measurement,) = fit.to_pyhf()["measurements"]
        line = fit.to_datacard(tmp_path).read_text().splitlines()[1]
        return [entry["inits"][0] for entry in measurement["config"]["parameters"]], line

    dense_values, dense_line = best_fits()
    monkeypatch.setattr(templates, "_SPARSE_FROM", 1)
    values, line = best_fits()
    assert values == pytest.approx(dense_values, rel=1e-6, abs=1e-6)
    assert line == dense_line
    assert float(line.split()[-1]) == pytest.approx(fit.poi.error, rel=0.03)
