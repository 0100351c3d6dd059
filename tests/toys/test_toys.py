import numpy as np
import pytest
import zfit
from helpers import UNIT, extended_fit, flat, gauss, gauss_2d, steep, value_and_error
from scipy import stats

import zfit_semiparam as sp
from zfit_semiparam._likelihood.likelihood import Likelihood
from zfit_semiparam._toys.cases import CASES

SIZES = {"n_events": 1000, "n_control": 1000}


@pytest.mark.parametrize("kind", [sp.TransformedKDE, sp.ProfiledKDE])
@pytest.mark.parametrize("floating", [False, True])
def test_solver_equals_zfit_on_the_same_toys(kind, floating):
    method = "kde" if kind is sp.TransformedKDE else "profiled"
    shape = {"float_mean": floating, "float_width": floating}
    study = sp.toys(
        steep,
        gauss(**shape),
        **SIZES,
        n_signal=100 if floating else 20,
        n_toys=2,
        method=method,
        seed=1,
    )
    data, control = study.sample(1)
    signal = gauss(**shape, extended=zfit.Parameter("s", 50))
    result = extended_fit(
        signal,
        kind(control, obs=UNIT, extended=zfit.Parameter("b", 900)),
        zfit.Data(data, obs=UNIT),
    )
    value, error = value_and_error(result, signal.get_yield())
    assert (study.yields[1], study.errors[1]) == pytest.approx((value, error), abs=0.01 * error)
    if not floating:
        signal.get_yield().set_value(0)
        signal.get_yield().floating = False
        null = zfit.minimize.Minuit(tol=1e-5).minimize(result.loss)
        assert study.significances[1] ** 2 == pytest.approx(2 * (null.fmin - result.fmin), abs=0.01)


@pytest.mark.parametrize(
    ("background", "signal", "options"),
    [
        (steep, gauss, {"transfer": 1}),
        (steep, gauss, {"window": (0.29, 0.41)}),
        (CASES[6].draw, gauss_2d, {}),
        (steep, gauss, {"method": "kde", "adaptive": True, "bandwidth": "sj"}),
        (CASES[5].draw, lambda: gauss(zfit.Space("x", 0, np.inf)), {}),
    ],
)
def test_refitting_a_sample(background, signal, options):
    sizes = {"n_events": 1000} if "window" in options else SIZES
    study = sp.toys(background, signal(), **sizes, n_signal=30, n_toys=3, seed=2, **options)
    data, control = study.sample(2)
    fit = sp.fit(data, signal(), control, **options)
    assert (fit.signal_yield, fit.signal_yield_error) == pytest.approx(
        (study.yields[2], study.errors[2]), abs=0.02 * study.errors[2]
    )


def test_profiling_repairs_the_coverage():
    plain, profiled = (
        sp.toys(
            flat,
            gauss(),
            n_events=4000,
            n_control=2000,
            n_signal=0,
            n_toys=700,
            method=method,
            seed=3,
            workers=1,
        )
        for method in ("kde", "profiled")
    )
    assert plain.coverage.value < 0.62
    assert profiled.coverage.value == pytest.approx(0.683, abs=3 * profiled.coverage.error)
    assert profiled.pull_width.value == pytest.approx(1, abs=0.08)
    assert profiled.rejection_rate(0.05).value == pytest.approx(0.05, abs=0.025)
    assert profiled.n_failed == 0
    assert "false positive rate" in str(profiled)
    assert len(profiled.plot().axes) == 3


def test_samples_follow_zfit_pdfs():
    background = zfit.pdf.Exponential(-2.0, obs=UNIT)
    study = sp.toys(
        background,
        gauss(),
        n_events=20_000,
        n_control=20_000,
        n_signal=5000,
        n_toys=1,
        method="kde",
        seed=1,
    )
    data, control = study.sample(0)
    truth = stats.truncexpon(2, scale=0.5)
    assert stats.kstest(control, truth.cdf).pvalue > 1e-3
    assert (
        stats.kstest(
            data, lambda x: 0.75 * truth.cdf(x) + 0.25 * stats.norm.cdf(x, 0.35, 0.02)
        ).pvalue
        > 1e-3
    )


def test_floating_parameters_are_reported_and_left_alone():
    signal = gauss(float_mean=True)
    study = sp.toys(flat, signal, **SIZES, n_signal=100, n_toys=60, method="kde", seed=1)
    assert float(signal.params["mu"].value()) == 0.35
    assert study.parameters["mean"].std() == pytest.approx(
        study.parameter_errors["mean"].mean(), rel=0.3
    )


def test_a_fit_studies_its_own_model(case_fit):
    study = case_fit.toys(30, seed=1)
    assert study.n_signal == pytest.approx(case_fit.signal_yield)
    assert study.errors.mean() == pytest.approx(case_fit.signal_yield_error, rel=0.1)
    assert [len(sample) for sample in study.sample(0)] == [1000, 1000]


def test_toys_keep_to_the_limits_of_a_given_yield():
    signal = gauss(extended=zfit.Parameter("s", 5, 0, 10))
    study = sp.toys(flat, signal, **SIZES, n_signal=5, n_toys=30, seed=1)
    assert (study.yields.min(), study.yields.max()) == (0, 10)
    assert study.n_at_limit == np.isin(study.yields, (0, 10)).sum() < 30


def test_failed_fits_are_counted(monkeypatch):
    minimum = Likelihood.minimum
    monkeypatch.setattr(
        Likelihood,
        "minimum",
        lambda self, start, **held: minimum(self, start, **held)._replace(
            converged=self.terms[0].cells.points[0, 0] > 2e-4
        ),
    )
    with pytest.warns(
        sp.SemiparamWarning, match="toy fits failed.*commonest reason: .* no minimum"
    ):
        study = sp.toys(flat, gauss(), **SIZES, n_signal=0, n_toys=40, method="kde", seed=1)
    expected = [study.sample(i)[0].min() <= 2e-4 for i in range(40)]
    assert np.isnan(study.yields).tolist() == expected
    assert study.n_failed == sum(expected)
    assert np.isfinite(study.bias.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_signal": 2000}, "between 0 and n_events"),
        ({"n_toys": 0}, "n_toys"),
        ({"n_control": 5}, "n_control"),
        ({"seed": -1}, "seed"),
        ({"background": lambda rng, n: rng.random(3)}, "generator must"),
        ({"background": lambda rng, n: 2 + rng.random(n)}, "no event in"),
        ({"background": gauss_2d()}, "the fit is on"),
        ({"executor": 4}, "executor must"),
        ({"bandwidth": "best"}, "bandwidth"),
    ],
)
def test_bad_calls(options, message):
    with pytest.raises(sp.SemiparamError, match=message):
        sp.toys(
            **{
                "background": flat,
                "signal": gauss(),
                **SIZES,
                "n_signal": 0,
                "n_toys": 5,
                **options,
            }
        )


@pytest.mark.parametrize("number", CASES)
def test_the_papers_cases(rng, number):
    """Each generator follows its exact family, and each family is a density."""
    case = CASES[number]
    x = np.linspace(1e-9, 1 - 1e-9, 401) if number != 5 else np.geomspace(1e-9, 1e3, 4001)
    grid = np.stack(np.meshgrid(*[x] * len(case.box), indexing="ij"), axis=-1)
    for family in (case.false, case.exact):
        density = family(
            grid.reshape(-1, len(case.box)), np.reshape(family.parameters, (-1, 3))[None, :, 0]
        ).reshape(grid.shape[:-1])
        marginal = np.trapezoid(density, x) if number == 6 else density
        assert np.trapezoid(marginal, x) == pytest.approx(1, abs=1e-3)
    cumulative = np.r_[0, np.cumsum(np.diff(x) * (marginal[1:] + marginal[:-1]) / 2)]
    assert (
        stats.kstest(case.draw(rng, 20_000)[:, 0], lambda at: np.interp(at, x, cumulative)).pvalue
        > 1e-3
    )
