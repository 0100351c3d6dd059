"""Real spectra, against parametric reference fits; docs/validation.md credits the data."""

import hist
import numpy as np
import pytest
import uproot
import zfit
from helpers import gauss

import zfit_semiparam as sp


def spectrum(shared, source, limits):
    """The whole bins of a histogram within these limits."""
    with uproot.open(f"{shared}/spectra/{source}") as stored:
        counts, edges = stored.to_numpy()
    (kept,) = np.nonzero((edges >= limits[0]) & (edges <= limits[1]))
    return hist.Hist(
        hist.axis.Variable(edges[kept], name="x"), data=counts[kept[:-1]].astype(float)
    )


def space_of(histogram):
    return zfit.Space("x", *histogram.axes[0].edges[[0, -1]])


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
    with pytest.warns(sp.SemiparamWarning, match="heavier tail on the left"):  # it radiates
        fit = sp.fit(data, signal, control)
    assert ("contaminated" in str(fit)) == contaminated


@pytest.mark.parametrize(("mean", "width"), [(3.095, 0.035), (3.68, 0.04), (9.45, 0.1)])
def test_split_halves_of_the_dimuons_hold_no_signal(shared, rng, mean, width):
    obs = zfit.Space("M", 2, 12)
    masses = sp.read_root(shared / "cms_dimuon_2010.root", obs, cut="Q1*Q2<0").numpy()[:, 0]
    halves = (rng.random(len(masses)) < 0.5 for _ in range(12))
    fits = [sp.fit(masses[half], gauss(obs, mean, width), masses[~half]) for half in halves]
    assert all(fit.valid for fit in fits)
    assert np.mean([fit.significance() ** 2 for fit in fits]) < 2.5


@pytest.mark.parametrize(
    ("limits", "mean", "width"), [((1400, 1520), 1461.4, 0.85), ((560, 680), 609.5, 0.65)]
)
def test_split_halves_of_a_gamma_spectrum_hold_no_signal(shared, rng, limits, mean, width):
    whole = spectrum(shared, "hpge_gamma.root:cave_background", limits)
    signal, sigmas = gauss(space_of(whole), mean, width), []
    for _ in range(8):
        data, control = whole.copy(), whole.copy()
        data[:] = rng.binomial(whole.values().astype(int), 0.5)
        control[:] = whole.values() - data.values()
        sigmas.append(sp.fit(data, signal, control).significance())
    assert np.mean(np.square(sigmas)) < 3


def test_the_higgs_boson_in_atlas_diphotons(shared):
    data = spectrum(shared, "atlas_hgg_opendata.root:data_36fb", (100, 160))
    fit = sp.fit(data, gauss(space_of(data), 124.73, 1.39), window="auto")
    assert abs(fit.signal_yield - 1037) < fit.signal_yield_error < 200
    assert fit.valid


def test_the_cobalt_line(shared):
    data = spectrum(shared, "hpge_gamma.root:pottery", (1322, 1343))
    signal = gauss(space_of(data), 1333, 0.8, float_mean=True, float_width=True)
    fit = sp.fit(data, sp.FreeTails(signal), window="auto")
    assert fit.poi == pytest.approx((8323, 92), abs=46)
    assert fit.parameters["mean"].value == pytest.approx(1333.06, abs=0.02)


def test_four_leptons_beside_the_z(shared):
    obs = zfit.Space("M", 70, 181)
    fit = sp.fit(
        sp.read_root(shared / "spectra" / "cms_h4l.root", obs),
        gauss(obs, 125, 2),
        window=(119, 131),
    )
    assert 2 < fit.significance() < 4


def test_eight_diphoton_categories_share_a_rate(shared):
    obs, rate = zfit.Space("mass", 100, 160), zfit.Parameter("rate", 1.0)
    source = shared / "spectra" / "cms_hgg_2011_unbinned.root"
    channels = [
        sp.Channel(
            sp.read_root(source, obs, cut=f"cat == {i}"),
            gauss(obs, 125, 1.5, extended=rate),
            window="auto",
        )
        for i in range(8)
    ]
    fit = sp.fit_channels(channels, poi=rate)
    assert fit.valid
    assert sum(own["data"]["events"] for own in fit.to_dict()["channels"].values()) == 8057
    assert abs(fit.significance()) < 3
    assert fit.signal_yield == pytest.approx(8 * fit.poi.value)
