"""One bootstrap replica: new weights and tables in a graph that is traced once."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
import zfit
from scipy import optimize
from zfit.minimizers.strategy import FailMinimizeNaN

from .._cells.observed import events_of
from .._exceptions import SemiparamError
from .base import distinct, own_pdfs
from .compiled import Portable, at_values, values_of
from .kde import ControlPDF
from .template import SimulationConstraint

_GRADIENT_TOLERANCE = 0.01  # in units of each parameter's error


class _ReplicaVariables(NamedTuple):
    """The variables that a replica assigns, and the loss that reads them."""

    weights: dict[int, Any]
    arrays: list[list[Any]]
    loss: Any


class LossReplicas(Portable):
    """The task that `bootstrap` repeats.

    Events are resampled through their weights, so no shape changes.
    """

    needs_zfit = True

    def __init__(self, result: Any, minimizer: Any) -> None:
        self._loss, self._params, self._minimum = result.loss, list(result.params), result.fmin
        self._start = np.array([float(result.params[param]["value"]) for param in self._params])
        self._bounds = np.array(
            [[float(param.lower), float(param.upper)] for param in self._params]
        ).T
        self._always_minimize = minimizer is not None
        # A copy: the result's Hesse and Minos use the state of its own minimiser.
        self._minimizer = (minimizer or result.minimizer).copy()
        vars(self._minimizer).update(_minuit_minimizer=None)
        ours = distinct(pdf for model in self._loss.model for pdf in own_pdfs(model))
        templates = distinct(
            constraint._pdf
            for constraint in map(unscaled, self._loss.constraints)
            if isinstance(constraint, SimulationConstraint)
        )
        self._pdfs = [*(pdf for pdf in ours if isinstance(pdf, ControlPDF)), *templates]
        self.shape_names = {param.name for pdf in ours for param in pdf.params.values()}
        self.shape_names |= {param.name for pdf in templates for param in pdf._modes}
        # Shape parameters get new names in every process, which must not prevent resuming.
        self.columns = [
            f"shape_{i}" if p.name in self.shape_names else p.name
            for i, p in enumerate(self._params)
        ]

    def require_unchanged(self) -> None:
        """Refuse a result whose data or fixed parameters have changed since."""
        self._reset()
        if not math.isclose(
            self._value_and_gradient(self._start)[0], self._minimum, rel_tol=1e-9, abs_tol=1e-2
        ):
            raise SemiparamError(
                "The data or a fixed parameter has changed since this fit; fit again before the "
                "bootstrap."
            )

    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        return [self._refit(rng) for rng in rngs]

    def _refit(self, rng: np.random.Generator) -> list[float]:
        whitening, unit = self._metric
        failed = [math.nan] * len(self._params)
        try:
            self._resample(rng)
        except SemiparamError:  # such as a control whose resampled weights sum to less than zero
            return failed
        if not self._always_minimize:

            def objective(offset: np.ndarray) -> tuple[float, np.ndarray]:
                value, gradient = self._value_and_gradient(self._start + whitening @ offset)
                return (
                    ((value - self._minimum) / unit, gradient @ whitening / unit)
                    if math.isfinite(value)
                    else (1e30, offset)
                )

            found = optimize.minimize(
                objective,
                np.zeros(len(self._start)),
                jac=True,
                method="BFGS",
                options={"gtol": _GRADIENT_TOLERANCE},
            )
            values = self._start + whitening @ found.x
            if (
                found.success
                and found.fun < 1e30
                and ((self._bounds[0] <= values) & (values <= self._bounds[1])).all()
            ):
                return values.tolist()
        return self._minimize() or failed

    @functools.cached_property
    def _variables(self) -> _ReplicaVariables:
        weights = {
            id(data): tf.Variable(_weights_of(data), trainable=False) for data in self._loss.data
        }
        datasets = [
            zfit.Data(
                data.numpy(), obs=data.space, weights=weights[id(data)], guarantee_limits=True
            )
            for data in self._loss.data
        ]
        arrays = [
            [tf.Variable(array, trainable=False) for array in pdf._sample_arrays()]
            for pdf in self._pdfs
        ]
        return _ReplicaVariables(
            weights, arrays, self._loss.create_new(data=datasets, options={"subtr_const": False})
        )

    @contextlib.contextmanager
    def _tracing(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for pdf, variables in zip(self._pdfs, self._variables.arrays, strict=True):
                stack.enter_context(pdf._standing_in(variables))
            yield

    @functools.cached_property
    def _graph(self) -> Any:
        loss = self._variables.loss

        def compute() -> Any:
            value, gradient = loss.value_gradient(self._params, full=True)
            return tf.concat([tf.reshape(value, [1]), tf.reshape(gradient, [-1])], axis=0)

        signature = [tf.TensorSpec([len(self._params)], tf.float64)]
        with self._tracing():
            return tf.function(
                lambda values: at_values(self._params, values, compute),
                input_signature=signature,
                autograph=False,
            ).get_concrete_function()

    def _value_and_gradient(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            output = self._graph(tf.constant(values)).numpy()
        except tf.errors.InvalidArgumentError:  # zfit's own checks, such as of a negative width
            return math.nan, values * math.nan
        return (float(output[0]) if np.isfinite(output).all() else math.nan), output[1:]

    @functools.cached_property
    def _metric(self) -> tuple[np.ndarray, float]:
        """A map from units of the errors to the parameters, and the typical weight of an event."""
        self.require_unchanged()
        weights = np.concatenate([_weights_of(data) for data in self._loss.data])
        unit = float(weights @ weights / weights.sum())
        steps = 1e-4 * np.minimum(
            np.maximum(np.abs(self._start), 1e-2), np.ptp(self._bounds, axis=0)
        )
        steps = np.where(self._start + steps <= self._bounds[1], steps, -steps)
        gradients = np.array(
            [
                self._value_and_gradient(self._start + shift)[1]
                for shift in (0 * steps, *np.diag(steps))
            ]
        )
        hessian = np.nan_to_num((gradients[1:] - gradients[0]) / steps[:, None]) / unit
        scale = np.where(hessian.diagonal() > 0, np.abs(hessian.diagonal()), steps**-2) ** -0.5
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2 * np.outer(scale, scale))
        return scale[:, None] * directions / np.sqrt(np.maximum(np.abs(curvatures), 1e-4)), unit

    def _assign(self, counts: Callable[[int], np.ndarray], arrays: Sequence[Any]) -> None:
        for data in distinct(self._loss.data):
            weights = _weights_of(data)
            self._variables.weights[id(data)].assign(weights * counts(len(weights)))
        for variables, pdf_arrays in zip(self._variables.arrays, arrays, strict=True):
            for variable, array in zip(variables, pdf_arrays, strict=True):
                variable.assign(array)

    def _reset(self) -> None:
        self._assign(np.ones, [pdf._sample_arrays() for pdf in self._pdfs])

    def _resample(self, rng: np.random.Generator) -> None:
        def counts(size: int) -> np.ndarray:
            return (
                rng.poisson(1.0, size)
                if self._loss.is_extended
                else np.bincount(rng.integers(size, size=size), minlength=size)
            )

        # PDFs that stand on the same control must see the same replica of it.
        seeds = {key: int(rng.integers(2**62)) for key in self._control_keys}
        arrays = [
            pdf._resampled_arrays(np.random.default_rng(seeds[key]))
            for pdf, key in zip(self._pdfs, self._control_keys, strict=True)
        ]
        self._assign(counts, arrays)

    @functools.cached_property
    def _control_keys(self) -> list[int]:
        return [
            hash(events_of(pdf._control, 1e4).points.tobytes())
            if isinstance(pdf, ControlPDF)
            else i
            for i, pdf in enumerate(self._pdfs)
        ]

    def _minimize(self) -> list[float] | None:
        before = values_of(self._params)
        try:
            for param, value in zip(self._params, self._start, strict=True):
                param.assign(value)
            with self._tracing():
                result = self._minimizer.minimize(self._variables.loss, self._params)
            # A replica at a limit is a sound one: leaving it out would narrow the spread.
            sound = result.converged and math.isfinite(result.fmin)
            return (
                [float(result.params[param]["value"]) for param in self._params] if sound else None
            )
        except (FailMinimizeNaN, RuntimeError, tf.errors.InvalidArgumentError):
            return None
        finally:
            for param, value in zip(self._params, before, strict=True):
                param.assign(value)


def unscaled(constraint: Any) -> Any:
    """The constraint that a `ScaledConstraint` wraps; any other itself."""
    return getattr(constraint, "unscaled", constraint)


def _weights_of(data: Any) -> np.ndarray:
    return np.asarray(data.weights) if data.has_weights else np.ones(int(data.num_entries))
