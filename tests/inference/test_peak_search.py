"""A fit's answer depends on the data and the limits, not on the starting values."""

import json
import warnings

import hypothesis
import numpy as np
import pytest
import zfit
from helpers import UNIT
from hypothesis import strategies as st
from scipy import special, stats

import zfit_semiparam as sp
from zfit_semiparam._background.bumps import find_bumps
from zfit_semiparam._cells.bins import Bins
from zfit_semiparam._cli.main import main

RANGE, EDGES = zfit.Space("m", 100, 160), np.linspace(0, 1, 201)
STARTS = [(125, 1.5), (128, 0.75), (121, 4.0), (140, 0.5)]


def falling(rng, size):
    return 100 + stats.truncexpon.rvs(2, scale=30, size=size, random_state=rng)


@pytest.fixture(scope="module")
def standard():
    rng = np.random.default_rng(1)
    return np.append(falling(rng, 20_000), rng.normal(125, 1.5, 3000))


def free(mean, width, name=""):
    return zfit.Parameter(f"mean{name}", mean), zfit.Parameter(f"width{name}", width)


class Logistic(zfit.pdf.ZPDF):
    _N_OBS, _PARAMS = 1, ("centre", "scale")

    @zfit.supports()
    def _unnormalized_pdf(self, x, params):
        return zfit.z.numpy.cosh((x[0] - params["centre"]) / params["scale"] / 2) ** -2


def template(mean, width):
    shift, smear = zfit.Parameter("shift", mean - 124, -20, 20), zfit.Parameter("smear", width)
    return sp.Template(
        np.random.default_rng(2).normal(124, 1, 5000), RANGE, shift=shift, smear=smear
    )


SIGNALS = {
    "formula": lambda *start: zfit.pdf.Gauss(*free(*start), obs=RANGE),
    "free tails": lambda *start: sp.FreeTails(zfit.pdf.Gauss(*free(*start), obs=RANGE)),
    "template": template,
}


@hypothesis.given(st.floats(0.3, 0.7), st.floats(0.008, 0.05), st.floats(0, 4), st.integers(0, 99))
def test_a_bump_is_found_where_it_was_put(mean, width, slope, seed):
    background = 2000 * np.exp(-slope * EDGES[1:])
    size = 30 * np.sqrt(2000 * np.exp(-slope * mean) * 4 * width * 200)
    expected = background + size * np.diff(special.ndtr((EDGES - mean) / width))
    counts = np.random.default_rng(seed).poisson(expected).astype(float)
    bump = find_bumps(Bins((EDGES,), counts), (0, 1))[0]
    assert bump.centre == pytest.approx(mean, abs=0.5 * width)
    assert (bump.width, bump.events) == pytest.approx((width, size), rel=0.4)


def test_a_strong_peak_has_no_side_lobes(rng):
    for _ in range(30):
        peak = np.diff(special.ndtr((EDGES - rng.uniform(0.4, 0.6)) / rng.uniform(0.01, 0.04)))
        bumps = find_bumps(Bins((EDGES,), rng.poisson(200 + 8000 * peak).astype(float)), (0, 1))
        assert sum(bump.sigmas > 4.8 for bump in bumps) == 1


@pytest.mark.parametrize("density", [np.exp(-3 * EDGES[1:]), 1 + (EDGES[1:] < 0.5)])
def test_slopes_and_steps_are_no_bumps(rng, density):
    bumps = find_bumps(Bins((EDGES,), rng.poisson(5000 * density).astype(float)), (0, 1))
    assert all(bump.sigmas < 5 for bump in bumps)


@pytest.mark.parametrize("with_control", [False, True])
@pytest.mark.parametrize("kind", SIGNALS)
def test_every_start_gives_one_yield(standard, rng, kind, with_control):
    data, control = np.histogram(standard, 120, (100, 160)), falling(rng, 20_000)
    fits = [sp.fit(data, SIGNALS[kind](*s), control if with_control else None) for s in STARTS]
    yields, error = [fit.signal_yield for fit in fits], fits[0].signal_yield_error
    assert all(fit.valid for fit in fits)
    assert np.ptp(yields) < 0.1 * error
    assert yields[0] == pytest.approx(3000, abs=2 * error)


def test_a_users_pdf_finds_its_peak(rng):
    data = np.append(falling(rng, 5000), rng.logistic(125, 1, 2000))
    centre, scale = free(130, 0.4)
    fit = sp.fit(data, Logistic(obs=RANGE, centre=centre, scale=scale))
    assert fit.signal_yield == pytest.approx(2000, abs=2 * fit.signal_yield_error)
    assert fit.parameters["width"].value == pytest.approx(1, abs=0.1)


def test_the_start_and_the_limits_choose_among_peaks(standard, rng):
    data = np.append(standard, rng.normal(145, 1.5, 600))

    def found(*mean):
        peak = zfit.pdf.Gauss(zfit.Parameter("mean", *mean), zfit.Parameter("width", 1), obs=RANGE)
        return round(sp.fit(data, peak).parameters["mean"].value)

    assert [found(130), found(141), found(133, 132, 150)] == [125, 145, 145]
    both = [zfit.pdf.Gauss(*free(m, 0.7, name), obs=RANGE) for m, name in ((129, "1"), (133, "2"))]
    assert [value for value, _ in sp.fit(data, both).yields] == pytest.approx([3000, 600], abs=150)


def test_weak_peaks_beside_a_strong_one(rng):
    truths = {120: 20_000, 127: 2500, 132: 1500}
    data = np.concatenate(
        [falling(rng, 30_000), *(rng.normal(m, 1.2, n) for m, n in truths.items())]
    )
    for offset, width in ((1.5, 0.5), (-2, 2.0)):
        peaks = [zfit.pdf.Gauss(*free(m + offset, width, str(m)), obs=RANGE) for m in truths]
        for (value, error), truth in zip(sp.fit(data, peaks).yields, truths.values(), strict=True):
            assert value == pytest.approx(truth, abs=3 * error)
            assert error < 200


def test_a_negative_start_gives_a_positive_width(standard):
    fit = sp.fit(standard, zfit.pdf.Gauss(*free(126, -1), obs=RANGE))
    assert fit.parameters["width"].value == pytest.approx(1.5, abs=0.15)


def test_channels_find_a_peak_that_none_shows_alone(rng):
    mean, width = free(131, 0.7)
    samples = [np.append(falling(rng, 2000), rng.normal(125, 1.5, 45)) for _ in range(12)]
    channels = [sp.Channel(data, zfit.pdf.Gauss(mean, width, obs=RANGE)) for data in samples]
    fit = sp.fit_channels(channels)
    assert fit.parameters["mean"].value == pytest.approx(125, abs=0.6)
    assert fit.signal_yield == pytest.approx(540, abs=2 * fit.signal_yield_error)


def test_no_hunting_without_a_clear_peak(rng):
    for _ in range(10):
        mean = zfit.Parameter("mean", 0.5, 0.05, 0.95)
        fit = sp.fit((rng.poisson(100, 200), EDGES), zfit.pdf.Gauss(mean, 0.005, obs=UNIT))
        assert fit.parameters["mean"].value == pytest.approx(0.5, abs=0.03)


def test_the_command_finds_the_peak(standard, tmp_path):
    np.savetxt(source := tmp_path / "events.csv", standard, header="m", comments="")
    flags = f"--branch m --range 100 160 --mean 128 --width 0.75 --json {tmp_path / 'fit.json'}"
    assert main(["fit", str(source), *flags.split()]) == 0
    assert json.loads((tmp_path / "fit.json").read_text())["signal_yield"] == pytest.approx(
        3000, abs=170
    )


@pytest.mark.parametrize(("mean", "width"), [(125, 0.6), (125, 0.15), (128, 0.75), (125, 4.0)])
def test_a_peak_that_the_background_took_voids_the_fit(standard, mean, width):
    with pytest.warns(
        sp.SemiparamWarning, match=r"peak of about \d+ events at 12[45].*width 1\.[456]"
    ):
        assert not sp.fit(standard, zfit.pdf.Gauss(mean, width, obs=RANGE)).valid


def test_a_scan_says_that_a_wider_peak_lies_there(standard):
    mass = zfit.Parameter("mass", 125)
    with pytest.warns(sp.SemiparamWarning, match="background has taken"):
        search = sp.scan(
            standard, zfit.pdf.Gauss(mass, 0.6, obs=RANGE), over=mass, values=[110, 125, 140]
        )
    assert search.valid.tolist() == [True, False, True]


def test_a_weak_peak_keeps_a_positive_width_and_is_told(rng):
    told = 0
    for _ in range(12):
        with warnings.catch_warnings(action="ignore", category=sp.SemiparamWarning):
            fit = sp.fit(falling(rng, 300), zfit.pdf.Gauss(*free(125, 1.5), obs=RANGE))
        assert not fit.parameters["width"].value <= 0
        told += any("determine" in problem for problem in fit.problems)
    assert told == 12


def test_an_undeclared_shoulder_is_named(rng):
    obs = zfit.Space("m", 5000, 5700)
    smooth = np.append(rng.normal(5280, 18, 2000), 5000 + rng.exponential(400, 7000))
    shoulder = 5235 - rng.gamma(1.2, 60, 4000) + rng.normal(0, 18, 4000)
    assert not sp.fit(smooth, zfit.pdf.Gauss(*free(5280, 18), obs=obs)).problems
    with pytest.warns(sp.SemiparamWarning, match=r"shoulder at 52[2-5]"):
        sp.fit(np.append(smooth, shoulder), zfit.pdf.Gauss(*free(5280, 18), obs=obs))


def test_a_simulation_may_rise_towards_a_limit(rng):
    def line(size):
        return np.append(rng.normal(130, 2, size), 100 + rng.exponential(5, size))

    data = np.append(line(5000), rng.uniform(100, 160, 3000))
    fit = sp.fit(data, sp.Template(line(50_000), RANGE))
    assert fit.valid
    assert fit.signal_yield == pytest.approx(10_000, abs=2 * fit.signal_yield_error)
