"""Programs run over events and their lists, by the rules of ``TTree::Draw``.

All lists in a formula advance together: first dimension with first, second with second, each as
far as the shortest goes. A row is one turn of that loop, and without lists it is one event.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._exceptions import SemiparamError
from ..columns import Column, offsets_of
from ..names import Leaf
from .functions import NAN_IN_EXTREME
from .operators import CHOICE, magnitude, real, truncated, truth, widened
from .steps import Alternative, Apply, Constant, Counter, Lookup, Program, Reduce
from .syntax import quoted

_NOWHERE = np.zeros(1, bool)


class Value(NamedTuple):
    """A result for each row. Any of the arrays may have one element, which stands for all."""

    values: np.ndarray
    absent: np.ndarray = _NOWHERE
    """Rows that ROOT skips, because an element that the formula names does not exist."""
    unfounded: np.ndarray = _NOWHERE
    """Rows whose result depends on an element that does not exist."""


@dataclass
class Chunk:
    """Consecutive entries of a tree, and what has been computed for each of them."""

    columns: Mapping[Leaf, Column]
    entries: range
    n_entries_before: int
    """In the files that came before."""
    n_entries_in_tree: int
    count_all_entries: Callable[[], int]
    doubts: dict[str, None]
    computed: dict[Any, Any] = field(default_factory=dict)

    def once(self, key: Any, compute: Callable[[], Any]) -> Any:
        """What does not depend on the surrounding loop is computed once."""
        if key not in self.computed:
            self.computed[key] = compute()
        return self.computed[key]

    def doubt(self, program: Program, reason: str) -> None:
        """Note a warning."""
        self.doubts[f"In {quoted(program.text)}, {reason}."] = None

    def column(self, source: Leaf | Program) -> Column:
        """A branch, or a formula's results in the shape of a branch."""
        if isinstance(source, Leaf):
            return self.columns[source]
        return self.once(source, lambda: Loop(self, [source]).column(source))

    def depth(self, program: Program) -> int:
        """The number of nested lists that ``program`` loops over."""
        return max(map(self.n_free_dimensions, program.lookups()), default=0)

    def n_free_dimensions(self, lookup: Lookup) -> int:
        """The number of dimensions that have no index."""
        n_dimensions = len(self.column(lookup.source).offsets)
        if len(lookup.indices) > n_dimensions:
            name = repr(lookup.source.name) if isinstance(lookup.source, Leaf) else "a formula"
            raise SemiparamError(
                f"{name} has {n_dimensions} dimension(s) but is given {len(lookup.indices)} "
                "index(es)"
            )
        return n_dimensions - sum(index is not None for index in lookup.indices)


class Loop:
    """The rows over which some programs run together."""

    def __init__(self, chunk: Chunk, programs: Sequence[Program]) -> None:
        self._chunk = chunk
        self.size = len(chunk.entries)
        self._offsets: list[np.ndarray] = []
        self._counters: list[np.ndarray] = []
        """Each row's place in each dimension."""
        self._row_events: np.ndarray | None = None
        self._looked_up: dict[Any, Value] = {}
        looping = {
            (lookup.source, lookup.indices): lookup
            for program in programs
            for lookup in program.lookups()
            if chunk.n_free_dimensions(lookup)
        }.values()
        for lookup in looping:
            if any(isinstance(index, Program) and chunk.depth(index) for index in lookup.indices):
                raise SemiparamError("a list of indices needs an index in every other dimension")
        while lengths := [
            self._locate(lookup).values
            for lookup in looping
            if chunk.n_free_dimensions(lookup) > len(self._counters)
        ]:
            shortest = functools.reduce(np.minimum, lengths)
            if any((length != shortest).any() for length in lengths):
                texts = dict.fromkeys(quoted(p.text) for p in programs if chunk.depth(p))
                message = (
                    f"The lists in {' and '.join(texts)} differ in length; as in ROOT, elements "
                    "past the end of the shortest are left out."
                )
                chunk.doubts[message] = None
            self._descend(shortest)

    def run(self, program: Program) -> Value:
        """The result of ``program``, in arrays as long as the loop."""
        stack: list[Value] = []
        for step in program.steps:
            match step:
                case Constant():
                    value = Value(step.value)
                case Lookup():
                    value = self._look_up(step)
                case Counter():
                    value = Value(self._count(step.name))
                case Reduce():
                    value = self._reduced(step)
                case Alternative():
                    value = self._alternative(step.preferred, stack.pop())
                case Apply():
                    operands = [stack.pop() for _ in range(step.n_operands)][::-1]
                    value = self._apply(step, operands, program)
            stack.append(value)
        return Value(*(np.broadcast_to(array, self.size) for array in stack.pop()))

    def numbers(self, program: Program) -> Value:
        """As ``run``, for a result that must not be a text."""
        return _numeric(self.run(program))

    def column(self, program: Program) -> Column:
        """The result of ``program`` in nested lists."""
        result = self.run(program)
        return Column(result.values, tuple(self._offsets), result.absent)

    @property
    def _events(self) -> np.ndarray:
        return np.arange(self.size) if self._row_events is None else self._row_events

    def _descend(self, lengths: np.ndarray) -> None:
        offsets = offsets_of(lengths)
        parents = np.repeat(np.arange(self.size), lengths)
        self._row_events = self._events[parents]
        self.size = len(parents)
        self._counters = [counter[parents] for counter in self._counters]
        self._counters.append(np.arange(self.size) - offsets[parents])
        self._offsets.append(offsets)
        self._looked_up.clear()

    def _per_row(self, per_event: np.ndarray) -> np.ndarray:
        if self._row_events is None or per_event is _NOWHERE:
            return per_event
        return per_event[self._row_events]

    def _locate(self, lookup: Lookup) -> Value:
        """Each row's position in the column; or list lengths, at a dimension not yet entered."""
        position, absent, unfounded = self._events, _NOWHERE, _NOWHERE
        counters = iter(self._counters)
        for offsets, index in itertools.zip_longest(
            self._chunk.column(lookup.source).offsets, lookup.indices
        ):
            start = offsets.take(position, mode="clip")
            if index is None and (counter := next(counters, None)) is not None:
                position = start + counter
                continue
            length = np.where(unfounded, 0, offsets.take(position + 1, mode="clip") - start)
            if index is None:
                return Value(length)
            if isinstance(index, int):
                element = length + index if index < 0 else np.array([index])
                absent = absent | (((element < 0) | (element >= length)) & ~unfounded)
            else:
                computed = self.numbers(index)
                element = np.clip(np.nan_to_num(real(computed.values), nan=-1), -1, 2**62)
                element, absent = truncated(element)[0], absent | computed.absent
            unfounded = absent | (element < 0) | (element >= length)
            position = np.where(unfounded, 0, start + element)
        return Value(position, absent, unfounded)

    def _look_up(self, lookup: Lookup) -> Value:
        key = lookup.source, lookup.indices
        if key not in self._looked_up:
            self._looked_up[key] = self._gather(lookup)
        return self._looked_up[key]

    def _gather(self, lookup: Lookup) -> Value:
        column = self._chunk.column(lookup.source)
        if not column.offsets:
            missing = _NOWHERE if column.missing is None else self._per_row(column.missing)
            return Value(self._per_row(widened(column.values)), missing, missing)
        position, absent, unfounded = self._locate(lookup)
        values = widened(_take(column.values, position))
        if column.missing is not None:
            absent = absent | (_take(column.missing, position) & ~unfounded)
        # A computed index past the end gives NaN in ROOT, where a written one skips the row.
        if values.dtype.kind != "U" and (beyond := unfounded & ~absent).any():
            values = np.where(
                beyond, np.nan, values.astype(float if values.dtype == float else object)
            )
        return Value(values, absent, _either(absent, unfounded))

    def _count(self, name: str) -> np.ndarray:
        chunk = self._chunk
        if name in ("Entry$", "LocalEntry$"):
            first = chunk.entries.start + (chunk.n_entries_before if name == "Entry$" else 0)
            return first + self._events
        if name in ("Entries$", "LocalEntries$"):
            local = name == "LocalEntries$"
            return np.array([chunk.n_entries_in_tree if local else chunk.count_all_entries()])
        lengths = np.bincount(self._events, minlength=len(chunk.entries))
        if name == "Length$":
            return lengths[self._events]
        return np.arange(self.size) - offsets_of(lengths)[self._events]

    def _apply(self, step: Apply, operands: Sequence[Value], program: Program) -> Value:
        arrays = [(value if step.takes_text else _numeric(value)).values for value in operands]
        absent = _either(*(value.absent for value in operands))
        unfounded = _either(*(value.unfounded for value in operands))
        for doubt in step.doubts:
            if (doubt.applies(*arrays) & ~unfounded).any() and self.size:
                self._chunk.doubt(program, doubt.message)
        if step.logic is None or not unfounded.any():
            return Value(step.function(*arrays), absent, unfounded)
        if step.logic == "choice":
            condition, chosen, other = operands
            taken = truth(condition.values)
            unfounded = condition.unfounded | np.where(taken, chosen.unfounded, other.unfounded)
            return Value(step.function(*arrays), unfounded if step.forgiving else absent, unfounded)
        if step.forgiving:  # an alternative that has no value is not fulfilled
            pairs = zip(arrays, operands, strict=True)
            return Value(step.function(*(np.where(v.unfounded, False, a) for a, v in pairs)))
        for value in operands:
            unfounded = unfounded & (
                value.unfounded | (truth(value.values) != (step.logic == "or"))
            )
        return Value(step.function(*arrays), absent, unfounded)

    def _alternative(self, preferred: Program, other: Value) -> Value:
        def by_event() -> tuple[np.ndarray, Value]:
            loop = Loop(self._chunk, [preferred])
            lengths = np.bincount(loop._events, minlength=len(self._chunk.entries))
            return offsets_of(lengths), loop.numbers(preferred)

        offsets, result = self._chunk.once(("alternative", preferred), by_event)
        position = offsets[self._events]
        if self._chunk.depth(preferred):
            position = position + self._count("Iteration$")
        exists = (position < offsets[self._events + 1]) & ~_take(result.absent, position)
        return Value(
            CHOICE.function(exists, _take(result.values, position), _numeric(other).values),
            other.absent & ~exists,
            np.where(exists, _take(result.unfounded, position), other.unfounded),
        )

    def _reduced(self, step: Reduce) -> Value:
        return Value(*map(self._per_row, self._chunk.once(step, lambda: self._reduce(step))))

    def _reduce(self, step: Reduce) -> Value:
        chunk = self._chunk
        if step.kind == "size":
            if not (offsets := chunk.column(step.operand).offsets):
                raise SemiparamError("only a list has a size")
            return Value(np.diff(offsets[0]))
        loop = Loop(chunk, [step.operand, *filter(None, [step.condition])])
        operand = (loop.run if step.kind == "length" else loop.numbers)(step.operand)
        kept = ~operand.absent
        if step.condition is not None:
            condition = loop.numbers(step.condition)
            kept &= truth(condition.values) & ~condition.absent
        values, events = operand.values[kept], loop._events[kept]
        lengths = np.bincount(events, minlength=len(chunk.entries))
        if step.kind == "length":
            return Value(lengths)
        if step.kind == "sum":
            return Value(_sums(values, events, lengths))
        if (values != values).any():
            chunk.doubt(step.operand, NAN_IN_EXTREME)
        extremes = _fold(np.fmax if step.kind == "max" else np.fmin, values, lengths)
        empty = _NOWHERE if step.empty_is_zero else lengths == 0
        return Value(extremes, empty, empty)


def _numeric(value: Value) -> Value:
    if value.values.dtype.kind == "U":
        raise SemiparamError("texts are not numbers; compare them with == or !=")
    return value


def _either(*masks: np.ndarray) -> np.ndarray:
    somewhere = [mask for mask in masks if mask is not _NOWHERE]
    return functools.reduce(np.logical_or, somewhere) if somewhere else _NOWHERE


def _take(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Rows without an element get any value."""
    if not len(values):
        return np.zeros(len(positions), values.dtype)
    return values.take(positions, mode="clip")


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
