"""Combine's documented morphing finds our result in the files of a card."""

import re

import exported_fits as fits
import numpy as np
import pytest
import uproot
import zfit
from cards import Card
from helpers import gauss, peaked
from hypothesis import given
from hypothesis import strategies as st

import zfit_semiparam as sp
from zfit_semiparam._export.modes import Modes, near_best_fit
from zfit_semiparam._export.names import Names


def assert_same_result(fit, folder):
    card = Card(fit.to_datacard(folder))
    assert card.fit() == pytest.approx(tuple(fit.poi), abs=0.03 * fit.poi.error)
    return card


@pytest.mark.parametrize(
    "make",
    [
        fits.control,
        fits.known_and_shared,
        fits.leakage,
        fits.constrained_yields,
        fits.shifted_template,
        fits.free_tails,
        fits.floating_base,
    ],
)
def test_it_gives_our_result(make, rng, tmp_path):
    assert_same_result(make(rng), tmp_path)


@pytest.mark.parametrize(
    ("source", "mean", "width"),
    [
        ("atlas_hgg_opendata.root:data_36fb", 124.73, 1.39),
        ("atlas_dijet_139fb.root:data", 3000, 90),
    ],
)
def test_real_spectra(shared, tmp_path, source, mean, width):
    data = sp.read(f"{shared}/spectra/{source}")
    edges = data.axes[0].edges
    fit = sp.fit(data, gauss(zfit.Space("m", edges[0], edges[-1]), mean, width))
    assert_same_result(fit, tmp_path)
    with uproot.open(tmp_path / "shapes.root") as file:
        np.testing.assert_allclose(file["channel_1/data_obs"].to_numpy()[1], edges)


def test_the_nominal_lies_near_the_fit(shared, tmp_path):
    data = sp.read(f"{shared}/spectra/atlas_dijet_139fb.root:data")
    fit = sp.fit(data, gauss(zfit.Space("m", *data.axes[0].edges[[0, -1]]), 1600, 48))
    card = assert_same_result(fit, tmp_path)
    assert card(np.array(list(card.starts.values()))) < 500


@given(st.integers(0, 1000), st.floats(-0.2, 0.2))
def test_moving_the_nominal_keeps_the_force_on_the_parameter_of_interest(seed, miss):
    rng = np.random.default_rng(seed)
    shapes = [Modes(rng.uniform(1, 14, n), *rng.normal(size=(2, n)), {}) for n in (2, 5)]
    before, after = (
        sum(own.correlations @ (own.pulls / own.widths) for own in listed)
        for listed in (shapes, near_best_fit(shapes, miss))
    )
    assert after == pytest.approx(before + miss, abs=1e-9)


def test_names_cannot_break_a_card_or_a_path(rng, tmp_path):
    folder = tmp_path / "a b:c" / "ψ"
    card = assert_same_result(fits.awkward_names(rng), folder)
    written = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert written == {folder / "datacard.txt", folder / "shapes.root"}
    assert list(card.data) == ["exp", "a_b_c"]
    assert {"psi_2S_MASS", "B_plus", "B_minus", "data_obs_"} < {name for _, name in card.processes}
    assert card.nuisances[:2] == ["r_", "pkmax"]


@given(st.lists(st.text() | st.sampled_from(["r", "r_", "r__", "a", "a_2", "a "]), max_size=8))
def test_any_names_become_distinct_identifiers(wanted):
    names = list(map(Names("r|shapes.*"), wanted))
    assert len(set(names)) == len(names)
    for name in names:
        assert re.fullmatch("(?!r$|shapes|.*__)[A-Za-z][A-Za-z0-9_]*", name)


def test_a_frozen_width_is_told(rng, tmp_path):
    fit = fits.on_a_formula(gauss(float_width=True), peaked(rng, 3000, 300), binned=True)
    with pytest.warns(sp.SemiparamWarning, match="the card gives .* width is frozen") as caught:
        value, error = Card(fit.to_datacard(tmp_path)).fit()
    assert f"gives {value:.0f} ± {error:.0f}," in str(caught[0].message)


def test_nothing_is_written_after_bad_input(rng, tmp_path):
    data = peaked(rng, 500, 100)
    (tmp_path / "file").write_text("mine")
    fit = fits.on_a_formula(gauss(), data, binned=True)
    for folder, message in ((tmp_path / "file" / "card", "is a file"), (None, "path of a folder")):
        with pytest.raises(sp.SemiparamError, match=message):
            fit.to_datacard(folder)
    fit = fits.on_a_formula(gauss(float_mean=True), data, binned=True, poi="mean")
    with pytest.raises(sp.SemiparamError, match="changes a shape"):
        fit.to_datacard(tmp_path / "card")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
