"""One number for each event from the rows that belong to it: ``Sum$``, ``Max$`` and their kin."""

from __future__ import annotations

import numpy as np

from ..columns import offsets_of
from .operators import alike, magnitude, real
from .steps import Reduce
from .values import NOWHERE, Value


def reduced(step: Reduce, values: np.ndarray, events: np.ndarray, n_events: int) -> Value:
    """Reduce ``values``; ``events`` ascends, and says to which event each belongs."""
    lengths = np.bincount(events, minlength=n_events)
    if step.kind == "length":
        return Value(lengths)
    if step.kind == "sum":
        return Value(_sums(values, events, lengths))
    extremes = _fold(np.fmax if step.kind == "max" else np.fmin, alike(values)[0], lengths)
    empty = NOWHERE if step.empty_is_zero else lengths == 0
    return Value(extremes, empty, empty)


def _sums(values: np.ndarray, events: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":  # bincount adds in order, and so rounds as ROOT does
        return real(np.bincount(events, values, len(lengths)))
    fits = values.dtype != object and magnitude(values) * magnitude(lengths) < 2**63
    return _fold(np.add, values.astype(np.int64 if fits else object), lengths)


def _fold(function: np.ufunc, values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """One value for each list, and zero for an empty one."""
    result, filled = np.zeros(len(lengths), values.dtype), lengths > 0
    result[filled] = function.reduceat(values, offsets_of(lengths)[:-1][filled])
    return result
