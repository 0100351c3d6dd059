import json

import numpy as np
import pytest
import zfit
from helpers import gauss, peaked

import zfit_semiparam as sp


def test_summary_and_dict(case_fit):
    text = str(case_fit)
    assert text.startswith(f"Signal yield: {case_fit.parameters['signal_yield']}")
    assert "local" in text
    assert "shape_" not in text
    assert "WARNING" not in text
    content = json.loads(json.dumps(case_fit.to_dict(), allow_nan=False))
    assert (content["format_version"], content["signal_yield"]) == (3, case_fit.signal_yield)


def test_labels_are_escaped_in_jupyter(rng):
    signal = gauss(extended=zfit.Parameter("<script>", 10))
    page = sp.fit(peaked(rng, 300, 30), signal, rng.random(300), method="kde")._repr_html_()
    assert "<table>" in page
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_failed_fit_shows_no_number(rng):
    twins = [gauss(), gauss()]  # only the sum of their yields is determined
    with pytest.warns(sp.SemiparamWarning, match="invalid"):
        fit = sp.fit(peaked(rng, 500, 50), twins, rng.random(500), method="kde")
    assert np.isnan(fit.signal_yield)
    assert str(fit).startswith("FIT FAILED")
    assert fit.to_dict()["signal_yield"] is None
    with pytest.raises(sp.SemiparamError, match="invalid"):
        fit.upper_limit()


@pytest.mark.parametrize("space", ["original", "transformed"])
def test_plot_shows_the_fit(case_fit, space):
    top, bottom = case_fit.plot(space=space, bins=40, labels="m [GeV]").axes
    curve = next(line for line in top.lines if line.get_label() == "fit")
    width = np.ptp(bottom.get_xlim()) / 40
    assert np.trapezoid(curve.get_ydata(), curve.get_xdata()) / width == pytest.approx(
        1000, rel=0.02
    )
    assert ("GeV" in top.get_ylabel()) == (space == "original")
    assert bottom.get_ylim() == (-3.5, 3.5)
