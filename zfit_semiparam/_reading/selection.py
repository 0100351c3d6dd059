"""The rows that a cut selects from one ntuple and its friends.

Uproot's own ``cut`` is not used: it runs the text, and RNTuples ignore it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._exceptions import SemiparamError
from .columns import BranchArray, EntryBlock, Ntuple
from .expressions.compiler import Compilation
from .expressions.loops import Chunk, RowLoop
from .expressions.operators import BINARY, as_bool, as_double
from .expressions.steps import Apply, Constant, Program
from .expressions.syntax import quoted
from .names import Leaf, LeafFinder
from .sources import Source

_OPERATIONS_PER_FULL_CHUNK = 500


class SelectedRows(NamedTuple):
    """The values of the rows that pass the cut in a chunk of entries."""

    points: np.ndarray
    weights: np.ndarray | None
    further: list[np.ndarray]


@dataclass
class Selection:
    """The expressions to read from a chain of ntuples, and the running count of entries."""

    columns: Sequence[str]
    cut: str | None
    weights: str | None
    further: Sequence[str]
    """Expressions that are returned for each selected row, and select nothing."""
    chunk_size: int
    count_all_entries: Callable[[], int]
    n_entries: int = 0
    """The number of entries in the ntuples that have been read."""
    warnings: dict[str, None] = field(default_factory=dict)
    """Warnings about the expressions and the files, in order and once each."""

    def rows(self, group: Sequence[tuple[Source, Ntuple]]) -> Iterator[tuple[SelectedRows, float]]:
        """Yield the rows that pass the cut, each chunk with its fraction of the file."""
        main_source, main = group[0]
        if main_source.kind == "ROOT" and not main.n_entries:
            return  # an empty tree may have been written without its branches
        finder = LeafFinder([(source.alias or tree.name, tree) for source, tree in group])
        compilation = Compilation(finder, self.warnings)
        try:
            yield from self._rows(group, compilation)
        except _ExpressionError as error:
            advice = [
                sentence
                for tree_index, (_, ntuple) in enumerate(group)
                for sentence in ntuple.advice(compilation.leaves_in(tree_index))
            ]
            raise SemiparamError("; ".join([str(error).rstrip("."), *advice]) + ".") from None
        self.warnings.update((note, None) for _, ntuple in group for note in ntuple.warnings())

    def _rows(
        self, group: Sequence[tuple[Source, Ntuple]], compilation: Compilation
    ) -> Iterator[tuple[SelectedRows, float]]:
        main = group[0][1]
        try:
            columns = [*map(compilation.compile, _columns_by_position(self.columns, main))]
            further = [*map(compilation.compile, self.further)]
            weights, cut = (
                None if text is None else compilation.compile(text)
                for text in (self.weights, self.cut)
            )
        except SemiparamError as error:
            raise _ExpressionError(error) from None
        if any(all(isinstance(s, Constant | Apply) for s in column.steps) for column in columns):
            raise SemiparamError(f"each of {list(self.columns)} must use a branch.")
        # A long expression holds many partial results at once.
        size = -(-self.chunk_size // (1 + compilation.n_operations // _OPERATIONS_PER_FULL_CHUNK))
        start = 0
        for block in _aligned_blocks(group, compilation, size):
            chunk = Chunk(
                block.columns,
                range(start, start := start + block.size),
                self.n_entries,
                lambda: main.n_entries,
                self.count_all_entries,
                self.warnings,
            )
            try:
                with np.errstate(all="ignore"):  # what is not finite is counted later
                    rows = _select(chunk, columns, weights, cut, further)
            except SemiparamError as error:
                texts = [quoted(used.text) for used in (*columns, *further, weights, cut) if used]
                raise _ExpressionError(f"Cannot evaluate {' with '.join(texts)}: {error}") from None
            yield rows, block.share
        self.n_entries += start


class _ExpressionError(SemiparamError):
    """A failure that something about the file may explain."""


def _columns_by_position(columns: Sequence[str], ntuple: Ntuple) -> Sequence[str]:
    """Match observables to columns by position, if the table has no names and as many columns."""
    names = [leaf.name for leaf, _ in ntuple.leaves(0)] if ntuple.is_unnamed else []
    are_plain = all(isinstance(column, str) and column.isidentifier() for column in columns)
    are_unknown = are_plain and not {*names} & {*columns}
    return names if are_unknown and len(names) == len(columns) else columns


def _aligned_blocks(
    group: Sequence[tuple[Source, Ntuple]], compilation: Compilation, size: int
) -> Iterator[EntryBlock]:
    """Yield the same entries of a tree and its friends, however each file is divided."""
    streams = [
        ntuple.blocks(compilation.leaves_in(tree_index), compilation.text_leaves, size)
        for tree_index, (_, ntuple) in enumerate(group)
    ]
    current, n_used = [EntryBlock(0, {}, 0.0)] * len(group), [0] * len(group)
    while True:
        for tree_index, (source, _) in enumerate(group):
            while n_used[tree_index] == current[tree_index].size:
                with source.named_in_errors():
                    if (block := next(streams[tree_index], None)) is None:
                        return
                current[tree_index], n_used[tree_index] = block, 0
        n_entries = min(size, *(block.size - n for block, n in zip(current, n_used, strict=True)))
        columns: dict[Leaf, BranchArray] = {
            leaf: column.entries(start, start + n_entries)
            for block, start in zip(current, n_used, strict=True)
            for leaf, column in block.columns.items()
        }
        n_used = [n + n_entries for n in n_used]
        yield EntryBlock(n_entries, columns, current[0].share * n_entries / current[0].size)


def _select(
    chunk: Chunk,
    columns: Sequence[Program],
    weights: Program | None,
    cut: Program | None,
    further: Sequence[Program],
) -> SelectedRows:
    """Evaluate the observables, weights and further columns on the rows that pass the cut."""
    others = [program for program in (weights, cut, *further) if program]
    for program in others:
        if chunk.depth(program) > max(map(chunk.depth, columns)):
            raise SemiparamError(
                f"{quoted(program.text)} has a value per candidate but the observable one per "
                "event, which would be counted several times. Reduce it, as in "
                "'Sum$(pt > 20) > 0' or 'pt[0] > 20'"
            )
    loop = RowLoop(chunk, [*columns, *others], cut)
    kept = slice(None) if cut is None else np.flatnonzero(_passes(chunk, loop, cut))

    def values(program: Program) -> np.ndarray:
        result = loop.numbers(program)
        numbers = as_double(result.values[kept])
        return np.where(result.absent[kept], np.nan, numbers) if result.absent.any() else numbers

    def as_stored(program: Program) -> np.ndarray:
        """Integers, truth values and texts stay what they are."""
        result = loop.run(program)
        if result.values.dtype.kind != "U" and result.absent.any():
            return values(program)
        return np.array(result.values[kept])

    return SelectedRows(
        np.column_stack([*map(values, columns)]),
        None if weights is None else values(weights),
        [*map(as_stored, further)],
    )


def _passes(chunk: Chunk, loop: RowLoop, cut: Program) -> np.ndarray:
    """Return the mask of the rows that pass the cut."""
    values, absent, undefined, bad_index = loop.numbers(cut)
    fulfilled = as_bool(values)
    passed = fulfilled & ~absent if absent.any() else fulfilled
    if absent.any() and (fulfilled & absent & ~undefined).any():
        chunk.warn(
            cut,
            "some events lack an element, and fail as in ROOT although the rest of the cut would "
            "pass them; Alt$(pt[1], 0) or 'or' keeps them",
        )
    is_bit_mask = cut.steps[-1] is BINARY["&"]
    if values.dtype != bool and not is_bit_mask and (values[passed & ~bad_index] != 1).any():
        chunk.warn(
            cut,
            "the cut is a number by which ROOT would weight the events. Here it only selects those "
            "where it is not zero; give the factor as weights= (--weights), or write != 0",
        )
    return passed
