"""The likelihood and its derivatives, against naive sums and differences."""

import numpy as np
import pytest
import zfit
from helpers import SQUARE, UNIT, gauss, histogram_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from zfit_semiparam import Channel
from zfit_semiparam._exceptions import silenced
from zfit_semiparam._inference.procedure import solve
from zfit_semiparam._zfit.translation import Translation

EDGES = np.linspace(0, 1, 21) ** 1.3


def two_channels(rng, kind, transfer):
    """With a simulated and a parametric signal, a curved yield and a constraint."""
    space, rate, efficiency = (
        SQUARE if kind == "plane" else UNIT,
        zfit.Parameter("r", 30),
        zfit.Parameter("e", 1),
    )
    size = zfit.ComposedParameter(
        "n", lambda r, e: r * e, params=[rate, efficiency], unpack_params=True
    )
    peak = gauss(mean=0.6, width=0.1, float_mean=True, float_width=True, extended=size)
    weights = rng.uniform(0.5, 1.5, 200)
    data, weights = (
        (histogram_of(rng.random(200), EDGES), None)
        if kind == "bins"
        else (rng.random((200, space.n_obs)), weights)
    )
    simulated, control = (rng.beta(a, a, (100, space.n_obs)) for a in (5, 1))
    channels = {
        "a": Channel(data, simulated, control, obs=space, weights=weights, transfer=transfer),
        "b": Channel(rng.random(150), peak, rng.random(100)),
    }
    constraint = zfit.constraint.GaussianConstraint(efficiency, observation=1, sigma=0.1)
    translation = Translation(channels, constraint)
    return solve(translation.model, translation.samples)


@pytest.mark.parametrize("kind", ["events", "bins", "plane"])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32 - 1), transfer=st.integers(0, 2))
def test_derivatives_are_those_of_a_naive_sum(kind, seed, transfer):
    rng = np.random.default_rng(seed)
    with silenced():
        solution = two_channels(rng, kind, transfer)
    likelihood, model = solution.likelihood, solution.model

    def naive(x):
        total = likelihood.penalty(x)[0]
        for channel in model.channels:
            data, yields = solution.samples[channel.sample], model.events(channel.components, x)
            densities = [own.shape.density(x[model.slot(own.shape)]) for own in channel.components]
            if hasattr(data, "edges"):
                fine = np.linspace(EDGES[:-1], EDGES[1:], 2001).T
                values = yields @ [density(fine.reshape(-1, 1)) for density in densities]
                counts, expected = (
                    data.counts,
                    integrate.trapezoid(values.reshape(fine.shape), fine),
                )
            else:
                counts = data.shares * data.total
                expected = yields @ [density(data.points) for density in densities]
            total += (yields.sum() - counts @ np.log(expected)) / data.typical_weight
        return total

    scale = np.ones(model.size)
    scale[: len(model.names)] = np.abs(model.start) / 10
    x = model.padded(model.start) + rng.normal(0, 0.02, model.size) * scale
    step = rng.normal(0, 1e-5, model.size) * scale
    value, gradient, hessian = likelihood(x)
    assert value == pytest.approx(naive(x), abs=1e-4)
    assert 2 * gradient @ step == pytest.approx(naive(x + step) - naive(x - step), abs=1e-8)
    change = likelihood(x + step)[1] - likelihood(x - step)[1]
    np.testing.assert_allclose(2 * hessian @ step * scale, change * scale, atol=2e-8)
