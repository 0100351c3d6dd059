"""What stands in for zfit's PDFs, parameters and constraints, checked against their values."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._functions.parameters import Bounds, Parameter, bounds_of, scales_of, starts_of
from .._functions.program import NumpyProgram, record_python
from .compiled import Portable, at_values, independent_parameters, values_of
from .tracing import record_graph, uncompiled

_SAME = 1e-9  # of the largest result; rounding explains no more
_SHIFT = 0.02  # of each parameter's scale, at most, from the start to where zfit is asked

Rows = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From points and rows of parameter values to a row of results for each."""


def stand_in(
    compute: Callable[[Any], Any],
    params: Sequence[Any],
    parameters: Sequence[Parameter],
    points: np.ndarray,
    composed: Any = None,
) -> Rows | None:
    """Return a function that equals ``compute(points)`` without TensorFlow, if one is found.

    ``params`` float, and ``parameters`` has their limits. ``composed`` is the parameter that is
    computed, if it is one: most are arithmetic, which is far quicker to record than a graph.

    Nothing is interpolated: each candidate holds all branches of the user's code. So it is right
    at any values if it was translated rightly, which the comparison with zfit checks.
    """
    bounds, n_axes = bounds_of(parameters), points.shape[1]
    recorders: list[Callable[[], Rows]] = [
        partial(NumpyProgram, bounds, partial(record_graph, compute, params, n_axes))
    ]
    if composed is not None:
        in_python = _InPython(composed, params, bounds)
        arithmetic = partial(NumpyProgram, bounds, partial(record_python, in_python.value))
        recorders = [arithmetic, *recorders, lambda: in_python]
    for recorder in recorders:
        # The user's code can refuse symbols in any way. Evaluated by zfit, it has its say.
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            if _agrees(candidate := recorder(), compute, params, parameters, points):
                return candidate
    return None


class _InPython(Portable):
    """A composed parameter, computed from plain floats as ``np.interp`` or SciPy need."""

    def __init__(self, composed: Any, params: Sequence[Any], bounds: Bounds) -> None:
        moved = set(map(id, params))
        fixed = [p for p in independent_parameters(composed) if id(p) not in moved]
        self._composed, self._params, self._bounds = composed, [*params, *fixed], bounds
        self._fixed = values_of(fixed)

    def value(self, *floating: Any) -> Any:
        """Compute the parameter from numbers or symbols for those that float."""
        values = zip(map(id, self._params), (*floating, *self._fixed), strict=True)
        return _value(self._composed, dict(values))

    def _at(self, row: np.ndarray) -> float:
        try:
            return float(self.value(*row))
        except (AttributeError, TypeError):  # this branch of the user's code needs zfit's objects
            return float(at_values(self._params, [*row, *self._fixed], self._composed.value))

    def __call__(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array([[self._at(row)] for row in rows.clip(*self._bounds)])


def _value(param: Any, given: dict[int, Any]) -> Any:
    """Compute a parameter from the values of the independent ones, given by identity."""
    if id(param) in given:
        return given[id(param)]
    if isinstance(param, zfit.ComposedParameter):
        return param._func({key: _value(part, given) for key, part in param.params.items()})
    return np.float64(param.value())


def _agrees(
    candidate: Rows,
    compute: Callable[[Any], Any],
    params: Sequence[Any],
    parameters: Sequence[Parameter],
    points: np.ndarray,
) -> bool:
    """Compare away from the start, so that a dependence that was not recorded shows."""
    start, (lower, upper) = starts_of(parameters), bounds_of(parameters)
    shift = _SHIFT * scales_of(parameters) * np.random.default_rng(0).uniform(0.5, 1, len(start))
    for distance in (1.0, 1e-3):  # the longer can take a narrow peak out of the range
        row = start + distance * np.where(upper - start < start - lower, -shift, shift)
        with uncompiled():
            theirs = np.ravel(at_values(params, row, lambda: compute(tf.constant(points))))
        if size := np.abs(theirs[np.isfinite(theirs)]).max(initial=0.0):
            ours = candidate(points, row[None])[0]
            return np.allclose(ours, theirs, rtol=0, atol=_SAME * size, equal_nan=True)
    return False
