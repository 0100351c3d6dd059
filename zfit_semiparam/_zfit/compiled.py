"""Evaluating zfit's objects in TensorFlow, at values that their parameters do not have."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import dill
import numpy as np
import tensorflow as tf
import zfit


def values_of(params: Sequence[Any]) -> np.ndarray:
    """Return the present values of zfit parameters."""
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
    """Base of classes that hold zfit objects: they pickle through dill, without cached graphs."""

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


class TensorFlowFunction(Portable):
    """``compute(points)`` for rows of values of the parameters ``floating``, in TensorFlow.

    The others of ``params`` stay as they are now. It is compiled, unless nothing floats.
    """

    def __init__(
        self,
        compute: Callable[[Any], Any],
        params: Sequence[Any],
        floating: Sequence[Any],
        n_axes: int,
    ) -> None:
        moved = {id(param) for param in floating}
        fixed = [param for param in params if id(param) not in moved]
        self._compute, self._params, self._n_axes = compute, [*floating, *fixed], n_axes
        self._fixed = values_of(fixed)

    def __call__(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        values = np.hstack((rows, np.tile(self._fixed, (len(rows), 1))))
        at = tf.constant(points)
        try:
            if rows.size and self._graph is not None:
                return self._graph(at, tf.constant(values)).numpy()
            return np.array([self._row(at, row) for row in values])
        except tf.errors.InvalidArgumentError:  # zfit's own checks, such as of a negative rate
            if len(rows) > 1:
                return np.vstack([self(points, row[None]) for row in rows])
            return np.full((1, len(points)), np.nan)

    def _row(self, points: Any, values: Any) -> Any:
        return tf.reshape(at_values(self._params, values, lambda: self._compute(points)), [-1])

    @functools.cached_property
    def _graph(self) -> Any:
        def rows(points: Any, values: Any) -> Any:
            return tf.map_fn(lambda row: self._row(points, row), values, parallel_iterations=1)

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
