"""A compiled expression: steps for a stack, so that a long cut needs no recursion."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ..names import Leaf


@dataclass(frozen=True)
class Caveat:
    """A warning for the operands whose result is not the same in ROOT, C++ and Python."""

    applies: Callable[..., np.ndarray]
    message: str


@dataclass(frozen=True, eq=False)
class Apply:
    """The step that replaces the last ``n_operands`` values by a function of them."""

    function: Callable[..., np.ndarray]
    n_operands: int
    caveats: tuple[Caveat, ...] = ()
    logic: Literal["and", "or", "choice"] | None = None
    """The rule by which some operands settle the result, whatever the others are."""
    allows_absent: bool = False
    """Whether an operand that does not matter may be absent. In ROOT none may."""
    short_circuits: bool = False
    takes_text: bool = False


@dataclass(frozen=True, eq=False)
class Constant:
    """The step that pushes a number or a text, as an array of shape (1,)."""

    value: np.ndarray


@dataclass(frozen=True, eq=False)
class Lookup:
    """The step that reads a branch, or a formula of lists. Dimensions without an index loop."""

    source: Leaf | Program
    indices: tuple[int | Program | None, ...] = ()
    bad_index_is_nan: bool = True
    """Whether a computed index outside its list makes the formula NaN, or the row absent."""


@dataclass(frozen=True, eq=False)
class Reduce:
    """The step for ``Sum$`` and its kin: one value for each event, from a loop of its own."""

    kind: Literal["sum", "max", "min", "length", "size"]
    operand: Program
    condition: Program | None = None
    empty_is_zero: bool = True


@dataclass(frozen=True, eq=False)
class AltValue:
    """The step for ``Alt$``: the last value stands in wherever ``preferred`` has no element."""

    preferred: Program


@dataclass(frozen=True, eq=False)
class EntryCounter:
    """The step for ``Entry$``, ``Iteration$`` and their kin."""

    name: str


Step: TypeAlias = Apply | Constant | Lookup | Reduce | AltValue | EntryCounter


@dataclass(frozen=True, eq=False)
class Program:
    """Steps in postfix order, and the text that they come from."""

    text: str
    steps: tuple[Step, ...]

    def lookups(self) -> Iterator[Lookup]:
        """Yield the lookups that share the program's loop, each index before its list."""
        for step in self.steps:
            if isinstance(step, Lookup):
                for index in step.indices:
                    if isinstance(index, Program):
                        yield from index.lookups()
                yield step
