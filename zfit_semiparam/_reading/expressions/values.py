"""Results that some rows lack, and how the lack spreads through an operation."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._exceptions import SemiparamError
from .operators import truth
from .steps import Apply

NOWHERE = np.zeros(1, bool)


class Value(NamedTuple):
    """A result for each row. Any of the arrays may have one element, which stands for all."""

    values: np.ndarray
    absent: np.ndarray = NOWHERE
    """Rows that ROOT skips, because an element that the formula names does not exist."""
    unfounded: np.ndarray = NOWHERE
    """Rows whose result depends on an element that does not exist."""
    spoilt: np.ndarray = NOWHERE
    """Rows where a computed index is outside its list, for which ROOT's whole formula is NaN."""


def applied(step: Apply, operands: Sequence[Value]) -> tuple[Value, list[str]]:
    """The result of an operation, and the doubts that these operands raise."""
    arrays = [(value if step.takes_text else numeric(value)).values for value in operands]
    absent = either(*(value.absent for value in operands))
    unfounded = either(*(value.unfounded for value in operands))
    doubts = [doubt.message for doubt in step.doubts if (doubt.applies(*arrays) & ~unfounded).any()]
    if step.logic is None or not unfounded.any():
        spoilt = either(*(value.spoilt for value in operands))
        return Value(step.function(*arrays), absent, unfounded, spoilt), doubts
    return _settled(step, operands, absent), doubts


def _settled(step: Apply, operands: Sequence[Value], absent: np.ndarray) -> Value:
    """A logical operation, whose result some operands can settle where the others have none."""
    first, *_, last = operands
    if step.logic == "or" and step.forgiving:  # an alternative without a value is not fulfilled
        return Value(step.function(*(np.where(v.unfounded, False, v.values) for v in operands)))
    values, holds = step.function(*(value.values for value in operands)), truth(first.values)
    if step.logic == "choice":
        unfounded = first.unfounded | np.where(holds, operands[1].unfounded, last.unfounded)
        spoilt = first.spoilt | np.where(holds, operands[1].spoilt, last.spoilt)
        return Value(values, unfounded & absent if step.forgiving else absent, unfounded, spoilt)
    first_settles, last_settles = (
        (truth(value.values) == (step.logic == "or")) & ~value.unfounded for value in operands
    )
    unfounded = (first.unfounded | last.unfounded) & ~first_settles & ~last_settles
    spoilt = first.spoilt | (last.spoilt & ~first_settles if step.short_circuits else last.spoilt)
    return Value(values, absent, unfounded | spoilt, spoilt)


def numeric(value: Value) -> Value:
    """The value itself, unless it is a text."""
    if value.values.dtype.kind == "U":
        raise SemiparamError("texts are not numbers; compare them with == or !=")
    return value


def either(*masks: np.ndarray) -> np.ndarray:
    """Where any of the masks holds."""
    somewhere = [mask for mask in masks if mask is not NOWHERE]
    return functools.reduce(np.logical_or, somewhere) if somewhere else NOWHERE


def take(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Rows without an element get any value."""
    if not len(values):
        return np.zeros(len(positions), values.dtype)
    return values.take(positions, mode="clip")
