"""zfit objects as NumPy functions of their parameters."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import dill
import numpy as np
import tensorflow as tf
import zfit

from .._functions.repetition import IS_REPEATING

_EAGER_ROWS = 400


def values_of(params: Sequence[Any]) -> np.ndarray:
    """The present values."""
    return np.array([float(param.value()) for param in params])


def independent_parameters(owner: Any, **which: Any) -> list[Any]:
    """The variables behind a PDF, loss or constraint, floating or not."""
    return [p for p in owner.get_params(floating=None, **which) if isinstance(p, zfit.Parameter)]


def at_values(params: Sequence[Any], values: Any, compute: Callable[[], Any]) -> Any:
    """Compute with the parameters at these values, and put them back."""
    before = [tf.identity(param.read_value()) for param in params]
    try:
        for i, param in enumerate(params):
            param.assign(values[i])
        return compute()
    finally:
        for param, value in zip(params, before, strict=True):
            param.assign(value)


class Portable:
    """Sent to workers with dill, which alone can pickle zfit objects, and without its graphs."""

    def __getstate__(self) -> bytes:
        cached = {
            name
            for name, member in vars(type(self)).items()
            if isinstance(member, functools.cached_property)
        }
        return dill.dumps(
            {name: value for name, value in vars(self).items() if name not in cached}, recurse=True
        )

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(dill.loads(state))


class Compiled(Portable):
    """``compute(points)`` for rows of values of the parameters ``floating``.

    The others of ``params`` stay as they are now. Tracing a graph takes a third of a second and
    keeps megabytes for good, so that waits until the calls have proved many.
    """

    def __init__(
        self, compute: Callable[[Any], Any], params: Sequence[Any], floating: Sequence[Any]
    ) -> None:
        own = {id(param) for param in floating}
        self._compute, self._params = compute, [*floating, *(p for p in params if id(p) not in own)]
        self._fixed = values_of(self._params[len(floating) :])
        self._n_rows, self._n_axes = 0, 1

    def __call__(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        try:
            return self._evaluate(points, rows)
        except tf.errors.InvalidArgumentError:  # zfit's own checks, such as of a negative rate
            return np.full((len(rows), len(points)), np.nan)

    def _evaluate(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        values = np.hstack((rows, np.tile(self._fixed, (len(rows), 1))))
        self._n_rows, self._n_axes = self._n_rows + len(rows), points.shape[1]
        if (IS_REPEATING.get() or self._n_rows > _EAGER_ROWS) and self._graph is not None:
            return self._graph(tf.constant(points), tf.constant(values)).numpy()
        at = tf.constant(points)
        return np.array(
            [np.ravel(at_values(self._params, row, lambda: self._compute(at))) for row in values]
        )

    @functools.cached_property
    def _graph(self) -> Any:
        def rows(points: Any, values: Any) -> Any:
            def row(one: Any) -> Any:
                return tf.reshape(at_values(self._params, one, lambda: self._compute(points)), [-1])

            return tf.map_fn(row, values, parallel_iterations=1)

        signature = [
            tf.TensorSpec([None, size], tf.float64) for size in (self._n_axes, len(self._params))
        ]
        if tf.config.functions_run_eagerly():
            return None
        try:
            return tf.function(
                rows, input_signature=signature, autograph=False
            ).get_concrete_function()
        except Exception:  # a PDF written in NumPy or SciPy can fail to trace in any way
            return None
