"""The operators, on arrays of truth values, integers, doubles or texts.

Integers never wrap round. They are int64 where that holds them, and otherwise Python's own in
an array of objects, which keeps every bit of a ULong64_t and turns to doubles beyond.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._exceptions import SemiparamError
from .steps import Apply, Caveat

_Binary = Callable[[np.ndarray, np.ndarray], np.ndarray]


def as_working_type(values: np.ndarray) -> np.ndarray:
    """Convert stored values to doubles or to integers that cannot overflow."""
    if values.dtype.kind in "iu":
        return values.astype(np.int64 if _fits_int64(values) else object, copy=False)
    return as_double(values) if values.dtype.kind == "f" else values


def as_double(values: np.ndarray) -> np.ndarray:
    """Convert values to doubles."""
    return values.astype(np.float64, copy=False)


def as_bool(values: np.ndarray) -> np.ndarray:
    """Convert values to truth values; whatever is not zero is true, even NaN."""
    return values if values.dtype == bool else values != 0


def max_abs(integers: np.ndarray) -> int:
    """Return the largest absolute value of some integers."""
    return max(int(integers.max(initial=0)), -int(integers.min(initial=0)))


def as_integer(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Truncate values to integers; also return the mask of those that 64 bits cannot hold."""
    if values.dtype.kind in "bi":
        return _bool_as_int(values), np.zeros(1, bool)
    size = np.abs(as_double(values))
    undefined = ~(size <= 2.0**64)
    values = np.where(undefined, 0, values)
    if (undefined | (size < 2.0**63)).all():
        return values.astype(np.int64), undefined
    return np.frompyfunc(int, 1, 1)(values), undefined


def promoted(*operands: np.ndarray) -> list[np.ndarray]:
    """Convert all operands to doubles if any is one, and truth values to integers."""
    any_real = any(values.dtype.kind == "f" for values in operands)
    return [as_double(values) if any_real else _bool_as_int(values) for values in operands]


def _fits_int64(integers: np.ndarray) -> bool:
    return integers.itemsize < 8 or max_abs(integers) < 2**63


def _bool_as_int(values: np.ndarray) -> np.ndarray:
    return values.astype(np.int64) if values.dtype == bool else values


def _arithmetic(function: _Binary, bound: Callable[[int, int], int]) -> Apply:
    """Make an operator that is exact on integers; ``bound`` limits the size of its result."""

    def exactly(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        left, right = promoted(left, right)
        kinds = left.dtype.kind + right.dtype.kind
        if kinds == "ff" or (kinds == "ii" and bound(max_abs(left), max_abs(right)) < 2**63):
            return function(left, right)
        rounded = function(as_double(left), as_double(right))
        exact = function(left.astype(object), right.astype(object))
        return np.where(np.abs(rounded) <= 2.0**65, exact, rounded)

    return Apply(exactly, 2)


def _comparison(function: _Binary, *, takes_text: bool = False) -> Apply:
    def compare(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if (left.dtype.kind == "U") != (right.dtype.kind == "U"):
            raise SemiparamError("it compares a text with a number")
        return function(*promoted(left, right))

    return Apply(compare, 2, takes_text=takes_text)


def _on_integers(
    function: _Binary, *caveats: Caveat, forbidden: Callable[[np.ndarray], np.ndarray] | None = None
) -> Apply:
    """Make an operator that truncates its operands, and gives NaN where C++ defines no result."""

    def operands(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
        (left, bad_left), (right, bad_right) = as_integer(left), as_integer(right)
        return left, right, bad_left | bad_right | (forbidden(right) if forbidden else False)

    def apply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        left, right, undefined = operands(left, right)
        if not undefined.any():
            return function(left, right)
        result = function(left, np.where(undefined, 1, right))
        return np.where(undefined, np.nan, result.astype(object))

    no_result = Caveat(
        lambda left, right: operands(left, right)[2],
        "an integer operator has no result for some events (an operand that is NaN or beyond 64 "
        "bits, % 0, or a shift outside 0 to 63) and gives NaN",
    )
    return Apply(apply, 2, (*caveats, no_result))


def _bitwise(function: _Binary, *caveats: Caveat) -> Apply:
    on_integers = _on_integers(function, *caveats)

    def apply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        both_truths = left.dtype == right.dtype == bool
        return function(left, right) if both_truths else on_integers.function(left, right)

    return replace(on_integers, function=apply)


def _remainder(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.sign(left) * (np.abs(left) % np.abs(right))


def _python_remainder(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    left, right = promoted(left, right)
    return np.fmod(left, right) if left.dtype.kind == "f" else BINARY["%"].function(left, right)


def _shift_left(values: np.ndarray, bits: np.ndarray) -> np.ndarray:
    if max_abs(values) << max_abs(bits) < 2**63:
        return values << bits
    shifted = values.astype(object) << bits.astype(object)
    return np.where(shifted < 0, shifted, shifted % 2**64)


def _invert(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        raise SemiparamError("~ needs an integer or a truth value; ! and 'not' take any number")
    return ~values if values.dtype == bool else BINARY["-"].function(np.array([-1]), values)


def _choose(condition: np.ndarray, chosen: np.ndarray, other: np.ndarray) -> np.ndarray:
    both_truths = chosen.dtype == other.dtype == bool
    return np.where(
        as_bool(condition), *((chosen, other) if both_truths else promoted(chosen, other))
    )


def _masks_a_number(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if (left.dtype == bool) == (right.dtype == bool):
        return np.zeros(1, bool)
    return as_bool(left) & as_bool(right) & ~as_bool(BINARY["&"].function(left, right))


def _outside_the_word(bits: np.ndarray) -> np.ndarray:
    return (bits < 0) | (bits > 63)


_UNSIGNED = "a bit operator gives a negative number, which ROOT reads as one near 2^64"
_NEGATIVE_SHIFT = Caveat(lambda values, _: values <= -1, _UNSIGNED)
_POWER = Apply(lambda base, power: np.float_power(as_double(base), as_double(power)), 2)
_NOT_XOR = (
    "^ is a power, as in ROOT, and not the exclusive or of C++ and Python; write ** for a power, "
    "or != between conditions"
)
_AND = Apply(lambda a, b: as_bool(a) & as_bool(b), 2, logic="and", short_circuits=True)
_OR = Apply(lambda a, b: as_bool(a) | as_bool(b), 2, logic="or", short_circuits=True)
BINARY: dict[str, Apply] = {
    "+": _arithmetic(np.add, operator.add),
    "-": _arithmetic(np.subtract, operator.add),
    "*": _arithmetic(np.multiply, operator.mul),
    "/": Apply(lambda left, right: as_double(left) / as_double(right), 2),
    "%": _on_integers(
        _remainder,
        Caveat(
            lambda left, right: (as_double(left) % 1 > 0) | (as_double(right) % 1 > 0),
            "% drops the fractions of its operands, as in ROOT but not in Python; write "
            "int(a) % b or fmod(a, b)",
        ),
        forbidden=lambda divisor: divisor == 0,
    ),
    "**": _POWER,
    "^": replace(
        _POWER, caveats=(Caveat(lambda _, power: np.array([power.dtype == bool]), _NOT_XOR),)
    ),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal, takes_text=True),
    "!=": _comparison(np.not_equal, takes_text=True),
    **dict.fromkeys(("&&", "and"), _AND),
    "||": _OR,
    "or": replace(_OR, allows_absent=True),
    "&": replace(
        _bitwise(
            np.bitwise_and,
            Caveat(lambda left, right: (left <= -1) & (right <= -1), _UNSIGNED),
            Caveat(
                _masks_a_number,
                "& between a truth value and a number tests the number's lowest bit only; write "
                "&& or 'and' if both are conditions",
            ),
        ),
        logic="and",
    ),
    "|": replace(
        _bitwise(
            np.bitwise_or, Caveat(lambda left, right: (left <= -1) | (right <= -1), _UNSIGNED)
        ),
        logic="or",
    ),
    "<<": _on_integers(_shift_left, _NEGATIVE_SHIFT, forbidden=_outside_the_word),
    ">>": _on_integers(np.right_shift, _NEGATIVE_SHIFT, forbidden=_outside_the_word),
}
# For a text that ROOT cannot read, so that its rules are not the ones to expect.
PYTHON_BINARY: dict[str, Apply] = {
    **BINARY,
    "|": replace(BINARY["|"], allows_absent=True),
    "%": Apply(
        _python_remainder,
        2,
        (
            Caveat(
                lambda a, b: (
                    ((a < 0) != (b < 0)) & (np.abs(as_double(_python_remainder(a, b))) > 0)
                ),
                "% keeps the sign of its left operand, as in C++ but not in Python",
            ),
            Caveat(lambda _, divisor: divisor == 0, "% 0 has no result, and gives NaN"),
        ),
    ),
}
# For a ^ in a text that looks as if it were about bits.
POWER_MEANT_AS_XOR = replace(
    _POWER,
    caveats=(Caveat(lambda a, b: np.array(["f" not in a.dtype.kind + b.dtype.kind]), _NOT_XOR),),
)
UNARY: dict[str, Apply] = {
    "+": Apply(_bool_as_int, 1),
    "-": Apply(lambda values: -_bool_as_int(values), 1),
    "~": Apply(_invert, 1),
    **dict.fromkeys(("!", "not"), Apply(lambda values: ~as_bool(values), 1)),
}
CHOICE = Apply(_choose, 3, logic="choice")
