"""A fit's record holds all that is printed, and a panel only its own channel's warnings."""

import pickle
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
import zfit
from helpers import gauss, peaked

import zfit_semiparam as sp
from zfit_semiparam._report.summary import figure_notes


@pytest.fixture(scope="module")
def fit():
    """Only the second channel's window misses its signal, and only the third's control is off."""
    rng = np.random.default_rng(1)
    channels = [
        sp.Channel(peaked(rng, 1000, 40), gauss(), rng.random(1000), name="sound"),
        sp.Channel(peaked(rng, 1000, 40), gauss(), window=(0.36, 0.45), name="narrow"),
        sp.Channel(peaked(rng, 1000, 40), gauss(), rng.beta(1, 1.5, 1000), name="tilted"),
    ]
    with warnings.catch_warnings(action="ignore", category=sp.SemiparamWarning):
        return sp.fit_channels(channels)


def notes_on(figure):
    """The text on each upper panel, on one line."""
    return [" ".join(" ".join(t.get_text() for t in top.texts).split()) for top in figure.axes]


def test_each_panel_shows_its_own_warnings_only(fit):
    side_by_side = notes_on(fit.plot(lower=None))
    one_by_one = [notes_on(channel.plot(lower=None))[0] for channel in fit.channels.values()]
    for notes in (side_by_side, one_by_one):
        assert ["inside the window" in text for text in notes] == [False, True, False]
        assert ["control and data differ" in text for text in notes] == [False, False, True]
    (summed,) = notes_on(fit.plot(lower=None, summed=True))
    assert "narrow: Only" in summed
    assert "tilted: Away" in summed


def test_a_channels_name_may_start_with_anothers(fit):
    first, second, _ = fit._record.channels
    record = replace(
        fit._record,
        channels=[replace(first, name="a"), replace(second, name="a: b")],
        problems=["a: One.", "a: b: Two.", "Both: three."],
        diagnostics=None,
    )
    assert figure_notes(record, "a") == ["One.", "Both: three."]
    assert figure_notes(record, "a: b") == ["Two.", "Both: three."]


def test_the_record_alone_gives_the_table_without_zfit(fit):
    script = (
        "import pickle, sys; from zfit_semiparam._report.summary import fit_dict, fit_layout;"
        "record = pickle.load(sys.stdin.buffer); assert 'zfit' not in sys.modules;"
        "pickle.dump((fit_dict(record), fit_layout(record)), sys.stdout.buffer)"
    )
    record = pickle.dumps(fit._record)
    done = subprocess.run([sys.executable, "-c", script], input=record, capture_output=True)
    assert pickle.loads(done.stdout) == (fit.to_dict(), fit._layout())
    assert len(record) < 8000  # which one sample alone would take


def test_changing_what_a_result_gave_does_not_change_it(fit):
    fit.to_dict()["channels"]["sound"]["data"]["events"] = 0
    assert fit.to_dict()["channels"]["sound"]["data"]["events"] == 1040


def test_nothing_on_a_result_calls_zfits_minimiser(rng, monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise AssertionError("zfit's minimiser was called")

    monkeypatch.setattr(zfit.minimize.Minuit, "minimize", refuse)
    fit = sp.fit(np.histogram(peaked(rng, 1000, 100), 50, (0, 1)), gauss())
    assert fit.to_dict()["valid"]
    assert fit.plot().axes
    assert fit.to_pyhf()["channels"]
    assert fit.to_hs3()["distributions"]
    assert fit.to_datacard(tmp_path).exists()
    with pytest.raises(AssertionError, match="minimiser was called"):
        _ = fit.result
