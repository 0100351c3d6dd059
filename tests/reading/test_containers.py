"""Samples and histograms that come in memory."""

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
import zfit

import zfit_semiparam as sp
from zfit_semiparam._reading.arrays import to_control, to_observed
from zfit_semiparam._reading.spectra import read_spectrum

X = zfit.Space("x", 0, 1)
PAIRS = [[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]]


@pytest.mark.parametrize(
    "lists",
    [ak.Array(PAIRS), ak.to_regular(PAIRS), ak.Array({"x": PAIRS}), ak.Array([*PAIRS, []])],
    ids=["lists", "regular", "record", "jagged"],
)
def test_lists_that_happen_to_be_equally_long(lists):
    for sample in (to_observed(lists, X, None), to_control(lists, X, "control")):
        assert sample.points.tolist() == [[0.1], [0.2], [0.3], [0.4], [0.5], [0.6]]


def test_effective_size_of_a_th1_with_negative_weights(tmp_path, rng):
    weights = rng.choice([1.0, -1.0], 2000, p=[0.65, 0.35])
    with uproot.recreate(tmp_path / "control.root") as file:
        file["h"] = hist.Hist.new.Reg(200, 0, 1).Weight().fill(rng.random(2000), weight=weights)
    control = to_control(read_spectrum(f"{tmp_path}/control.root:h"), X, "control")
    assert (control.counts < 0).any()
    expected = weights.sum() ** 2 / np.sum(weights**2)
    assert control.effective_size == pytest.approx(expected)
    assert control.as_sample().effective_size == pytest.approx(expected)


@pytest.mark.parametrize("label", ["peak", "7"])
def test_a_th1_with_only_some_bins_labelled(tmp_path, label):
    writing = uproot.writing.identify
    labels = writing.to_THashList([writing.to_TObjString(label)])
    axis = writing.to_TAxis("xaxis", "m", 3, 0.0, 6.0, fLabels=labels)
    counts = np.array([1.0, 10, 11, 12, 2])
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = writing.to_TH1x("h", "", counts, 36, 33, 33, 0, 0, None, axis)
    with uproot.open(tmp_path / "h.root") as file:
        for spectrum in (sp.read(tmp_path / "h.root"), sp.read(file["h"])):
            assert spectrum.axes[0].edges.tolist() == [0, 2, 4, 6]
            assert spectrum.values(flow=True).tolist() == counts.tolist()
            assert spectrum.variances().tolist() == [10, 11, 12]
