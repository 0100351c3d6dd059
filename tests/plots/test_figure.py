"""What the fit's figure shows, and where."""

import matplotlib.pyplot as plt
import mplhep
import numpy as np
import pytest
import zfit
from helpers import gauss, peaked

import zfit_semiparam as sp

STYLES = {"default": {}, "ATLAS": mplhep.style.ATLAS, "LHCb": mplhep.style.LHCb2}


@pytest.fixture(scope="module")
def rising():
    """Its data fill the corner in which the legend stands."""
    rng = np.random.default_rng(5)
    return sp.fit(peaked(rng, 3000, 80, lambda r, n: r.beta(2, 1, n)), gauss(), window=(0.29, 0.41))


def texts(panel):
    return " ".join(text.get_text() for text in panel.texts).replace("\n", " ")


def points_of(panel):
    return panel.containers[0].lines[0].get_xydata()


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_nothing_covers_the_data(rising, style, log):
    with plt.style.context(STYLES[style]):
        figure = rising.plot(log=log, experiment=None if style == "default" else style)
        figure.draw_without_rendering()
        top, curves = figure.axes[0], rising.curves()
        tips = np.c_[
            (curves.edges[1:] + curves.edges[:-1]) / 2, curves.data + curves.data_errors[1]
        ]
        x, y = top.transData.transform(tips).T
        for artist in (top.get_legend(), *top.texts):
            box = artist.get_window_extent()
            assert not ((box.x0 < x) & (x < box.x1) & (y > box.y0)).any()
        assert y.max() < top.bbox.y1
    assert (style in texts(top)) == (style != "default")
    assert "TeV" not in texts(top)
    assert "Simulation" not in texts(top)


def test_band_and_window_are_drawn(rising):
    top, bottom = rising.plot().axes
    curves = rising.curves()
    (band,) = (own for own in top.collections if own.get_label() == "background ± 1σ")
    assert set(band.get_paths()[0].vertices[:, 1]) == set(curves.band.ravel())
    for panel in (top, bottom):
        lines = [line.get_xdata()[0] for line in panel.lines if line.get_label() == "window"]
        assert lines == [0.29, 0.41]


def test_subtracted_data_add_up_to_the_signal(rising):
    _, bottom = rising.plot(lower="subtracted").axes
    assert points_of(bottom)[:, 1].sum() == pytest.approx(rising.signal_yield, abs=1)
    assert len(rising.plot(lower=None).axes) == 1


def test_given_axes(rising):
    figure, grid = plt.subplots(2, 2)
    assert rising.plot(ax=grid[:, 1]) is figure
    assert rising.plot(ax=grid[0, 0], labels="m [GeV]") is figure
    assert plt.get_fignums() == [figure.number]
    assert [panel.has_data() for panel in figure.axes] == [True, True, False, True]
    assert (grid[0, 0].get_xlabel(), grid[1, 1].get_ylabel()) == ("m [GeV]", "pull")
    assert points_of(grid[0, 0])[:, 1].sum() == 3080


def test_logarithmic_axes_end_near_the_data(rng):
    obs = zfit.Space("m", 2, 12)
    data = np.append(rng.uniform(2, 12, 20_000), rng.normal(3.097, 0.003, 5000))
    fit = sp.fit(data, gauss(obs, 3.097, 0.003), window="auto")
    top = fit.plot(log=True, log_x=True).axes[0]
    heights, (lower, upper) = points_of(top)[:, 1], top.get_ylim()
    assert heights.min() / 5 < lower < heights.min() < heights.max() < upper < 3 * heights.max()
    assert (top.get_xscale(), top.get_xlim()) == ("log", pytest.approx((2, 12)))


def test_a_warning_appears_on_its_own_channel(rng):
    sample = rng.random(3000)
    controls = {"sound": sample, "cut": sample[np.abs(sample - 0.35) > 0.1]}
    channels = [sp.Channel(peaked(rng, 1000, 50), gauss(), c, name=n) for n, c in controls.items()]
    with pytest.warns(sp.SemiparamWarning, match="cut: "):
        fit = sp.fit_channels(channels)
    sound, cut, *_ = fit.plot().axes
    assert texts(sound) == "FIT NOT VALID"
    assert texts(cut).startswith("FIT NOT VALID The control sample has no")
    assert "cut: The control" in texts(fit.plot(summed=True).axes[0])


def test_a_peak_in_the_control_appears(rng):
    fit = sp.fit(peaked(rng, 2000, 200), gauss(), peaked(rng, 2000, 100))
    assert "control peaks under the signal" in texts(fit.plot().axes[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": "ratio"}, "'pulls', 'subtracted' or None"),
        ({"ax": "left"}, "matplotlib axes"),
        ({"experiment": "UA1"}, "atlas, cms"),
        ({"log_x": True}, "above zero"),
        ({"space": "logit"}, "'original' or 'transformed'"),
        ({"labels": {"mass": "m"}}, "mass"),
    ],
)
def test_bad_options(rising, options, message):
    with pytest.raises(sp.SemiparamError, match=message):
        rising.plot(**options)
    assert not plt.get_fignums()


def test_a_lower_panel_needs_axes(rising):
    with pytest.raises(sp.SemiparamError, match="needs 2"):
        rising.plot(ax=plt.gca(), lower="subtracted")
