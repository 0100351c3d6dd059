"""The signals and models of signals.py, declared without zfit so that a toy takes milliseconds."""

import numpy as np
from scipy import stats

from zfit_semiparam._cells.bins import Bins
from zfit_semiparam._cells.sample import Sample
from zfit_semiparam._cells.space import Space
from zfit_semiparam._cli.signals import as_function, build_signal
from zfit_semiparam._functions.numbers import itself
from zfit_semiparam._functions.parameters import Parameter
from zfit_semiparam._inference.procedure import solve
from zfit_semiparam._model.channel import Channel, Component
from zfit_semiparam._model.declaration import Declaration
from zfit_semiparam._report.result import SemiparamFit
from zfit_semiparam._shapes.estimated import Estimated
from zfit_semiparam._shapes.options import Options
from zfit_semiparam._shapes.simulation import Simulation
from zfit_semiparam._shapes.template import Series

UNIT = np.linspace(0, 1, 201)
MEAN, WIDTH = 0.5, 0.015


def crystal_ball(alpha, n):
    return stats.crystalball(alpha, n).cdf


def mixture(*parts):
    return lambda t: sum(share * cdf(t) for share, cdf in parts)


# Cumulative distributions, in core widths from the peak.
SHAPES = {
    "Gaussian": stats.norm.cdf,
    "two Gaussians": mixture((0.8, stats.norm.cdf), (0.2, stats.norm(0, 2.5).cdf)),
    "Crystal Ball": crystal_ball(1.5, 3),
    "Student's t": stats.t(4).cdf,
}


def shares(cumulative):
    return np.diff(cumulative) / (cumulative[-1] - cumulative[0])


def expected(shape, n_signal, n_background):
    """The peak on exp(-x), in 200 bins."""
    return n_signal * shares(shape((UNIT - MEAN) / WIDTH)) + n_background * shares(-np.exp(-UNIT))


def histogram(rng, edges, means):
    return Bins((edges,), rng.poisson(means).astype(float))


def peak(kind, limits, *arguments):
    """A formula of the command. An argument is a number, or (name, start, lower, upper)."""
    own = [Parameter(*value) if isinstance(value, tuple) else value for value in arguments]
    return build_signal(kind, list(map(as_function, own)), limits)


def floating_gaussian(limits=(0.0, 1.0), mean=MEAN, width=WIDTH):
    mean = ("mean", mean, mean - 3 * width, mean + 3 * width)
    return peak("gauss", limits, mean, ("width", width, width / 5, 5 * width))


def template(samples, limits, **motion):
    """What makes a template in a declaration; with ``over``, ``samples`` is a dict."""
    samples = samples if "over" in motion else {0: samples}
    fits = {
        value: Simulation.of(Sample(x[:, None]), limits, "template", moves=bool(motion))
        for value, x in samples.items()
    }
    series = Series.of("mass", fits) if "over" in motion else None
    return lambda own: own.template(list(fits.values()), limits, series, **motion)


def declared(data, signal, limits=None, control=None):
    """The model and its samples; without a control the background is learnt from the data."""
    own, space = Declaration(), Space(("x",), (limits or data.box[0],))
    own.add_data("", data)
    recipe = Options().recipe(space.box, has_control=control is not None)
    shapes = {
        "signal": signal(own) if callable(signal) else signal,
        "background": Estimated(recipe) if control is None else own.estimated(recipe, control),
    }
    parts = [
        Component(role, role, shape, itself(own.free_yield(f"{role}_yield", "")))
        for role, shape in shapes.items()
    ]
    return own.model([Channel("", space, tuple(parts))]), own.samples


def fitted(*arguments, **options):
    """The result as a user gets it."""
    return SemiparamFit(solve(*declared(*arguments, **options)))
