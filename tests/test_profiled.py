"""The floating shape: what its waves and tilts achieve, and the solver's derivatives by them."""

import dataclasses

import numpy as np
import pytest
from helpers import UNIT, gauss
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import zfit_semiparam as sp
from zfit_semiparam._kernel.estimate import Estimate, Settings
from zfit_semiparam._density.profiled import profiled_shape
from zfit_semiparam._cells.sample import Sample
from zfit_semiparam._density.splines import free_splines
from zfit_semiparam._cells.transforms import choose_transforms
from zfit_semiparam._likelihood.components import density_of
from zfit_semiparam._likelihood.likelihood import Likelihood
from zfit_semiparam._likelihood.model import yields_only
from zfit_semiparam._toys.cases import CASES

X = np.linspace(0, 1, 2001)


def without_fluctuations(density, n):
    cumulative = integrate.cumulative_trapezoid(density, X, initial=0)
    return np.interp((np.arange(n) + 0.5) / n, cumulative / cumulative[-1], X)


def floating_shape(points, transfer=0):
    box = ((0.0, 1.0),) * points.shape[1]
    estimate = Estimate(Sample(points), Settings(box, choose_transforms(None, box)))
    return profiled_shape(estimate, transfer)


def test_waves_treat_every_place_more_alike_than_free_splines():
    control = without_fluctuations(np.ones_like(X), 4000)
    spacing = 2 * 1.06 * stats.iqr(special.logit(control)) / 1.34 * len(control) ** -0.2
    waves = floating_shape(control[:, None])
    x, masses = waves.base.grid.nodes[0], waves.base.values * waves.base.grid.volumes
    basis = free_splines(spacing * np.arange(-9, 10), special.logit(x.clip(1e-9, 1 - 1e-9)))
    splines = dataclasses.replace(waves, basis=basis, ridge=np.eye(len(basis)) / 4)

    def stretch(shape):
        """The length in y whose events would give the log-density the same variance."""
        centred = shape.basis - shape.basis @ masses[:, None]
        information = shape.penalty(np.zeros(len(centred)))[2]
        variance = (centred * np.linalg.solve(information, centred)).sum(axis=0)
        return 1 / (x * (1 - x) * (len(control) * variance + 1))[abs(x - 0.5) < 0.3]

    assert stretch(waves).mean() == pytest.approx(spacing, rel=0.1)
    assert np.ptp(stretch(waves)) < np.ptp(stretch(splines)) / 4


def test_a_control_far_smaller_than_the_data():
    sizes = {"n_events": 4000, "n_control": 400, "n_signal": 0, "n_toys": 1500}
    study = sp.toys(CASES[1].draw, gauss(), **sizes, seed=1, workers=1)
    assert study.pull_width.value == pytest.approx(1, abs=0.08)
    assert study.n_failed == 0


@pytest.mark.parametrize("power", [-1, 1])
def test_the_form_of_a_tilt_does_not_matter(power):
    """The exponential of a line alone would be off by 0.15 errors."""
    flat = without_fluctuations(np.ones_like(X), 100_000)
    tilted = without_fluctuations((0.85 + 0.3 * X) ** power, 100_000)
    fit = sp.fit(flat, gauss(), tilted, transfer=1)
    assert abs(fit.signal_yield) < 0.07 * fit.signal_yield_error


@pytest.mark.parametrize("transfer", [0, 1, 2])
def test_a_rebuilt_copy_keeps_its_tilts(rng, transfer):
    kde = sp.ProfiledKDE(rng.random(100), obs=UNIT, transfer=transfer)
    assert kde.copy(bandwidth=0.5)._shape.n_free_tilts == transfer


@settings(max_examples=12)
@given(seed=st.integers(0, 2**32 - 1), n_axes=st.integers(1, 2), transfer=st.integers(0, 2))
def test_derivatives_are_those_of_a_naive_sum(seed, n_axes, transfer):
    rng = np.random.default_rng(seed)
    shapes = [floating_shape(rng.beta(a, a, (100, n_axes)), transfer) for a in (5, 1)]
    model = yields_only([shapes[0]] * 2, shapes[1], [20.0, 30.0, 150.0]).with_parametric(
        1,
        lambda points, values: 1 + values * (points[:, 0] - 0.5),
        {"slope": (0.3, -2, 2)},
        np.array([1e-4]),
    )
    points, weights = rng.random((200, n_axes)), rng.uniform(0.5, 1.5, 200)
    likelihood = Likelihood(model, Sample(points, weights))

    def naive(x):
        parts = zip(model.components, model.slots, strict=True)
        intensity = model.yields(x) @ [density_of(part, x[slot])(points) for part, slot in parts]
        return model.yields(x).sum() - weights @ np.log(intensity) + likelihood.penalty(x)[0]

    x = model.padded(model.start) + rng.normal(0, 0.05, model.size)
    step = rng.normal(0, 1e-5, model.size)
    value, gradient, hessian = likelihood(x)
    assert value == pytest.approx(naive(x), rel=1e-12)
    assert 2 * gradient @ step == pytest.approx(naive(x + step) - naive(x - step), abs=1e-9)
    change = likelihood(x + step)[1] - likelihood(x - step)[1]
    np.testing.assert_allclose(2 * hessian @ step, change, atol=1e-9)
