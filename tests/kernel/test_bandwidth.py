import numpy as np
import pytest
import zfit
from helpers import SQUARE, UNIT, logit, steep
from scipy import optimize, stats
from scipy.spatial.distance import pdist

import zfit_semiparam as sp

LINE = zfit.Space("y", -np.inf, np.inf)
R_VALUES = {
    "scott": 0.5536194,
    "silverman": 0.4700542,
    "ucv": 0.4035725,
    "bcv": 0.4502387,
    "sj": 0.4043598,
}


@pytest.mark.parametrize("name", R_VALUES)
def test_matches_r(shared, name):
    kde = sp.TransformedKDE(np.loadtxt(shared / "bandwidth_sample.txt"), obs=LINE, bandwidth=name)
    assert kde.bandwidth == pytest.approx(R_VALUES[name], rel=0.01)


def test_scott_is_the_papers_formula(rng):
    y = logit(x := steep(rng, 700))
    expected = 1.06 * min(y.std(ddof=1), stats.iqr(y) / 1.34) * 700**-0.2
    assert sp.TransformedKDE(x, obs=UNIT).bandwidth == pytest.approx(expected)


def test_ucv_minimises_the_unbinned_score(rng):
    y = np.concatenate([rng.normal(-2, 0.7, 200), rng.normal(1, 1, 200)])
    distances, n = pdist(y[:, None]), len(y)

    def score(h):
        square = (
            n * stats.norm.pdf(0, 0, 2**0.5 * h)
            + 2 * stats.norm.pdf(distances, 0, 2**0.5 * h).sum()
        ) / n**2
        return square - 4 * stats.norm.pdf(distances, 0, h).sum() / n**2

    expected = optimize.minimize_scalar(score, bounds=(0.1, 0.6)).x
    assert sp.TransformedKDE(y, obs=LINE, bandwidth="ucv").bandwidth == pytest.approx(
        expected, rel=0.01
    )


@pytest.mark.parametrize("name", R_VALUES)
def test_equal_and_zero_weights_change_nothing(rng, name):
    x = steep(rng, 600)
    weighted = sp.TransformedKDE(
        x, obs=UNIT, bandwidth=name, weights=np.repeat([7.0, 0.0], [500, 100])
    )
    assert weighted.bandwidth == pytest.approx(
        sp.TransformedKDE(x[:500], obs=UNIT, bandwidth=name).bandwidth, rel=1e-4
    )


def test_per_axis_and_in_two_dimensions(rng):
    points = rng.random((1000, 2))
    alone = sp.TransformedKDE(points[:, 1], obs=UNIT).bandwidth
    kde = sp.TransformedKDE(points, obs=SQUARE, bandwidth=[0.3, "scott"])
    assert kde.bandwidth == pytest.approx([0.3, alone * 1000 ** (1 / 5 - 1 / 6)])


@pytest.mark.parametrize("bandwidth", [0, -1, np.nan, "scot", None, [0.1, 0.2]])
def test_bad_bandwidth(rng, bandwidth):
    with pytest.raises(sp.SemiparamError, match="bandwidth"):
        sp.TransformedKDE(rng.random(100), obs=UNIT, bandwidth=bandwidth)
