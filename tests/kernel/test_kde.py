import numpy as np
import pytest
import zfit
from helpers import (
    SQUARE,
    UNIT,
    case_study,
    extended_fit,
    gauss,
    logit,
    naive_kde,
    steep,
    value_and_error,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import zfit_semiparam as sp

X = special.expit(np.linspace(-14, 14, 1501))


def cube(n_axes):
    return zfit.dimension.combine_spaces(*(zfit.Space(f"x{i}", 0, 1) for i in range(n_axes)))


def assert_close_where_dense(found, expected, share, rtol):
    dense = expected > share * expected.max()
    np.testing.assert_allclose(np.asarray(found)[dense], expected[dense], rtol=rtol)


@pytest.mark.parametrize("n", [12, 1000])
@pytest.mark.parametrize("weighted", [False, True])
def test_literal_is_the_naive_sum(rng, n, weighted):
    control, weights = steep(rng, n), rng.uniform(0.8, 1.2, n) if weighted else None
    kde = sp.TransformedKDE(control, obs=UNIT, tails="literal", weights=weights)
    expected = naive_kde(X, control, kde.bandwidth, weights)
    assert_close_where_dense(kde.pdf(X), expected, 1e-4, 1e-3)
    assert_close_where_dense(kde.transformed.pdf(logit(X)), expected * X * (1 - X), 1e-4, 1e-3)


@pytest.mark.parametrize(
    "draw", [steep, lambda rng, n: rng.beta(3, 20, n), lambda rng, n: rng.beta(0.5, 0.5, n)]
)
def test_safe_tails_leave_the_centre_alone(rng, draw):
    control = draw(rng, 1000)
    kde, x = (
        sp.TransformedKDE(control, obs=UNIT),
        np.linspace(*np.quantile(control, [0.05, 0.95]), 300),
    )
    np.testing.assert_allclose(kde.pdf(x), naive_kde(x, control, kde.bandwidth), rtol=0.01)


def test_safe_tails_have_no_spike(rng):
    density = sp.TransformedKDE(rng.random(2000), obs=UNIT).pdf(np.r_[0, X, 1]).numpy()
    assert 0.4 < density.min() < density.max() < 2


def test_adaptive_is_abramsons_sum(rng):
    control = steep(rng, 500)
    kde = sp.TransformedKDE(control, obs=UNIT, adaptive=True, tails="literal")
    pilot = naive_kde(control, control, kde.bandwidth) * control * (1 - control)
    widths = kde.bandwidth * np.minimum((pilot / stats.gmean(pilot)) ** -0.5, 5)
    assert_close_where_dense(
        kde.transformed.pdf(logit(X)),
        naive_kde(X, control, widths[:, None]) * X * (1 - X),
        1e-4,
        1e-3,
    )


@pytest.mark.parametrize(
    "options", [{}, {"tails": "literal"}, {"adaptive": True}, {"transform": sp.Identity()}]
)
def test_integrates_to_one(rng, options):
    y = np.linspace(-27, 27, 400_001)
    x = special.expit(y)
    density = sp.TransformedKDE(steep(rng, 1000), obs=UNIT, **options).pdf(x).numpy()
    assert integrate.simpson(density * x * (1 - x), x=y) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("kind", [sp.TransformedKDE, sp.ProfiledKDE])
def test_unbounded_range(rng, kind):
    kde = kind(rng.exponential(size=5000), obs=zfit.Space("x", 0, np.inf))
    y = np.linspace(-30, 30, 600_001)
    assert integrate.simpson(kde.pdf(np.exp(y)).numpy() * np.exp(y), x=y) == pytest.approx(
        1, abs=1e-6
    )
    np.testing.assert_allclose(kde.pdf([0.3, 1.0, 2.0]), np.exp([-0.3, -1.0, -2.0]), rtol=0.12)
    assert kde.pdf([1e4])[0] > 1e-14
    assert stats.kstest(kde.sample(500).numpy()[:, 0], "expon").pvalue > 1e-3


@given(
    seed=st.integers(0, 999),
    n=st.integers(10, 300),
    edges=st.lists(st.floats(-0.2, 1.2), min_size=2, max_size=2, unique=True),
)
@pytest.mark.filterwarnings("ignore::zfit_semiparam.SemiparamWarning")
def test_any_sub_range_matches_quadrature(seed, n, edges):
    kde = sp.TransformedKDE(steep(np.random.default_rng(seed), n), obs=UNIT)
    lower, upper = np.clip(sorted(edges), 0, 1)
    x = np.unique(np.clip(np.r_[0, special.expit(np.linspace(-20, 20, 20_001)), 1], lower, upper))
    density = kde.pdf(x).numpy()
    assert density.min() > 0
    assert float(kde.integrate(tuple(sorted(edges)))[0]) == pytest.approx(
        np.trapezoid(density, x), abs=1e-5
    )


def test_fits_agree_between_the_spaces(rng):
    events, control = case_study(rng)
    data, found = zfit.Data(events, obs=UNIT), []
    for transformed in (False, True):
        signal = gauss(float_mean=True, extended=zfit.Parameter("n_signal", 40))
        kde = sp.TransformedKDE(control, obs=UNIT, extended=zfit.Parameter("n_background", 900))
        parts = (
            sp.TransformedPDF(signal, kde.transform),
            kde.transformed,
            kde.transform.apply(data),
        )
        result = extended_fit(*(parts if transformed else (signal, kde, data)))
        found.append(
            [
                value_and_error(result, param)
                for param in (signal.get_yield(), signal.params["mu"], kde.get_yield())
            ]
        )
    original, transformed = np.array(found)
    assert (np.abs(original - transformed) < 0.01 * original[:, 1:]).all()


def test_transformed_pdf_has_the_jacobian():
    pdf = sp.TransformedPDF(gauss(width=0.05), sp.Logit(0, 1))
    np.testing.assert_allclose(
        pdf.pdf(logit(X)), stats.norm.pdf(X, 0.35, 0.05) * X * (1 - X), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("n_axes", "tails", "rtol"), [(2, "literal", 0.01), (3, "literal", 1e-6), (5, "literal", 1e-6)]
)
def test_product_kernel(rng, n_axes, tails, rtol):
    control, points = rng.beta(2, 3, (1000, n_axes)), rng.random((500, n_axes))
    kde = sp.TransformedKDE(control, obs=cube(n_axes), tails=tails)
    assert_close_where_dense(kde.pdf(points), naive_kde(points, control, kde.bandwidth), 1e-3, rtol)


@pytest.mark.parametrize(
    ("n_axes", "adaptive"), [(2, False), (2, True), (3, False), (4, False), (4, True)]
)
def test_several_dimensions_are_consistent(rng, n_axes, adaptive):
    control = rng.beta(2 + np.arange(n_axes), 3, (1500, n_axes))
    kde = sp.TransformedKDE(control, obs=cube(n_axes), adaptive=adaptive)
    if not adaptive:
        centre = np.quantile(control, [0.3, 0.5, 0.7], axis=0)
        np.testing.assert_allclose(
            kde.pdf(centre), naive_kde(centre, control, kde.bandwidth), rtol=0.02
        )
    box = zfit.Space(kde.obs, lower=[0.3] * n_axes, upper=[0.7] * n_axes)
    points = 0.3 + 0.4 * stats.qmc.Sobol(n_axes, seed=1).random(2048)
    probability = kde.integrate(box)[0].numpy()
    assert probability == pytest.approx(kde.pdf(points).numpy().mean() * 0.4**n_axes, rel=3e-3)
    assert box.inside(kde.sample(10_000).numpy()).numpy().mean() == pytest.approx(
        probability, abs=0.02
    )
    x = np.linspace(0.3, 0.7, 41)
    partial = kde.partial_integrate(
        zfit.Data(x, obs="x1"), box.with_obs([name for name in kde.obs if name != "x1"])
    )
    assert integrate.simpson(partial, x=x) == pytest.approx(probability, rel=1e-3)


def test_columns_follow_their_names(rng):
    points = rng.beta([2, 6], 3, (500, 2))
    swapped = sp.TransformedKDE(
        zfit.Data(points[:, ::-1], obs=SQUARE.with_obs(["y", "x"])), obs=SQUARE
    )
    np.testing.assert_allclose(
        swapped.pdf(points), sp.TransformedKDE(points, obs=SQUARE).pdf(points)
    )


@pytest.mark.parametrize(
    ("kind", "n_axes", "limit"), [(sp.TransformedKDE, 7, "6"), (sp.ProfiledKDE, 4, "3")]
)
def test_too_many_dimensions(rng, kind, n_axes, limit):
    with pytest.raises(sp.SemiparamError, match=f"at most {limit} observables"):
        kind(rng.random((100, n_axes)), obs=cube(n_axes))
