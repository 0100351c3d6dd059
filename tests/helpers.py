"""Samples, signals and independent references that several test files use."""

from pathlib import Path

import hist
import numpy as np
import pytest
import zfit
from scipy import integrate, stats

REPOSITORY = Path(__file__).resolve().parent.parent
SHARED = REPOSITORY.parent / "shared" / "data"
UNIT = zfit.Space("x", 0, 1)
SQUARE = zfit.Space("x", 0, 1) * zfit.Space("y", 0, 1)


def steep(rng, n):
    """The paper's case 3."""
    return np.where(rng.random(n) < 0.5, rng.beta(1, 10, n), rng.random(n))


def flat(rng, n):
    return rng.random(n)


def peaked(rng, n_background, n_signal, background=flat):
    return np.concatenate([background(rng, n_background), rng.normal(0.35, 0.02, n_signal)])


def without_fluctuations(density, n):
    """Events at the quantiles of a density on (0, 1)."""
    x = np.linspace(0, 1, 4001)
    cumulative = integrate.cumulative_trapezoid(density(x), x, initial=0)
    return np.interp((np.arange(n) + 0.5) / n, cumulative / cumulative[-1], x)


def histogram_of(events, edges, weight=None):
    storage = hist.storage.Double() if weight is None else hist.storage.Weight()
    axis = hist.axis.Variable(edges, name="x")
    return hist.Hist(axis, storage=storage).fill(events, weight=weight)


def assert_same_yield(fit, reference, share):
    """The yield and its error agree within this share of the error."""
    assert (fit.signal_yield, fit.signal_yield_error) == pytest.approx(
        (reference.signal_yield, reference.signal_yield_error),
        abs=share * reference.signal_yield_error,
    )


def case_study(rng):
    return peaked(rng, 950, 50, steep), steep(rng, 1000)


def gauss(obs=UNIT, mean=0.35, width=0.02, *, float_mean=False, float_width=False, **options):
    if float_mean:
        mean = zfit.Parameter("mean", mean, mean - 5 * width, mean + 5 * width)
    if float_width:
        width = zfit.Parameter("width", width, width / 5, width * 5)
    return zfit.pdf.Gauss(mean, width, obs=obs, **options)


def gauss_2d():
    return zfit.pdf.ProductPDF([gauss(SQUARE.with_obs(name)) for name in SQUARE.obs])


def logit(x):
    return np.log(x / (1 - x))


def naive_kde(points, control, bandwidth, weights=None):
    """The paper's product-kernel sum on the unit box.

    ``bandwidth`` broadcasts to (events, axes).
    """
    points, control = (np.reshape(a, (len(a), -1)) for a in (points, control))
    kernels = stats.norm.pdf(logit(points)[:, None], logit(control), bandwidth).prod(axis=2)
    return np.average(kernels, axis=1, weights=weights) / (points * (1 - points)).prod(axis=1)


def extended_fit(signal, background, data, minimizer=None):
    """A fit that uses nothing of ours but the PDF."""
    model = zfit.pdf.SumPDF([signal, background])
    loss = zfit.loss.ExtendedUnbinnedNLL(
        model, data, constraints=getattr(background, "constraints", [])
    )
    return (minimizer or zfit.minimize.Minuit(tol=1e-5, gradient="zfit")).minimize(loss)


def value_and_error(result, param):
    return result.params[param]["value"], result.hesse()[param]["error"]
