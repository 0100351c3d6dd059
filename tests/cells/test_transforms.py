import numpy as np
import pytest
import zfit
from helpers import SQUARE, UNIT, logit
from hypothesis import given
from hypothesis import strategies as st

import zfit_semiparam as sp


class Arctanh(sp.Transform):
    def forward(self, x):
        return np.arctanh(2 * np.asarray(x) - 1)

    def inverse(self, y):
        return (np.tanh(y) + 1) / 2

    def log_jacobian(self, x):
        return -np.log(2 * x * (1 - np.asarray(x)))


@pytest.mark.parametrize("transform", [sp.Logit(-2, 5), sp.Log(-2), sp.Log(upper=5), sp.Identity()])
@given(x=st.floats(-1.99, 4.99))
def test_inverse_and_jacobian(transform, x):
    assert transform.inverse(transform.forward(x)) == pytest.approx(x, abs=1e-12)
    slope = (transform.forward(x + 1e-6) - transform.forward(x - 1e-6)) / 2e-6
    assert np.exp(transform.log_jacobian(x)) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ((0, 1), sp.Logit(0, 1)),
        ((0, np.inf), sp.Log(0)),
        ((-np.inf, 1), sp.Log(upper=1)),
        ((-np.inf, np.inf), sp.Identity()),
    ],
)
def test_default_follows_the_limits(rng, limits, expected):
    assert (
        sp.TransformedKDE(rng.beta(4, 4, 200), obs=zfit.Space("x", *limits)).transform == expected
    )


def test_apply_keeps_every_event_and_weight():
    data = sp.Logit(0, 1).apply(
        zfit.Data(np.array([0, 0.2, 1.0]), obs=UNIT, weights=np.array([1.0, 2, 3]))
    )
    y = data.numpy()[:, 0]
    assert np.isfinite(y).all()
    assert y[0] < y[1] == pytest.approx(logit(0.2))
    assert list(data.weights) == [1, 2, 3]


def test_apply_per_axis(rng):
    points = rng.beta(2, 5, (300, 2))
    kde = sp.TransformedKDE(points, obs=SQUARE, transform=[sp.Logit(0, 1), sp.Log(0)])
    data = kde.transform.apply(zfit.Data(points, obs=SQUARE))
    np.testing.assert_allclose(
        data.numpy(), np.column_stack([logit(points[:, 0]), np.log(points[:, 1])])
    )
    assert data.space == kde.transformed.space


def test_own_transform(rng):
    """Half the logit must give the same density."""
    control, x = rng.random(500), np.linspace(0.01, 0.99, 50)
    own = sp.TransformedKDE(control, obs=UNIT, transform=Arctanh())
    np.testing.assert_allclose(own.pdf(x), sp.TransformedKDE(control, obs=UNIT).pdf(x), rtol=1e-6)
    with pytest.raises(sp.SemiparamError, match="dill"):
        own.to_json()


def test_bad_transforms(rng):
    class Slip(Arctanh):
        def log_jacobian(self, x):
            return -super().log_jacobian(x)

    for transform, message in [
        (Slip(), "log_jacobian"),
        (sp.Logit(0.2, 1), "all of"),
        ("logit", "not a transform"),
    ]:
        with pytest.raises(sp.SemiparamError, match=message):
            sp.TransformedKDE(rng.random(100), obs=UNIT, transform=transform)
    with pytest.raises(sp.SemiparamError, match="lower < upper"):
        sp.Logit(1, 0)
