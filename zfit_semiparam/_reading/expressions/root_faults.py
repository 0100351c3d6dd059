"""Formulas on which ROOT 6.40 does not follow its own rules.

The result here is the one that the rules give, with a warning, since a macro's may be another.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from ..names import Leaf, is_rntuple
from .operators import CHOICE
from .steps import AltValue, Apply, EntryCounter, Lookup, Program, Step


def known_root_faults(
    program: Program, loop_depth: int, depth: Callable[[Program], int], cut: Program | None
) -> Iterator[str]:
    """Yield what ROOT gets wrong in ``program``, in a loop over ``loop_depth`` dimensions."""
    follows_cut = cut is not None and cut is not program and depth(cut) > 0
    if _reads_stale_values(program, depth, may_be_skipped=follows_cut):
        yield "it can use an earlier event's value of a branch in a part that it has skipped"
    if not loop_depth:
        return
    if program is not cut or is_computed_per_row(cut, depth):
        for step in program.steps:
            if isinstance(step, AltValue) and not depth(step.preferred):
                yield "beside a list, it takes Alt$'s second argument for all but the first element"
    for lookup in program.lookups():
        is_indexed = any(index is not None for index in lookup.indices)
        if loop_depth > 1 and is_indexed and depth(_as_program(lookup)):
            yield "it misplaces an indexed list inside a loop over two dimensions"
        if _has_computed_index(lookup) and _is_vector(lookup.source):
            yield "beside a list, it finds no element of a std::vector by a computed index"


def is_computed_per_row(cut: Program, depth: Callable[[Program], int]) -> bool:
    """Whether ROOT computes a cut for each row: if it names a list or an element of one."""
    has_index = any(lookup.indices for lookup in cut.lookups())
    return has_index or depth(cut) > 0 or any(map(_counts_rows, cut.steps))


def _counts_rows(step: Step) -> bool:
    return isinstance(step, EntryCounter) and step.name in ("Iteration$", "Length$")


def _has_computed_index(step: Step) -> bool:
    return isinstance(step, Lookup) and any(isinstance(index, Program) for index in step.indices)


def _may_skip_loading(step: Step) -> bool:
    """Whether a step is ?:, Alt$ or a computed index, within which ROOT may not load a branch."""
    return step is CHOICE or isinstance(step, AltValue) or _has_computed_index(step)


def _is_vector(source: Leaf | Program) -> bool:
    if isinstance(source, Program) or is_rntuple(source.branch):
        return False
    return source.branch.typename.startswith("std::")


def _as_program(step: Step) -> Program:
    return Program("", (step,))


def _reads_stale_values(
    program: Program, depth: Callable[[Program], int], *, may_be_skipped: bool
) -> bool:
    """Whether ROOT may use an earlier event's value of a branch in ``program``.

    ROOT loads a branch where it first meets it, and only for an event's first row. It makes up
    for what && and || have skipped, but not within ?:, Alt$ and a computed index.
    """
    if not any(map(_may_skip_loading, program.steps)):
        return False
    if may_be_skipped:
        return True
    first: dict[object, int] = {}
    last: dict[object, int] = {}
    for at, step in enumerate(program.steps):
        if isinstance(step, Lookup):
            first.setdefault(step.source, at)
            last[step.source] = at
    stack: list[tuple[int, bool]] = []  # where an operand's steps begin, and whether it loops
    latest_skipping = -1
    for at, step in enumerate(program.steps):
        count = step.n_operands if isinstance(step, Apply) else isinstance(step, AltValue)
        operands = [stack.pop() for _ in range(count)][::-1]
        if step is CHOICE or (isinstance(step, Apply) and step.short_circuits):
            condition_loops, skipped_from = operands[0][1], operands[1][0]
            if condition_loops and latest_skipping >= skipped_from:
                return True
        if step is CHOICE and any(
            (condition_loops and skipped_from <= met < at)
            or operands[2][0] <= met < at < last[source]
            for source, met in first.items()
        ):
            return True
        if _may_skip_loading(step):
            latest_skipping = at
        part = step.preferred if isinstance(step, AltValue) else _as_program(step)
        loops = _counts_rows(step) or depth(part) > 0 or any(operand[1] for operand in operands)
        stack.append((operands[0][0] if operands else at, loops))
    return False
