"""Several categories in one likelihood."""

import json

import numpy as np
import pytest
import zfit
from helpers import gauss, histogram_of, peaked, steep

import zfit_semiparam as sp

WIDE = zfit.Space("m", 100, 160)


def unlike_channels(rng, sizes=(None, None, None)):
    """Events with a control, a histogram with its sidebands, and another observable."""
    binned = histogram_of(peaked(rng, 5000, 200), np.linspace(0, 1, 101))
    mass = np.r_[rng.uniform(100, 160, 300), rng.normal(125, 1.5, 50)]
    return [
        sp.Channel(
            peaked(rng, 1000, 100, steep), gauss(extended=sizes[0]), steep(rng, 1000), name="barrel"
        ),
        sp.Channel(binned, gauss(extended=sizes[1]), window="auto", name="endcap"),
        sp.Channel(mass, gauss(WIDE, 125, 1.5, extended=sizes[2]), rng.uniform(100, 160, 600)),
    ]


@pytest.fixture(scope="module")
def shared_rate():
    rate, efficiency = zfit.Parameter("rate", 0.5), zfit.Parameter("efficiency", 1, 0, 2)
    sizes = [
        zfit.ComposedParameter(
            f"n{n}", lambda p, n=n: n * p[0] * p[1], params=[rate, efficiency], unpack_params=False
        )
        for n in (100, 200, 50)
    ]
    constraint = zfit.constraint.GaussianConstraint(efficiency, observation=1, sigma=0.1)
    channels = unlike_channels(np.random.default_rng(1), sizes)
    return sp.fit_channels(channels, poi=rate, constraints=constraint)


def test_channels_that_share_nothing_are_separate_fits(rng):
    channels = unlike_channels(rng)
    together, alone = sp.fit_channels(channels), [sp.fit_channels([c]).poi for c in channels]
    assert list(together.channels) == ["barrel", "endcap", "channel_3"]
    np.testing.assert_allclose(together.yields, alone, rtol=2e-3)
    values, errors = np.transpose(alone)
    assert together.poi == pytest.approx((values.sum(), np.linalg.norm(errors)), rel=2e-3)


def test_a_shared_rate_is_the_weighted_mean(shared_rate):
    values, errors = np.transpose(
        sp.fit_channels(unlike_channels(np.random.default_rng(1))).yields
    ) / [100, 200, 50]
    mean = np.average(values, weights=errors**-2)
    error = np.hypot((errors**-2).sum() ** -0.5, 0.1 * mean)
    assert shared_rate.poi == pytest.approx((mean, error), abs=0.1 * error)
    assert shared_rate.channels["endcap"].signal_yield == pytest.approx(200 * mean, rel=0.02)


def test_zfit_finds_the_same_minimum_and_interval(shared_rate):
    result = shared_rate.result
    (rate,) = (param for param in result.params if param.name == "rate")
    assert result.valid
    assert result.params[rate]["value"] == pytest.approx(
        shared_rate.poi.value, abs=0.02 * shared_rate.poi.error
    )
    lower, upper = np.array(shared_rate.interval()) - shared_rate.poi.value
    assert -lower < shared_rate.poi.error < upper  # dividing by the efficiency skews it
    assert shared_rate.upper_limit() == pytest.approx(shared_rate.interval(0.9)[1], rel=0.01)


def test_toys_and_replicas_redraw_the_constraint(shared_rate, tmp_path):
    study = shared_rate.toys(150, seed=1, workers=1, output=tmp_path / "toys.jsonl")
    assert study.parameters["rate"].std() == pytest.approx(shared_rate.poi.error, rel=0.17)
    assert list(study.sample(0)) == list(shared_rate.channels)
    np.testing.assert_array_equal(sp.load_toys(tmp_path / "toys.jsonl").yields, study.yields)
    assert shared_rate.bootstrap(150, seed=1, workers=1).errors["rate"] == pytest.approx(
        shared_rate.poi.error, rel=0.17
    )


def test_summary_and_saving(shared_rate):
    assert str(shared_rate).startswith(f"rate: {shared_rate.poi}")
    content = json.loads(json.dumps(shared_rate.to_dict(), allow_nan=False))
    assert [own["method"] for own in content["channels"].values()] == [
        "profiled",
        "window",
        "profiled",
    ]
    background, x = shared_rate.channels["endcap"].background, np.linspace(0, 1, 11)
    np.testing.assert_array_equal(
        type(background).from_json(background.to_json()).pdf(x), background.pdf(x)
    )


def test_a_shared_position_in_zfits_own_loss_with_its_minimiser(rng):
    mean = zfit.Parameter("mean", 0.36, 0.3, 0.4)
    channels = [
        sp.Channel(peaked(rng, 300, 60), gauss(mean=mean), rng.random(300)) for _ in range(2)
    ]
    ours, theirs = (
        sp.fit_channels(channels, minimizer=m) for m in (None, zfit.minimize.Minuit(mode=0))
    )
    assert isinstance(theirs.result.loss, zfit.loss.ExtendedUnbinnedNLL)
    assert theirs.result.params[mean]["value"] == pytest.approx(
        ours.parameters["mean"].value, abs=1e-4
    )


def test_any_text_names_a_channel(rng):
    names = ["0 jets, ee", "0 jets; ee"]
    channels = [sp.Channel(peaked(rng, 300, 50), gauss(), window="auto", name=n) for n in names]
    fit = sp.fit_channels(channels)
    assert list(fit.channels) == names
    assert len(fit.parameters) == 4


def test_bad_lists(rng):
    def channel(name=None):
        return sp.Channel(rng.random(100), gauss(), rng.random(100), name=name)

    for channels, message in (
        ([], "one or more"),
        ([channel("a"), channel("a")], "named"),
        ([channel()] * 2, "twice"),
    ):
        with pytest.raises(sp.SemiparamError, match=message):
            sp.fit_channels(channels)
