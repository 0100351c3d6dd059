"""Whatever stands in for a user's function or PDF gives its values, anywhere within the limits."""

import math
import pickle

import numpy as np
import pytest
import tensorflow as tf
import zfit
import zfit.z.numpy as znp
from helpers import UNIT, gauss
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import zfit_semiparam as sp
from zfit_semiparam._functions import operations
from zfit_semiparam._functions.differences import Differenced, columns
from zfit_semiparam._functions.parameters import bounds_of, starts_of
from zfit_semiparam._functions.program import NumpyProgram, record_python
from zfit_semiparam._zfit.compiled import TensorFlowFunction
from zfit_semiparam._zfit.densities import density_of
from zfit_semiparam._zfit.functions import Variables
from zfit_semiparam._zfit.tracing import record_graph, uncompiled

FREE = np.full(2, -np.inf), np.full(2, np.inf)


def assert_zfits_values(owner, params, rng):
    function = Variables().function(owner)
    rows = rng.uniform(*bounds_of(function.parameters), (12, len(function.parameters)))
    ours = function.column(columns(function.names, rows))[:, 0]
    by_name = {param.name: param for param in params}
    for row, value in zip(rows, ours, strict=True):
        with zfit.param.set_values([by_name[name] for name in function.names], row):
            assert value == pytest.approx(float(owner.value()), rel=1e-9, abs=1e-9)
    return function


@pytest.mark.parametrize(
    ("formula", "needs_zfit"),
    [
        (lambda a, b: 30 * 1.025**a * 1.1**b, False),
        (lambda a, b: 1 + 0.1 * a if a > b else 1 + 0.3 * a, False),
        (lambda a, b: max(a - b, -1.0) + abs(b), False),
        (lambda a, b: znp.where(a > 1, znp.exp(a), a.value() * b), False),
        (lambda a, b: tf.cond(a > b, lambda: a * b, lambda: tf.sin(a)), False),
        (lambda a, b: math.exp(a) * np.interp(float(b), [-1, 0, 3], [2, 1, 5]), True),
        (lambda a, b: a.numpy() ** 3 + b.numpy(), True),
        (lambda a, b: a.numpy() ** 3 if b > 1 else a * b, True),
        (lambda a, b: tf.math.digamma(a + 6) * b, True),
    ],
)
def test_composed_parameters(rng, formula, needs_zfit):
    params = [zfit.Parameter(name, 0.2, -5, 5) for name in "ab"]
    function = assert_zfits_values(zfit.ComposedParameter("c", formula, params=params), params, rng)
    assert function.runs_in_zfit == needs_zfit
    copy, values = pickle.loads(pickle.dumps(function)), np.array([1.5, -2.0])
    assert copy(values)[0] == function(values)[0]


def test_fixed_parameters_keep_the_values_that_they_had():
    a, b = zfit.Parameter("a", 0.2, -5, 5), zfit.Parameter("b", 2.0, floating=False)
    formulae = (lambda a, b: b**a, lambda a, b: znp.power(b, a), lambda a, b: math.pow(b, a))
    composed = [zfit.ComposedParameter("c", formula, params=[a, b]) for formula in formulae]
    functions = list(map(Variables().function, composed))
    b.set_value(3.0)
    assert [function.runs_in_zfit for function in functions] == [False, False, True]
    assert [function(np.array([3.0]))[0] for function in functions] == pytest.approx([8] * 3)


def test_a_short_branch_is_not_taken_for_a_line():
    theta = zfit.Parameter("theta", 0, -5, 5)
    stepped = zfit.ComposedParameter("c", lambda t: t + (1 if 1.3 < t < 1.5 else 0), params=[theta])
    function = Variables().function(stepped)
    assert [function(np.array([t]))[0] for t in (1.2, 1.4)] == pytest.approx([1.2, 2.4])


def test_code_that_differs_on_symbols_is_left_to_zfit(rng):
    def formula(a):
        return a**3 if isinstance(a, zfit.Parameter) and tf.executing_eagerly() else 0.008

    a = zfit.Parameter("a", 0.2, -5, 5)
    with uncompiled():
        composed = zfit.ComposedParameter("c", formula, params=[a])
        assert assert_zfits_values(composed, [a], rng).runs_in_zfit


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("Gaussian", {"cov": np.array([[1.0, 0.3], [0.3, 0.5]])}),
        ("Poisson", {}),
        ("LogNormal", {"uncertainty": [0.2, 0.3]}),
    ],
)
def test_constraints(rng, kind, options):
    params = [zfit.Parameter(name, 2, 0.5, 9) for name in "ab"]
    constraint = getattr(zfit.constraint, f"{kind}Constraint")(params, [2.0, 3.0], **options)
    assert not assert_zfits_values(constraint, params, rng).runs_in_zfit


@given(st.lists(st.floats(-3, 3), min_size=2, max_size=2))
def test_python_branches_are_all_recorded(values):
    def function(a, b):
        total = min(a, b, 1.0)
        for edge in (-1, 0.5):
            if a * b > edge and not b > 2:
                total += a - edge
        return total

    program = NumpyProgram(FREE, lambda program: record_python(function, program))
    assert program(np.zeros((1, 1)), np.array([values]))[0, 0] == function(*values)


def test_elementwise_operations_are_tensorflows(rng):
    x, y = rng.choice([-2.5, -1, -0.3, 0, 0.4, 1, 3.2, 40], (2, 200))
    special_inputs = {"AddN", "Cast", "SelectV2", "ComplexAbs", "Conj", "Imag", "Real", "Complex"}
    for name in sorted(operations.ELEMENTWISE.keys() - special_inputs):
        theirs = getattr(tf.raw_ops, name)
        keys = [key for key in theirs.__signature__.parameters if key in ("x", "y", "features")]
        inputs = (x > 0, y > 0) if name.startswith("Logical") else (x, y)
        with np.errstate(all="ignore"):
            ours = operations.ELEMENTWISE[name](*inputs[: len(keys)])
        expected = theirs(**dict(zip(keys, inputs, strict=False))).numpy()
        np.testing.assert_allclose(ours, expected, rtol=1e-12, err_msg=name)


def test_operations_on_axes_are_tensorflows(rng):
    a, b = zfit.Parameter("a", 1.0), zfit.Parameter("b", 2.0)

    def compute(points):
        matrix = tf.stack([points[:, 0] * a, points[::-1, 1] + b, tf.fill([7], a * b)], axis=1)
        square = tf.matmul(matrix, matrix, transpose_a=True)
        solved = tf.linalg.triangular_solve(square, tf.transpose(matrix), adjoint=True)
        first, *_ = tf.unstack(tf.tile(tf.reverse(solved, [1]), [2, 1]))
        picked = tf.gather(matrix, tf.cast(points > 0.5, tf.int32), axis=1, batch_dims=1)
        joined = tf.concat([picked, tf.slice(matrix, [0, 1], [-1, 1]), first[..., None]], 1)
        return sum(f(joined, axis=1) for f in (tf.reduce_max, tf.reduce_mean, tf.reduce_prod))

    points, rows = rng.random((7, 2)), rng.uniform(1, 2, (3, 2))
    program = NumpyProgram(FREE, lambda program: record_graph(compute, [a, b], 2, program))
    for row, ours in zip(rows, program(points, rows), strict=True):
        with zfit.param.set_values([a, b], row):
            np.testing.assert_allclose(ours, compute(tf.constant(points)), rtol=1e-10)


def test_a_mask_that_depends_on_the_parameters(rng):
    a, b = zfit.Parameter("a", 1.0), zfit.Parameter("b", 2.0)

    def compute(points):
        above = tf.where(points[:, 0] > a)
        values = b * tf.gather_nd(points[:, 0], above)
        return tf.scatter_nd(above, values, tf.shape(points, tf.int64)[:1])

    points, rows = rng.random((20, 1)), rng.random((4, 2))
    program = NumpyProgram(FREE, lambda program: record_graph(compute, [a, b], 1, program))
    expected = np.where(rows[:, :1] < points.T, rows[:, 1:] * points.T, 0)
    np.testing.assert_array_equal(program(points, rows), expected)


def test_a_value_that_zfit_refuses_spoils_its_own_row_alone():
    def compute(_):
        tf.debugging.assert_positive(rate.value())
        return rate * 2.0

    rate, point, rows = zfit.Parameter("rate", 1.0), np.zeros((1, 1)), np.array([[3.0], [-1.0]])
    program = NumpyProgram(([-9], [9]), lambda program: record_graph(compute, [rate], 1, program))
    for function in (program, TensorFlowFunction(compute, [rate], [rate], 1)):
        np.testing.assert_array_equal(function(point, rows), [[6.0], [np.nan]])


class Kinked(zfit.pdf.ZPDF):
    _PARAMS = ("mean", "width", "edge")

    def _unnormalized_pdf(self, x):
        t = (x.unstack_x() - self.params["mean"]) / self.params["width"]
        return znp.exp(-znp.where(self.params["mean"] > self.params["edge"], znp.abs(t), t * t / 2))


def kinked():
    mean, width = zfit.Parameter("mean", 0.35, 0.2, 0.8), zfit.Parameter("width", 0.03, 0.01, 0.1)
    edge = zfit.Parameter("edge", 0.6, 0, 1, floating=False)
    return Kinked(obs=UNIT, mean=mean, width=width, edge=edge)


def convolved():
    smear = zfit.Parameter("smear", 0.02, 0.01, 0.03)
    return zfit.pdf.FFTConvPDFV1(kinked(), zfit.pdf.Gauss(0, smear, zfit.Space("x", -0.1, 0.12)))


def built_in(kind, *starts):
    params = (zfit.Parameter(f"p{i}", x, 0.7 * x, 1.3 * x) for i, x in enumerate(starts))
    return lambda: getattr(zfit.pdf, kind)(*params, obs=UNIT)


@pytest.mark.parametrize(
    "make",
    [
        kinked,
        convolved,
        built_in("JohnsonSU", 0.5, 0.05, 1.0, 1.0),
        built_in("GeneralizedCB", 0.5, 0.03, 1.0, 3.0, 0.05, 1.5, 4.0),
        built_in("StudentT", 3.0, 0.5, 0.03),
    ],
)
def test_pdfs_over_the_whole_of_their_limits(rng, make):
    pdf, variables, x = make(), Variables(), np.linspace(0, 1, 20_001)
    density = density_of(pdf, UNIT, variables)
    assert isinstance(density.density.function, NumpyProgram)
    rows = rng.uniform(*bounds_of(density.parameters), (5, len(density.names)))
    for row, ours in zip(rows, density.at(x[:, None], rows), strict=True):
        with uncompiled(), zfit.param.set_values(list(variables.floating.values()), row):
            theirs = pdf.pdf(x, norm=False).numpy()
        np.testing.assert_allclose(ours, theirs / np.trapezoid(theirs, x), rtol=1e-4, atol=1e-9)


def test_far_apart_rows_are_each_normalised(rng):
    means, widths = rng.random(300), np.exp(rng.uniform(np.log(2e-5), np.log(0.3), 300))
    density = density_of(gauss(float_mean=True, float_width=True), UNIT, Variables())
    heights = density.at(means[:, None], np.column_stack([means, widths])).diagonal()
    inside = special.ndtr((1 - means) / widths) - special.ndtr(-means / widths)
    np.testing.assert_allclose(heights, stats.norm.pdf(0, 0, widths) / inside, rtol=1e-3)


def product_background(rng, **options):
    estimate = sp.ProfiledKDE(rng.beta(2, 3, 300), obs=zfit.Space("t", 0, 1))
    factors = [zfit.pdf.Exponential(zfit.Parameter("slope", -0.1), obs=UNIT), estimate]
    return zfit.pdf.ProductPDF(factors, **options), estimate


def test_a_products_derivatives_are_its_finite_differences(rng):
    pdf, _ = product_background(rng)
    density, points, weights = density_of(pdf, pdf.space, Variables()), *rng.random((2, 50, 2))
    values = starts_of(density.parameters) + rng.normal(0, 1, len(density.names))
    steps = np.full(len(values), 1e-3)
    ours = density.differentiator(steps)(points, values)
    theirs = Differenced(density, steps).evaluate(points, values)
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-6)
    np.testing.assert_allclose(ours[2](weights[:, 0]), theirs[2](weights[:, 0]), atol=1e-5)


def test_a_product_background_is_fitted_to_the_minimum_of_zfits_loss(rng):
    background, estimate = product_background(rng, extended=zfit.Parameter("b", 500))
    size, space = zfit.Parameter("s", 50), background.space
    factors = [gauss(), zfit.pdf.Gauss(0.5, 0.2, obs=estimate.space)]
    signal = zfit.pdf.ProductPDF(factors, extended=size)
    peak = rng.normal((0.35, 0.5), (0.02, 0.2), (60, 2))
    data = zfit.Data(np.r_[np.c_[rng.random(500), rng.beta(2, 3, 500)], peak], obs=space)
    fit = sp.fit(data, signal, background=background)
    model = zfit.pdf.SumPDF([signal, background])
    loss = zfit.loss.ExtendedUnbinnedNLL(model, data, constraints=estimate.constraints)
    params = list(loss.get_params())
    with uncompiled():
        slopes = np.array(loss.gradient(params, numgrad=False))
    errors = [fit.parameters[param.name].error for param in params]
    assert len(params) > 5
    np.testing.assert_allclose(slopes * errors, 0, atol=0.02)
