"""A shape from simulation as a zfit PDF."""

from __future__ import annotations

import math
import numbers
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import tensorflow as tf
import zfit
from zfit.core.constraint import BaseConstraint
from zfit.core.serialmixin import SerializableMixin

from .._cells.bins import Bins
from .._cells.points import Points
from .._cells.space import Space
from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .._functions.numbers import itself
from .._functions.parameters import Parameter
from .._reading.simulated import to_simulated
from .._shapes import template
from .._shapes.simulation import Simulation
from .base import Resampled
from .data import space_of
from .tensors import in_numpy

MOTIONS = ("shift", "smear", "over")


class Template(Resampled, zfit.pdf.BasePDF, SerializableMixin):
    """A smooth density from simulated events or a histogram, of one observable.

    In `fit`, `scan` and `toys` it also varies within the simulation's statistical uncertainty,
    which so enters every error and limit. In a zfit loss of your own it is taken as exact.

    Parameters
    ----------
    sample
        Events or a histogram. With ``over``, a dict of them by that parameter's values. Leave in
        what lies beyond the range: a shape that moves brings it in.
    obs
        The range.
    over
        A zfit parameter, such as the mass, along which the shape slides from sample to sample.
        It must stay between the first and the last of them.
    shift, smear
        How far the shape is moved, and the width of the Gaussian with which it is convolved.
        Each is a number or a zfit parameter.
    weights
        A weight per event, or a column's name; with ``over``, also a dict like ``sample``.
    extended, norm, name, label
        As for any zfit PDF.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 100, 160)
    >>> shift = zfit.Parameter("shift", 0, -5, 5)
    >>> peak = sp.Template(rng.normal(125, 2, 5000), obs, shift=shift)
    >>> fit = sp.fit(np.r_[rng.uniform(100, 160, 5000), rng.normal(126, 2, 1000)], peak)
    >>> round(fit.parameters["shift"].value)
    1
    """

    def __init__(
        self,
        sample: Any,
        obs: Any = None,
        *,
        over: Any = None,
        shift: Any = 0,
        smear: Any = 0,
        weights: Any = None,
        extended: Any = None,
        norm: Any = None,
        name: str | None = None,
        label: str | None = None,
    ) -> None:
        samples = {0.0: (sample, weights)} if over is None else _by_value(sample, weights, over)
        if over is None and isinstance(sample, Mapping) and any(map(_is_number, sample)):
            raise SemiparamError("Samples by value need over=, the zfit parameter that has them.")
        space = space_of(next(iter(samples.values()))[0], obs).with_binning(None)
        if space.n_obs > 1:
            raise SemiparamError(
                f"A Template has one observable, not {space.n_obs}. For more, give the sample "
                "itself as the component, or use ProfiledKDE."
            )
        motion = {"shift": _checked("shift", shift), "smear": _checked("smear", smear)}
        if _is_number(smear) and smear < 0:
            raise SemiparamError(f"smear is a width, so it cannot be negative, as {smear!r} is.")
        motion = {key: p for key, p in {**motion, "over": over}.items() if p is not None}
        simulations, fit_range = {}, Space.of(space)
        for value, (events, its_weights) in samples.items():
            role = "template" if over is None else f"template at {over.name} = {value:g}"
            observed = to_simulated(events, fit_range, role, its_weights, moves=bool(motion))
            simulations[value] = Simulation.of(observed, fit_range.box[0], role, moves=bool(motion))
        series = None if over is None else template.Series.of(over.name, simulations)
        options = {"obs": space, "extended": extended, "norm": norm, "name": name, "label": label}
        self._assemble(tuple(simulations.values()), series, motion, (), **options)

    def _assemble(
        self,
        simulations: tuple[Simulation, ...],
        series: template.Series | None,
        motion: Mapping[str, Any],
        modes: Sequence[Any],
        **options: Any,
    ) -> None:
        """``modes`` are the parameters of the statistical uncertainty, which a fit's twin has."""
        self._simulations, self._series, self._modes = simulations, series, list(modes)
        params = {key: motion[key] for key in MOTIONS if key in motion}
        params |= {f"mode_{i}": mode for i, mode in enumerate(modes)}
        super().__init__(params=params, **{**options, "name": options["name"] or "Template"})
        self._motion = {key: self.params[key] for key in MOTIONS if key in motion}
        functions: dict[str, Any] = {key: itself(Parameter(key, 0.0)) for key in self._motion}
        if series is not None:
            functions["over"] = itself(Parameter("over", series.values[0], *series.values[[0, -1]]))
        self._shape = template.Template(
            simulations, (), box_of(self.space)[0], series=series, **functions
        )
        self._constraints = [SimulationConstraint(self)] if modes else []

    @classmethod
    def _from_parts(cls, *parts: Any, **options: Any) -> Self:
        pdf = cls.__new__(cls)
        pdf._assemble(*parts, **options)
        return pdf

    @classmethod
    def _fitted(
        cls, shape: template.Template, given: Any, modes: np.ndarray, **options: Any
    ) -> Self:
        """The twin of ``given``, or of a bare sample, whose modes are where a fit has left them."""
        token, motion = secrets.token_hex(3), {} if given is None else given._motion
        count, first = sum(s.n_modes for s in shape.simulations), shape.first_mode()
        params = [zfit.Parameter(f"shape_{token}_{i}", 0.0, stepsize=1.0) for i in range(count)]
        for i, param in enumerate(params):
            if 0 <= i - first < len(modes):
                param.assign(modes[i - first])
            else:  # of a sample far from a fixed position
                param.floating = False
        return cls._from_parts(shape.simulations, shape.series, motion, params, **options)

    @property
    def constraints(self) -> list[Any]:
        """For a template of a fit's result, which floats, its simulation's likelihood."""
        return list(self._constraints)

    def copy(self, **overrides: Any) -> Self:
        """Return a copy of the PDF that shares its parameters.

        ``extended``, ``norm``, ``name`` and ``label`` may change.
        """
        options = {"extended": self.get_yield(), "norm": self.norm}
        options |= {"name": self.name, "label": self.label}
        if overrides.pop("obs", self.space) != self.space or overrides.keys() - options.keys():
            raise SemiparamError(
                "A copy of a Template can change only extended, norm, name and label."
            )
        parts = self._simulations, self._series, self._motion, self._modes
        return self._from_parts(*parts, obs=self.space, **options | overrides)

    def pdf(self, *args: Any, **kwargs: Any) -> Any:
        """Evaluate the PDF as zfit does, but refuse a position outside the samples."""
        if self._series is not None and tf.executing_eagerly() and not kwargs.get("params"):
            self._series.require(float(self._motion["over"].value()))
        return super().pdf(*args, **kwargs)

    def _values(self, params: Mapping[str, Any]) -> Any:
        """Stack the parameters in the order of the NumPy shape's values."""
        values = [tf.cast(tf.reshape(params[key], []), tf.float64) for key in self.params]
        return tf.stack(values) if values else tf.zeros(0, tf.float64)

    def _padded(self, values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, self._shape.size - len(values)))

    def _in_cells(self, cells_of: Callable[[np.ndarray], Any], x: Any, params: Any) -> Any:
        def density(x: np.ndarray, values: np.ndarray) -> np.ndarray:
            return self._shape.in_cells(cells_of(x), self._padded(values))

        def gradient(x: np.ndarray, values: np.ndarray) -> np.ndarray:
            on_cells = self._shape.on(cells_of(x))
            on_cells.density(self._padded(values))
            return on_cells.gradient(slice(None))[: len(values)]

        return _differentiable(density, gradient, x, self._values(params))

    @zfit.supports()
    def _unnormalized_pdf(self, x: Any, params: dict[str, Any]) -> Any:
        return self._in_cells(lambda at: Points(at, at[:, 0], at[:, 0]), x.value(), params)

    @zfit.supports()
    def _analytic_integrate(self, limits: Any, norm: Any, params: dict[str, Any]) -> Any:
        edges = [tf.reshape(tf.cast(side, tf.float64), []) for side in limits.v1.limits]
        return self._in_cells(lambda at: Bins((at,), at[1:]), tf.stack(edges), params)

    @zfit.supports()
    def _sample(self, n: Any, limits: Any, params: dict[str, Any]) -> Any:
        def draw(count: Any, seed: np.ndarray, values: np.ndarray, *sides: Any) -> np.ndarray:
            within = replace(self._shape, limits=(sides[0].item(), sides[1].item()))
            rng = np.random.default_rng((seed * 2**53).astype(np.int64))
            return within.table(self._padded(values)).draw(rng, int(count.item()))

        seed = zfit.z.random.uniform(shape=(2,))  # so that zfit.settings.set_seed governs it
        inputs = [n, seed, self._values(params), *limits.v1.limits]
        return in_numpy(draw, inputs, (tf.float64, [None, 1]))

    # A bootstrap replica of a zfit loss moves what the simulation says of each mode.

    def _sample_arrays(self) -> list[np.ndarray]:
        return [np.zeros(len(self._modes))]

    def _resampled_arrays(self, rng: np.random.Generator) -> list[np.ndarray]:
        return [rng.standard_normal(len(self._modes))]


class SimulationConstraint(BaseConstraint):
    """The negative log-likelihood of a template's simulation."""

    def __init__(self, pdf: Template) -> None:
        super().__init__(params={p.name: p for p in pdf._modes}, name=f"{pdf.name}_simulation")
        self._pdf = pdf

    def _value(self) -> Any:
        pdf = self._pdf
        modes = tf.stack([param.value() for param in pdf._modes])
        value, slope, bend = in_numpy(
            lambda at: tuple(map(np.asarray, pdf._shape.prior(at))),
            [modes],
            *((tf.float64, [len(pdf._modes)] * rank) for rank in range(3)),
        )
        change = modes - tf.stop_gradient(modes)  # zero, but it carries the derivatives
        value += tf.reduce_sum(change * (slope + tf.linalg.matvec(bend, change) / 2))
        return value - tf.reduce_sum(modes * pdf._stand_ins[0]) if pdf._stand_ins else value


def _differentiable(function: Any, gradient: Any, x: Any, values: Any) -> Any:
    """A NumPy function of points and values, with its first derivatives by the values."""

    @tf.custom_gradient
    def evaluate(values: Any) -> tuple[Any, Any]:
        def backward(upstream: Any) -> Any:
            slopes = in_numpy(gradient, [x, values], (tf.float64, [values.shape[0], None]))
            return tf.linalg.matvec(slopes, tf.convert_to_tensor(upstream))

        return in_numpy(function, [x, values], (tf.float64, [None])), backward

    return evaluate(values)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _is_parameter(value: Any) -> bool:
    return hasattr(value, "value") and hasattr(value, "get_params")


def _checked(name: str, value: Any) -> Any:
    """A parameter or a number; ``None`` for zero."""
    if _is_parameter(value):
        return value
    if not _is_number(value):
        raise SemiparamError(f"{name} must be a finite number or a zfit parameter, not {value!r}.")
    return float(value) or None


def _by_value(samples: Any, weights: Any, over: Any) -> dict[float, tuple[Any, Any]]:
    """Each sample with its weights, by ascending values of ``over``."""
    if not _is_parameter(over):
        raise SemiparamError(f"over must be a zfit parameter, not {over!r}.")
    if not (isinstance(samples, Mapping) and len(samples) > 1 and all(map(_is_number, samples))):
        raise SemiparamError(
            f"With over=, give a dict of two or more samples by their values of {over.name!r}."
        )
    if weights is None or isinstance(weights, str):
        weights = dict.fromkeys(samples, weights)
    if not isinstance(weights, Mapping) or weights.keys() != samples.keys():
        raise SemiparamError(
            "With over=, weights are a column's name, or a dict with the samples' own keys."
        )
    return {float(value): (samples[value], weights[value]) for value in sorted(samples)}


def as_template(pdf: Any) -> Any:
    """zfit's ``HistogramPDF`` as a `Template`; anything else as it is."""
    if not isinstance(pdf, zfit.pdf.HistogramPDF):
        return pdf
    # Unless told otherwise, zfit takes the histogram's sum for its yield.
    size = None if pdf._automatically_extended else pdf.get_yield()
    label = None if pdf.label == "HistogramPDF" else pdf.label
    return Template(pdf._data, pdf.norm, extended=size, label=label)
