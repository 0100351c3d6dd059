"""The background of the data themselves."""

import hist
import numpy as np
import pytest
import zfit
from helpers import UNIT, gauss
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import zfit_semiparam as sp
from zfit_semiparam._background import averaging
from zfit_semiparam._background.local import Roughness
from zfit_semiparam._background.series import FAMILIES, members_of

EDGES = np.linspace(0, 1, 251)
X = (EDGES[1:] + EDGES[:-1]) / 2


def spectrum(counts, edges=EDGES):
    return hist.Hist(hist.axis.Variable(edges, name="x"), data=np.asarray(counts, float))


def scaled(density, size):
    return size * density / density.sum()


def peak(mean, width):
    return np.diff(stats.norm.cdf(EDGES, mean, width))


def error_with_known_shape(background, signal):
    slopes = np.array([signal, background])
    return np.sqrt(np.linalg.inv(slopes / background @ slopes.T)[0, 0])


def test_weights_are_marginal_likelihoods(rng):
    members, n_cells, n_local = members_of(8), 30, 4
    design = 0.3 * rng.normal(size=(8 * len(FAMILIES) + n_local + 1, n_cells))
    seen, local = design[0] + rng.normal(size=n_cells), design[-n_local - 1 : -1]
    rows = np.vstack((design, seen))
    roughness = Roughness(np.diff(np.eye(n_local), axis=0), np.full(3, 2.0), np.eye(n_local))
    parts = [averaging._marginalised(rows @ rows.T, len(design), own) for own in (None, roughness)]
    noise = np.eye(n_cells) + averaging.LEVEL_WIDTH**2 * np.outer(design[-1], design[-1])
    logs = np.empty((2, len(members.families)))
    for i, extra in enumerate((0, local.T @ np.linalg.solve(roughness.matrix(), local))):
        for j, (family, widths) in enumerate(zip(*members, strict=True)):
            terms = design[8 * family : 8 * family + 8] * widths[:, None]
            logs[i, j] = stats.multivariate_normal.logpdf(seen, cov=noise + extra + terms.T @ terms)
    logs[1] += averaging._ODDS
    expected = np.maximum(np.exp(logs - logs.max()) - averaging._NEGLIGIBLE, 0)
    assert np.count_nonzero(expected[1]) > 10
    np.testing.assert_allclose(
        averaging._weights(parts, members), expected / expected.sum(), atol=1e-8
    )


@pytest.mark.parametrize(
    ("density", "loosest"),
    [
        ((X + 0.3) ** -4, 1.15),
        (X**1.5 * (1 - X) ** 2, 1.15),
        (np.exp(-X) * (1 + special.expit((0.15 - X) / 0.01)), 1.25),
        (np.exp(-X) + 30 * peak(0.2, 0.005) + 200 * peak(0.8, 0.004), 1.25),
    ],
    ids=["power", "thresholds", "edge", "lines"],
)
def test_nearly_as_tight_as_the_true_shape_and_unbiased(density, loosest):
    background, signal = scaled(density, 1e6), peak(0.5, 0.015)
    ideal = error_with_known_shape(background, signal)
    fit = sp.fit(spectrum(np.round(background + 3 * ideal * signal)), gauss(mean=0.5, width=0.015))
    assert 1 < fit.signal_yield_error / ideal < loosest
    assert fit.signal_yield == pytest.approx(3 * ideal, abs=0.25 * ideal)


def test_the_error_is_smooth_in_the_position(rng):
    data = spectrum(rng.poisson(scaled((X + 0.2) ** -5, 1e7)))
    errors = [sp.fit(data, gauss(mean=m)).signal_yield_error for m in np.arange(0.2, 0.35, 0.01)]
    assert np.abs(np.diff(np.log(errors), 2) / 2).max() < 0.03


@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**32 - 1),
    size=st.sampled_from([300, 1e4, 1e7]),
    origin=st.floats(-1e3, 1e3),
    unit=st.sampled_from([1e-2, 1.0, 1e4]),
)
def test_the_observables_origin_and_unit_do_not_matter(seed, size, origin, unit):
    counts = np.random.default_rng(seed).poisson(
        scaled(np.exp(-3 * X), size) + 30 * peak(0.4, 0.02)
    )
    edges = origin + unit * EDGES
    signal = gauss(zfit.Space("x", edges[0], edges[-1]), origin + 0.4 * unit, 0.02 * unit)
    moved, plain = (
        sp.fit(spectrum(counts, edges), signal),
        sp.fit(spectrum(counts), gauss(mean=0.4)),
    )
    assert moved.signal_yield == pytest.approx(
        plain.signal_yield, abs=0.1 * plain.signal_yield_error
    )
    assert moved.signal_yield_error == pytest.approx(plain.signal_yield_error, rel=0.03)


def test_missing_tails_show_as_a_bad_fit(rng):
    """A background that followed the tails would lose a sixth of the yield."""
    signal = 0.8 * peak(0.5, 0.015) + 0.2 * peak(0.5, 0.0375)
    data = spectrum(rng.poisson(scaled(np.exp(-X), 5000) + 1e4 * signal))
    with pytest.warns(sp.SemiparamWarning):
        fit = sp.fit(data, gauss(mean=0.5, width=0.015, float_mean=True, float_width=True))
    assert fit.signal_yield > 9200


@pytest.mark.parametrize(("mean", "width"), [(0.53, 0.015), (0.54, 0.03), (0.5, 0.06)])
def test_a_strong_peak_is_found_from_a_poor_start(rng, mean, width):
    data = spectrum(rng.poisson(scaled(np.exp(-X), 2e4) + 1e5 * peak(0.5, 0.015)))
    fit = sp.fit(data, gauss(mean=mean, width=width, float_mean=True, float_width=True))
    assert fit.signal_yield == pytest.approx(1e5, abs=1200)
    assert fit.signal_yield_error < 350


def test_the_background_does_not_take_a_broad_peak(rng):
    means = scaled(2 - X, 9000) + 16_000 * peak(0.5, 0.08)
    for _ in range(5):
        signal = gauss(mean=0.5, width=0.08, float_width=True)
        fit = sp.fit(spectrum(rng.poisson(means)), signal)
        assert abs(fit.signal_yield - 16_000) < 3.5 * fit.signal_yield_error < 1500


def test_a_long_tailed_signal_on_a_steep_spectrum(rng):
    """Its central 68%, three times over, would be more than the range."""
    data = spectrum(rng.poisson(scaled((X + 0.15) ** -5 * (1.7 - X) ** 10, 3e7)))
    signal = zfit.pdf.CrystalBall(0.5, 0.04, 0.4, 1.5, obs=UNIT)
    fit = sp.fit(data, signal)
    assert fit.valid
    assert abs(fit.signal_yield) < 3 * fit.signal_yield_error


def test_rounded_values_are_no_misfit(rng):
    assert sp.fit(np.round(rng.random(5000), 2), gauss()).valid


def test_events_where_the_base_is_zero(rng):
    data = np.r_[0.36 + 0.64 * rng.random(2000), rng.normal(0.35, 0.02, 100)]
    background = sp.Background(base=zfit.pdf.Uniform(0.36, 1.0, obs=UNIT))
    with pytest.warns(sp.SemiparamWarning, match="base is zero"):
        sp.fit(data, gauss(), background=background)
