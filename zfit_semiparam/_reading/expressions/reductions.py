"""One number for each event from the rows that belong to it: ``Sum$``, ``Max$`` and their kin."""

from __future__ import annotations

import numpy as np

from ..columns import offsets_of
from .operators import as_double, max_abs, promoted
from .steps import Reduce
from .values import NO_ROWS, RowValues


def reduce_per_event(
    step: Reduce, values: np.ndarray, events: np.ndarray, n_events: int
) -> RowValues:
    """Reduce ``values`` to one for each event; ``events`` holds their ascending event numbers."""
    lengths = np.bincount(events, minlength=n_events)
    if step.kind == "length":
        return RowValues(lengths)
    if step.kind == "sum":
        return RowValues(_sums(values, events, lengths))
    extremes = _fold(np.fmax if step.kind == "max" else np.fmin, promoted(values)[0], lengths)
    empty = NO_ROWS if step.empty_is_zero else lengths == 0
    return RowValues(extremes, empty, empty)


def _sums(values: np.ndarray, events: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":  # bincount adds in order, and so rounds as ROOT does
        return as_double(np.bincount(events, values, len(lengths)))
    fits = values.dtype != object and max_abs(values) * max_abs(lengths) < 2**63
    return _fold(np.add, values.astype(np.int64 if fits else object), lengths)


def _fold(function: np.ufunc, values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Reduce each list with ``function``; an empty list gives zero."""
    result, filled = np.zeros(len(lengths), values.dtype), lengths > 0
    result[filled] = function.reduceat(values, offsets_of(lengths)[:-1][filled])
    return result
