"""Nothing that a blind fit gives out holds the signal."""

import json
import re
import warnings

import numpy as np
import pytest
import zfit
from helpers import UNIT, gauss, peaked
from matplotlib.text import Text

import zfit_semiparam as sp
from zfit_semiparam._report.encoding import decode

NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?")
DATA = peaked(np.random.default_rng(1), 30_000, 7777)


def numbers_in(value):
    """Every number in text, arrays, containers and public attributes."""
    if isinstance(value, str):
        return [float(number) for number in NUMBER.findall(value)]
    if isinstance(value, int | float | np.ndarray):
        return np.ma.filled(np.ravel(value).astype(float), np.nan).tolist()
    if hasattr(value, "__dict__"):
        value = [repr(value), *(v for name, v in vars(value).items() if not name.startswith("_"))]
    if isinstance(value, dict):
        value = list(value.values())
    return (
        [n for item in value for n in numbers_in(item)] if isinstance(value, list | tuple) else []
    )


def drawn_in(figure):
    texts = [text.get_text() for text in figure.findobj(Text)]
    lines = [line.get_xydata() for axes in figure.axes for line in axes.lines]
    shapes = [p.vertices for axes in figure.axes for c in axes.collections for p in c.get_paths()]
    return [texts, lines, shapes]


def everything_from(blind, path, control):
    """All the numbers that a fit prints, plots, warns, raises, writes or leaves in parameters."""
    mean, size = zfit.Parameter("mean", 0.34), zfit.Parameter("size", 100.0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        # Too narrow, so that a check has something to say of the peak.
        fit = sp.fit(DATA, gauss(mean=mean, width=0.019, extended=size), control, blind=blind)
        fit.save(path)
        content = json.loads(path.read_text())["content"]
        outputs = [fit, fit._repr_html_(), fit.to_dict(), [decode(v) for v in content.values()]]
        outputs += [fit.curves(), drawn_in(fit.plot()), drawn_in(fit.plot(lower="subtracted"))]
        outputs += [sp.load(path), float(mean.value()), float(size.value())]
    return fit, np.array(numbers_in([outputs, [str(warning.message) for warning in caught]]))


@pytest.mark.parametrize("control", [None, np.random.default_rng(2).random(20_000)])
def test_the_hidden_values_are_nowhere(tmp_path, control):
    fit, shown = everything_from(False, tmp_path / "open", control)
    blind, hidden = everything_from(True, tmp_path / "blind", control)
    secrets = [  # each with the precision to which the open fit prints it
        (fit.signal_yield, 0.5),
        (fit.components["background"].events.value, 0.5),
        (len(DATA), 0.5),
        (fit.curves().data.max(), 0.5),
        (fit.significance(), 0.005),
        (fit.parameters["mean"].value, 5e-6),
    ]
    assert all((abs(shown - value) <= precision).any() for value, precision in secrets)
    assert not any((abs(hidden - value) <= precision).any() for value, precision in secrets)
    assert blind.signal_yield_error == fit.signal_yield_error
    assert blind.expected_limits().tolist() == fit.expected_limits().tolist()
    assert sp.load(tmp_path / "blind").blind

    curves = blind.curves()
    centres = (curves.edges[1:] + curves.edges[:-1]) / 2
    assert np.isnan(curves.data[abs(centres - 0.35) < 0.06]).all()
    assert np.isfinite(curves.data[abs(centres - 0.35) > 0.08]).all()
    assert curves.binned_fit.tolist() == curves.binned_background.tolist()


def test_whatever_would_tell_the_signal_is_refused(tmp_path):
    fit = sp.fit(DATA, gauss(), blind=True)
    calls = "significance interval upper_limit profile covariance impacts bootstrap diagnostics "
    calls += "bandwidth_scan bias_study toys sweights to_pyhf to_hs3"
    for name in [*calls.split(), "result", "model", "background", "signals"]:
        with pytest.raises(sp.SemiparamError, match="blind"):
            getattr(fit, name)()
    for call in (
        lambda: fit.contour("signal_yield", "background_yield"),
        lambda: fit.to_datacard(tmp_path),
        lambda: fit.plot(summed="weighted"),
        lambda: fit.channels["channel_1"].sweights(),
        lambda: sp.fit(DATA, gauss(), blind=True, minimizer=zfit.minimize.Minuit()),
    ):
        with pytest.raises(sp.SemiparamError, match="blind"):
            call()


def test_a_blinded_interval_is_not_looked_at():
    outside = DATA[(DATA < 0.2) | (DATA > 0.5)]
    signal = gauss(UNIT)
    fits = [sp.fit(data, signal, blind=(0.2, 0.5)) for data in (DATA, outside)]
    assert fits[0].to_dict() == fits[1].to_dict()
    assert np.isnan(fits[0].curves(bins=10).data).tolist() == [2 <= i < 5 for i in range(10)]
