"""CMS open data (T. McCauley, CC0), against parametric reference fits."""

import pytest
import zfit
from helpers import gauss

import zfit_semiparam as sp


@pytest.mark.parametrize(
    ("options", "reference", "error"),
    [
        ({"method": "kde"}, 344, 43),
        ({"method": "profiled"}, 344, 43),
        ({"window": (3.55, 3.8)}, 323, 40),
    ],
)
def test_psi_2s(shared, options, reference, error):
    obs = zfit.Space("M", 3.35, 4.35)
    data, control = (
        sp.read_root(shared / "cms_dimuon_2010.root", obs, cut=f"Q1*Q2 {sign} 0") for sign in "<>"
    )
    assert (data.num_entries, control.num_entries) == (4019, 2448)
    fit = sp.fit(
        data,
        gauss(obs, 3.69, 0.04, float_mean=True, float_width=True),
        None if "window" in options else control,
        **options,
    )
    assert fit.signal_yield == pytest.approx(reference, abs=error)
    assert fit.parameters["mean"].value == pytest.approx(3.678, abs=0.003)
    assert fit.parameters["width"].value == pytest.approx(0.0425, abs=0.005)
    assert fit.diagnostics().passed


@pytest.mark.parametrize(
    ("cut", "contaminated"), [("Q1*Q2>0", True), ("Q1*Q2>0 && isoTrack1>3 && isoTrack2>3", False)]
)
def test_z_control(shared, cut, contaminated):
    obs = zfit.Space("M", 60, 120)
    data, control = (
        sp.read_root(shared / "cms_zee_2011.root", obs, cut=text) for text in ("Q1*Q2<0", cut)
    )
    signal = zfit.pdf.Voigt(
        zfit.Parameter("mass", 91, 80, 100), zfit.Parameter("width", 2, 0.1, 10), 1.25, obs=obs
    )
    assert ("contaminated" in str(sp.fit(data, signal, control))) == contaminated
