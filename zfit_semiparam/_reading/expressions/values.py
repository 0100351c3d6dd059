"""Results that some rows lack, and how the lack spreads through an operation."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._exceptions import SemiparamError
from .operators import as_bool
from .steps import Apply

NO_ROWS = np.zeros(1, bool)


class RowValues(NamedTuple):
    """An expression's result for each row. An array of one element stands for all rows."""

    values: np.ndarray
    absent: np.ndarray = NO_ROWS
    """Rows that ROOT skips, because an element that the formula names does not exist."""
    undefined: np.ndarray = NO_ROWS
    """Rows whose result depends on an element that does not exist."""
    bad_index: np.ndarray = NO_ROWS
    """Rows where a computed index is outside its list, for which ROOT's whole formula is NaN."""


def apply_step(step: Apply, operands: Sequence[RowValues]) -> tuple[RowValues, list[str]]:
    """Return the result of an operation, and the warnings that these operands raise."""
    arrays = [(value if step.takes_text else require_numeric(value)).values for value in operands]
    absent = union(*(value.absent for value in operands))
    undefined = union(*(value.undefined for value in operands))
    warnings = [
        caveat.message for caveat in step.caveats if (caveat.applies(*arrays) & ~undefined).any()
    ]
    if step.logic is None or not undefined.any():
        bad_index = union(*(value.bad_index for value in operands))
        return RowValues(step.function(*arrays), absent, undefined, bad_index), warnings
    return _apply_logic(step, operands, absent), warnings


def _apply_logic(step: Apply, operands: Sequence[RowValues], absent: np.ndarray) -> RowValues:
    """Apply &&, || or ?:, whose result one operand can settle where another has no value."""
    first, *_, last = operands
    if step.logic == "or" and step.allows_absent:  # an alternative without a value is not fulfilled
        return RowValues(step.function(*(np.where(v.undefined, False, v.values) for v in operands)))
    values, holds = step.function(*(value.values for value in operands)), as_bool(first.values)
    if step.logic == "choice":
        undefined = first.undefined | np.where(holds, operands[1].undefined, last.undefined)
        bad_index = first.bad_index | np.where(holds, operands[1].bad_index, last.bad_index)
        return RowValues(
            values, undefined & absent if step.allows_absent else absent, undefined, bad_index
        )
    first_settles, last_settles = (
        (as_bool(value.values) == (step.logic == "or")) & ~value.undefined for value in operands
    )
    undefined = (first.undefined | last.undefined) & ~first_settles & ~last_settles
    bad_index = first.bad_index | (
        last.bad_index & ~first_settles if step.short_circuits else last.bad_index
    )
    return RowValues(values, absent, undefined | bad_index, bad_index)


def require_numeric(value: RowValues) -> RowValues:
    """Return ``value``, or refuse it if it is text."""
    if value.values.dtype.kind == "U":
        raise SemiparamError("texts are not numbers; compare them with == or !=")
    return value


def union(*masks: np.ndarray) -> np.ndarray:
    """Return the union of some masks of rows."""
    somewhere = [mask for mask in masks if mask is not NO_ROWS]
    return functools.reduce(np.logical_or, somewhere) if somewhere else NO_ROWS


def take(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return ``values[positions]``, with an arbitrary value where there is no such element."""
    if not len(values):
        return np.zeros(len(positions), values.dtype)
    return values.take(positions, mode="clip")
