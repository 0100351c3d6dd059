"""Programs run over events and their lists, by the rules of ``TTree::Draw``.

All lists in a formula advance together: first dimension with first, second with second, each as
far as the shortest goes. A row is one turn of that loop, and without lists it is one event.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._exceptions import SemiparamError
from ..columns import BranchArray, offsets_of
from ..names import Leaf
from .functions import NAN_IN_EXTREME
from .operators import CHOICE, as_bool, as_double, as_integer, as_working_type
from .reductions import reduce_per_event
from .root_faults import is_computed_per_row, known_root_faults
from .steps import AltValue, Apply, Constant, EntryCounter, Lookup, Program, Reduce
from .syntax import quoted
from .values import NO_ROWS, RowValues, apply_step, require_numeric, take, union


@dataclass
class Chunk:
    """Consecutive entries of a tree, and what has been computed for each of them."""

    columns: Mapping[Leaf, BranchArray]
    entries: range
    n_entries_before: int
    """In the files that came before."""
    count_entries_in_tree: Callable[[], int]
    count_all_entries: Callable[[], int]
    warnings: dict[str, None]
    computed: dict[Any, Any] = field(default_factory=dict)

    def cached(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Return ``compute()``, cached by ``key``, for what does not depend on the outer loop."""
        if key not in self.computed:
            self.computed[key] = compute()
        return self.computed[key]

    def warn(self, program: Program, reason: str) -> None:
        """Record a warning about ``program``."""
        self.warnings[f"In {quoted(program.text)}, {reason}."] = None

    def column(self, source: Leaf | Program) -> BranchArray:
        """Return a branch's values, or a formula's results in the shape of a branch."""
        if isinstance(source, Leaf):
            return self.columns[source]
        return self.cached(source, lambda: RowLoop(self, [source]).column(source))

    def depth(self, program: Program) -> int:
        """Return the number of nested lists that ``program`` loops over."""
        return max(map(self.n_free_dimensions, program.lookups()), default=0)

    def n_free_dimensions(self, lookup: Lookup) -> int:
        """Return the number of a lookup's dimensions that have no index."""
        n_dimensions = len(self.column(lookup.source).offsets)
        if len(lookup.indices) > n_dimensions:
            name = repr(lookup.source.name) if isinstance(lookup.source, Leaf) else "a formula"
            raise SemiparamError(
                f"{name} has {n_dimensions} dimension(s) but is given {len(lookup.indices)} "
                "index(es)"
            )
        return n_dimensions - sum(index is not None for index in lookup.indices)


class RowLoop:
    """The loop over events and list elements that some programs share; each turn is a row."""

    def __init__(
        self, chunk: Chunk, programs: Sequence[Program], cut: Program | None = None
    ) -> None:
        self._chunk, self._programs = chunk, programs
        self._per_event_cut = None if cut and is_computed_per_row(cut, chunk.depth) else cut
        self.size = len(chunk.entries)
        self._offsets: list[np.ndarray] = []
        self._counters: list[np.ndarray] = []
        """Each row's place in each dimension."""
        self._row_events: np.ndarray | None = None
        self._looked_up: dict[Any, RowValues] = {}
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
            self._report_unequal(lengths, shortest)
            self._enter_lists(shortest)
        for program in programs:
            for fault in known_root_faults(program, len(self._counters), chunk.depth, cut):
                chunk.warn(program, f"ROOT's result may differ: {fault}")

    def run(self, program: Program) -> RowValues:
        """Evaluate ``program`` for every row."""
        stack: list[RowValues] = []
        for step in program.steps:
            match step:
                case Constant():
                    value = RowValues(step.value)
                case Lookup():
                    value = self._look_up(step)
                case EntryCounter():
                    value = RowValues(self._count(step.name))
                case Reduce():
                    value = self._reduced(step)
                case AltValue():
                    value = self._alternative(step.preferred, stack.pop(), program)
                case Apply():
                    operands = [stack.pop() for _ in range(step.n_operands)][::-1]
                    value, warnings = apply_step(step, operands)
                    for reason in warnings if self.size else ():
                        self._chunk.warn(program, reason)
            stack.append(value)
        result = RowValues(
            *(
                array if array is NO_ROWS else np.broadcast_to(array, self.size)
                for array in stack.pop()
            )
        )
        if not (bad_index := result.bad_index & ~result.absent).any():
            return result
        self._chunk.warn(
            program,
            "a computed index lies outside its list for some events. As in ROOT the formula is "
            "then NaN, which passes as a cut; guard it, as in i < n && pt[i] > 20",
        )
        values = result.values if result.values.dtype == float else result.values.astype(object)
        return RowValues(
            np.where(bad_index, np.nan, values),
            result.absent,
            result.undefined & ~bad_index,
            bad_index,
        )

    def numbers(self, program: Program) -> RowValues:
        """Evaluate ``program`` for every row, and refuse a result that is text."""
        return require_numeric(self.run(program))

    def column(self, program: Program) -> BranchArray:
        """Evaluate ``program`` and return its results in nested lists."""
        result = self.run(program)
        return BranchArray(result.values, tuple(self._offsets), result.absent)

    @property
    def _events(self) -> np.ndarray:
        return np.arange(self.size) if self._row_events is None else self._row_events

    def _warn(self, reason: str) -> None:
        texts = (quoted(program.text) for program in self._programs if any(program.lookups()))
        self._chunk.warnings[f"In {' with '.join(dict.fromkeys(texts))}, {reason}."] = None

    def _report_unequal(self, lengths: Sequence[np.ndarray], shortest: np.ndarray) -> None:
        longest = functools.reduce(np.maximum, lengths)
        if (longest > shortest).any():
            self._warn(
                "lists differ in length; by ROOT's rule, elements past the end of the shortest are "
                "left out"
            )
        if any(((length == 1) & (longest > 1)).any() for length in lengths):
            self._warn(
                "ROOT's result may differ: it can read past the end of a list of one element that "
                "meets a longer list"
            )

    def _enter_lists(self, lengths: np.ndarray) -> None:
        """Replace each row by one row for each element of its list."""
        offsets = offsets_of(lengths)
        parents = np.repeat(np.arange(self.size), lengths)
        self._row_events = self._events[parents]
        self.size = len(parents)
        self._counters = [counter[parents] for counter in self._counters]
        self._counters.append(np.arange(self.size) - offsets[parents])
        self._offsets.append(offsets)
        self._looked_up.clear()

    def _per_row(self, per_event: np.ndarray) -> np.ndarray:
        if self._row_events is None or per_event is NO_ROWS:
            return per_event
        return per_event[self._row_events]

    def _locate(self, lookup: Lookup) -> RowValues:
        """Return each row's position in the column, or the list lengths of the next dimension."""
        position, absent, undefined = self._events, NO_ROWS, NO_ROWS
        counters = iter(self._counters)
        dimensions = self._chunk.column(lookup.source).offsets
        for offsets, index in itertools.zip_longest(dimensions, lookup.indices):
            start = offsets.take(position, mode="clip")
            if index is None and (counter := next(counters, None)) is not None:
                position = start + counter
                continue
            length = np.where(undefined, 0, offsets.take(position + 1, mode="clip") - start)
            if index is None:
                return RowValues(length)
            if isinstance(index, int):
                element = length + index if index < 0 else np.array([index])
                lacking = ((element < 0) | (element >= length)) & ~undefined
                absent = absent | lacking
                if offsets is not dimensions[0] and lacking.any():
                    self._warn(
                        "an inner list is too short for its index and so has no value, where "
                        "ROOT's result is 0 or NaN at random"
                    )
            else:
                computed = self.numbers(index)
                element = np.clip(np.nan_to_num(as_double(computed.values), nan=-1), -1, 2**62)
                element, absent = as_integer(element)[0], absent | computed.absent
                if ((element < 0) & ~absent & ~undefined).any():
                    self._warn("ROOT's result may differ: it reads memory at a negative index")
            undefined = absent | (element < 0) | (element >= length)
            position = np.where(undefined, 0, start + element)
        return RowValues(position, absent, undefined)

    def _look_up(self, lookup: Lookup) -> RowValues:
        key = lookup.source, lookup.indices, lookup.bad_index_is_nan
        if key not in self._looked_up:
            self._looked_up[key] = self._gather(lookup)
        return self._looked_up[key]

    def _gather(self, lookup: Lookup) -> RowValues:
        column = self._chunk.column(lookup.source)
        if not column.offsets:
            missing = NO_ROWS if column.missing is None else self._per_row(column.missing)
            return RowValues(self._per_row(as_working_type(column.values)), missing, missing)
        position, absent, undefined, _ = self._locate(lookup)
        values = as_working_type(take(column.values, position))
        if column.missing is not None:
            absent = absent | (take(column.missing, position) & ~undefined)
        undefined = union(absent, undefined)
        if lookup.bad_index_is_nan and any(isinstance(index, Program) for index in lookup.indices):
            return RowValues(values, absent, undefined, undefined & ~absent)
        return RowValues(values, undefined, undefined)

    def _count(self, name: str) -> np.ndarray:
        """Return the value of ``Entry$``, ``Length$`` or one of their kin for every row."""
        chunk = self._chunk
        if name in ("Entry$", "LocalEntry$"):
            first = chunk.entries.start + (chunk.n_entries_before if name == "Entry$" else 0)
            return first + self._events
        if name in ("Entries$", "LocalEntries$"):
            local = name == "LocalEntries$"
            return np.array([chunk.count_entries_in_tree() if local else chunk.count_all_entries()])
        lengths = np.bincount(self._events, minlength=len(chunk.entries))
        if name == "Length$":
            return lengths[self._events]
        return np.arange(self.size) - offsets_of(lengths)[self._events]

    def _alternative(self, preferred: Program, other: RowValues, program: Program) -> RowValues:
        """Evaluate ``Alt$``: the value of ``preferred`` where it has one, else ``other``."""

        def by_event() -> tuple[np.ndarray, RowValues]:
            loop = RowLoop(self._chunk, [preferred])
            lengths = np.bincount(loop._events, minlength=len(self._chunk.entries))
            return offsets_of(lengths), loop.numbers(preferred)

        offsets, result = self._chunk.cached(("alternative", preferred), by_event)
        position = offsets[self._events]
        if self._counters and program is not self._per_event_cut:
            if self._chunk.depth(preferred):
                position = position + self._count("Iteration$")
        elif (np.diff(offsets) > 1).any():
            self._chunk.warn(
                program, "Alt$ takes its list's first element only, as in ROOT; add an index"
            )
        exists = (position < offsets[self._events + 1]) & ~take(result.absent, position)
        return RowValues(
            CHOICE.function(exists, take(result.values, position), require_numeric(other).values),
            other.absent & ~exists,
            np.where(exists, take(result.undefined, position), other.undefined),
        )

    def _reduced(self, step: Reduce) -> RowValues:
        return RowValues(*map(self._per_row, self._chunk.cached(step, lambda: self._reduce(step))))

    def _reduce(self, step: Reduce) -> RowValues:
        chunk = self._chunk
        if step.kind == "size":
            if not (offsets := chunk.column(step.operand).offsets):
                raise SemiparamError("only a list has a size")
            return RowValues(np.diff(offsets[0]))
        loop = RowLoop(chunk, [step.operand, *filter(None, [step.condition])])
        operand = (loop.run if step.kind == "length" else loop.numbers)(step.operand)
        kept = np.ones(loop.size, bool) & ~operand.absent
        if step.condition is not None:
            condition = loop.numbers(step.condition)
            kept &= as_bool(condition.values) & ~condition.absent
        values, events = operand.values[kept], loop._events[kept]
        if step.kind in ("max", "min") and (values != values).any():
            chunk.warn(step.operand, NAN_IN_EXTREME)
        return reduce_per_event(step, values, events, len(chunk.entries))
