"""The background of two observables, from the data alone."""

import numpy as np
import pytest
import zfit
from helpers import SQUARE
from scipy import stats

import zfit_semiparam as sp

X, Y = SQUARE.with_obs("x"), SQUARE.with_obs("y")
EDGES = np.linspace(0, 1, 41)


def peak(mean=0.45, width=0.025):
    return zfit.pdf.ProductPDF(
        [zfit.pdf.Gauss(mean, width, obs=X), zfit.pdf.Gauss(0.6, 0.15, obs=Y)]
    )


def correlated(rng, size):
    x = rng.random(size)
    return np.column_stack((x, stats.truncexpon.rvs(1 + 4 * x, random_state=rng) / (1 + 4 * x)))


@pytest.mark.parametrize("swapped", [False, True])
def test_expected_counts_give_the_yield_and_nearly_the_ideal_error(swapped):
    x, y = ((np.arange(400) + 0.5) / 400,) * 2
    background = np.exp(-x[:, None] - (1 + 4 * x[:, None]) * y)
    signal = np.outer(stats.norm.pdf(x, 0.45, 0.025), stats.norm.pdf(y, 0.6, 0.15))
    shares = np.array(
        [f.reshape(40, 10, 40, 10).sum((1, 3)) / f.sum() for f in (signal, background)]
    )
    counts = 600 * shares[0] + 100_000 * shares[1]
    information = np.einsum("ixy,jxy->ij", shares / counts, shares)
    obs, counts = (Y * X, counts.T) if swapped else (SQUARE, counts)
    fit = sp.fit((counts.round(), EDGES, EDGES), peak(), obs=obs)
    assert fit.valid
    assert fit.signal_yield == pytest.approx(600, abs=0.3 * fit.signal_yield_error)
    assert 1 < fit.signal_yield_error / np.linalg.inv(information)[0, 0] ** 0.5 < 1.3


def test_events_from_a_rough_start(rng):
    data = np.vstack((correlated(rng, 4000), rng.normal((0.45, 0.6), (0.025, 0.15), (400, 2))))
    fit = sp.fit(data, peak(zfit.Parameter("mean", 0.52), zfit.Parameter("width", 0.01)))
    assert fit.valid
    assert fit.signal_yield == pytest.approx(400, abs=2 * fit.signal_yield_error)
    assert fit.diagnostics().passed
    study = fit.toys(3, seed=1, workers=1)
    assert study.errors == pytest.approx(fit.signal_yield_error, rel=0.25)
    with pytest.warns(sp.SemiparamWarning, match="background has taken"):
        assert not sp.fit(data, peak(0.45, 0.005)).valid


def test_what_has_no_sidebands_is_refused(rng):
    with pytest.raises(sp.SemiparamError, match="no peak well inside the range"):
        sp.fit(
            correlated(rng, 500), zfit.pdf.ProductPDF([zfit.pdf.Exponential(-1, o) for o in (X, Y)])
        )
    with pytest.raises(sp.SemiparamError, match="window needs a single observable"):
        sp.fit(correlated(rng, 500), peak(), window=(0.4, 0.5))
