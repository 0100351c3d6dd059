"""Formulas on which ROOT 6.40 does not follow its own rules.

The result here is the one that the rules give, with a warning, since a macro's may be another.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from ..names import Leaf, is_rntuple
from .operators import CHOICE
from .steps import Alternative, Apply, Counter, Lookup, Program, Step


def faults(
    program: Program, loop_depth: int, depth: Callable[[Program], int], *, per_row: bool
) -> Iterator[str]:
    """What ROOT gets wrong in ``program``, inside a loop over ``loop_depth`` dimensions."""
    if CHOICE in program.steps and _reads_stale_values(program, depth):
        yield "it can use an earlier event's value of a branch that ?: has skipped"
    if not loop_depth:
        return
    for step in program.steps:
        if per_row and isinstance(step, Alternative) and not depth(step.preferred):
            yield "beside a list, it takes Alt$'s second argument for all elements but the first"
    for lookup in program.lookups():
        is_indexed = any(index is not None for index in lookup.indices)
        is_computed = any(isinstance(index, Program) for index in lookup.indices)
        if loop_depth > 1 and is_indexed and depth(_alone(lookup)):
            yield "it misplaces an indexed list inside a loop over two dimensions"
        if is_computed and isinstance(lookup.source, Leaf) and _is_vector(lookup.source):
            yield "beside a list, it finds no element of a std::vector by a computed index"


def _is_vector(leaf: Leaf) -> bool:
    return not is_rntuple(leaf.branch) and leaf.branch.typename.startswith("std::")


def _alone(step: Step) -> Program:
    return Program("", (step,))


def _reads_stale_values(program: Program, depth: Callable[[Program], int]) -> bool:
    """ROOT loads a branch where it first meets it, and only for an event's first row."""
    first: dict[object, int] = {}
    last: dict[object, int] = {}
    for place, step in enumerate(program.steps):
        if isinstance(step, Lookup | Alternative):
            source: object = step.source if isinstance(step, Lookup) else step
            first.setdefault(source, place)
            last[source] = place
    stack: list[tuple[int, bool]] = []  # where an operand's steps begin, and whether it loops
    for place, step in enumerate(program.steps):
        count = step.n_operands if isinstance(step, Apply) else isinstance(step, Alternative)
        operands = [stack.pop() for _ in range(count)][::-1]
        if step is CHOICE:
            (_, condition_loops), (chosen, _), (other, _) = operands
            for source, met in first.items():
                if condition_loops and chosen <= met < place:
                    return True
                if other <= met < place < last[source]:
                    return True
        loops = isinstance(step, Alternative) or depth(_alone(step)) > 0
        loops |= isinstance(step, Counter) and step.name == "Iteration$"
        start = operands[0][0] if operands else place
        stack.append((start, loops or any(operand[1] for operand in operands)))
    return False
