"""The rows that a cut selects from one tree and its friends.

Uproot's own ``cut`` is not used: it runs the text, and RNTuples ignore it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._exceptions import SemiparamError
from .columns import Column, LeafReader
from .expressions.compiler import Compilation
from .expressions.loops import Chunk, Loop
from .expressions.operators import BINARY, real, truth
from .expressions.steps import Apply, Constant, Program
from .expressions.syntax import quoted
from .names import Catalogue, Leaf
from .sources import TreeSource

_OPERATIONS_PER_FULL_CHUNK = 500


@dataclass
class Selection:
    """What to take from each of a run of trees."""

    columns: Sequence[str]
    cut: str | None
    weights: str | None
    chunk_size: int
    count_all_entries: Callable[[], int]
    n_entries: int = 0
    """In the trees that are done."""
    doubts: dict[str, None] = field(default_factory=dict)
    """Warnings about the expressions, in order and once each."""

    def rows(
        self, trees: Sequence[tuple[TreeSource, Any]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None, float]]:
        """Points that pass the cut, their weights, and their chunk's share of the tree."""
        total = trees[0][1].num_entries
        if not total:  # an empty tree may have been written without its branches
            return
        catalogue = Catalogue([(source.alias or tree.name, tree) for source, tree in trees])
        compilation = Compilation(catalogue, self.doubts)
        columns = [compilation.compile(text) for text in self.columns]
        weights, cut = (
            None if text is None else compilation.compile(text) for text in (self.weights, self.cut)
        )
        if any(all(isinstance(s, Constant | Apply) for s in column.steps) for column in columns):
            raise SemiparamError(f"each of {list(self.columns)} must use a branch.")
        # A long expression holds many partial results at once.
        size = -(-self.chunk_size // (1 + compilation.n_operations // _OPERATIONS_PER_FULL_CHUNK))
        for entries, values in _chunks(trees, compilation.leaves, size):
            chunk = Chunk(
                values, entries, self.n_entries, total, self.count_all_entries, self.doubts
            )
            try:
                with np.errstate(all="ignore"):  # what is not finite is counted later
                    points, row_weights = _select(chunk, columns, weights, cut)
            except SemiparamError as error:
                texts = [quoted(one.text) for one in (*columns, weights, cut) if one]
                raise SemiparamError(f"Cannot evaluate {' with '.join(texts)}: {error}.") from None
            yield points, row_weights, len(entries) / total
        self.n_entries += total


def _chunks(
    trees: Sequence[tuple[TreeSource, Any]], leaves: set[Leaf], size: int
) -> Iterator[tuple[range, dict[Leaf, Column]]]:
    readers = {leaf: LeafReader(leaf, size) for leaf in leaves}
    start, total = 0, trees[0][1].num_entries
    while start < total:
        stop = min(start + size, total)
        for leaf, reader in readers.items():
            with trees[leaf.tree][0].named_in_errors():
                stop = min(stop, reader.advance(start))
        yield range(start, stop), {leaf: one.entries(start, stop) for leaf, one in readers.items()}
        start = stop


def _select(
    chunk: Chunk, columns: Sequence[Program], weights: Program | None, cut: Program | None
) -> tuple[np.ndarray, np.ndarray | None]:
    others = [program for program in (weights, cut) if program]
    for program in others:
        if chunk.depth(program) > max(map(chunk.depth, columns)):
            raise SemiparamError(
                f"{quoted(program.text)} has a value per candidate but the observable one per "
                "event, which would be counted several times. Reduce it, as in "
                "'Sum$(pt > 20) > 0' or 'pt[0] > 20'"
            )
    loop = Loop(chunk, [*columns, *others], cut)
    kept = slice(None) if cut is None else np.flatnonzero(_passes(chunk, loop, cut))

    def values(program: Program) -> np.ndarray:
        result = loop.numbers(program)
        numbers = real(result.values[kept])
        return np.where(result.absent[kept], np.nan, numbers) if result.absent.any() else numbers

    return np.column_stack([*map(values, columns)]), None if weights is None else values(weights)


def _passes(chunk: Chunk, loop: Loop, cut: Program) -> np.ndarray:
    values, absent, unfounded, spoilt = loop.numbers(cut)
    fulfilled = truth(values)
    passed = fulfilled & ~absent if absent.any() else fulfilled
    if absent.any() and (fulfilled & absent & ~unfounded).any():
        chunk.doubt(
            cut,
            "some events lack an element, and fail as in ROOT although the rest of the cut would "
            "pass them; Alt$(pt[1], 0) or 'or' keeps them",
        )
    is_bit_mask = cut.steps[-1] is BINARY["&"]
    if values.dtype != bool and not is_bit_mask and (values[passed & ~spoilt] != 1).any():
        chunk.doubt(
            cut,
            "the cut is a number by which ROOT would weight the events. Here it only selects those "
            "where it is not zero; give the factor as weights= (--weights), or write != 0",
        )
    return passed
