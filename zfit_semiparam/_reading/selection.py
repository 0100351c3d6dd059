"""The rows that a cut selects from one ntuple and its friends.

Uproot's own ``cut`` is not used: it runs the text, and RNTuples ignore it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._exceptions import SemiparamError
from .columns import Block, Column, Ntuple
from .expressions.compiler import Compilation
from .expressions.loops import Chunk, Loop
from .expressions.operators import BINARY, real, truth
from .expressions.steps import Apply, Constant, Program
from .expressions.syntax import quoted
from .names import Catalogue, Leaf
from .sources import Source

_OPERATIONS_PER_FULL_CHUNK = 500


class Rows(NamedTuple):
    """What passes the cut in a chunk of entries."""

    points: np.ndarray
    weights: np.ndarray | None
    further: list[np.ndarray]


@dataclass
class Selection:
    """What to take from each of a run of ntuples."""

    columns: Sequence[str]
    cut: str | None
    weights: str | None
    further: Sequence[str]
    """Expressions that are brought along, and select nothing."""
    chunk_size: int
    count_all_entries: Callable[[], int]
    n_entries: int = 0
    """In the ntuples that are done."""
    doubts: dict[str, None] = field(default_factory=dict)
    """Warnings about the expressions and the files, in order and once each."""

    def rows(self, group: Sequence[tuple[Source, Ntuple]]) -> Iterator[tuple[Rows, float]]:
        """The rows that pass the cut, and their chunk's share of the file."""
        main_source, main = group[0]
        if main_source.kind == "ROOT" and not main.n_entries:
            return  # an empty tree may have been written without its branches
        catalogue = Catalogue([(source.alias or one.name, one) for source, one in group])
        compilation = Compilation(catalogue, self.doubts)
        try:
            yield from self._rows(group, compilation)
        except _ExpressionError as error:
            advice = [
                sentence
                for place, (_, ntuple) in enumerate(group)
                for sentence in ntuple.advice([x for x in compilation.leaves if x.tree == place])
            ]
            raise SemiparamError("; ".join([str(error).rstrip("."), *advice]) + ".") from None
        self.doubts.update((note, None) for _, ntuple in group for note in ntuple.warnings())

    def _rows(
        self, group: Sequence[tuple[Source, Ntuple]], compilation: Compilation
    ) -> Iterator[tuple[Rows, float]]:
        main = group[0][1]
        try:
            columns = [*map(compilation.compile, _by_place(self.columns, main))]
            further = [*map(compilation.compile, self.further)]
            weights, cut = (
                None if one is None else compilation.compile(one)
                for one in (self.weights, self.cut)
            )
        except SemiparamError as error:
            raise _ExpressionError(error) from None
        if any(all(isinstance(s, Constant | Apply) for s in column.steps) for column in columns):
            raise SemiparamError(f"each of {list(self.columns)} must use a branch.")
        # A long expression holds many partial results at once.
        size = -(-self.chunk_size // (1 + compilation.n_operations // _OPERATIONS_PER_FULL_CHUNK))
        start = 0
        for block in _in_step(group, compilation, size):
            chunk = Chunk(
                block.columns,
                range(start, start := start + block.size),
                self.n_entries,
                lambda: main.n_entries,
                self.count_all_entries,
                self.doubts,
            )
            try:
                with np.errstate(all="ignore"):  # what is not finite is counted later
                    rows = _select(chunk, columns, weights, cut, further)
            except SemiparamError as error:
                texts = [quoted(one.text) for one in (*columns, *further, weights, cut) if one]
                raise _ExpressionError(f"Cannot evaluate {' with '.join(texts)}: {error}") from None
            yield rows, block.share
        self.n_entries += start


class _ExpressionError(SemiparamError):
    """A failure that something about the file may explain."""


def _by_place(columns: Sequence[str], ntuple: Ntuple) -> Sequence[str]:
    """A table without names that has a column for each observable gives them in order."""
    own = [leaf.name for leaf, _ in ntuple.leaves(0)] if ntuple.is_unnamed else []
    are_names = all(isinstance(one, str) and one.isidentifier() for one in columns)
    return own if are_names and len(own) == len(columns) and not {*own} & {*columns} else columns


def _in_step(
    group: Sequence[tuple[Source, Ntuple]], compilation: Compilation, size: int
) -> Iterator[Block]:
    """The same entries of every ntuple, however each file is divided."""
    streams = [
        ntuple.blocks([x for x in compilation.leaves if x.tree == place], compilation.texts, size)
        for place, (_, ntuple) in enumerate(group)
    ]
    held, used = [Block(0, {}, 0.0)] * len(group), [0] * len(group)
    while True:
        for place, (source, _) in enumerate(group):
            while used[place] == held[place].size:
                with source.named_in_errors():
                    if (block := next(streams[place], None)) is None:
                        return
                held[place], used[place] = block, 0
        n_entries = min(size, *(one.size - n for one, n in zip(held, used, strict=True)))
        columns: dict[Leaf, Column] = {
            leaf: column.entries(start, start + n_entries)
            for one, start in zip(held, used, strict=True)
            for leaf, column in one.columns.items()
        }
        used = [n + n_entries for n in used]
        yield Block(n_entries, columns, held[0].share * n_entries / held[0].size)


def _select(
    chunk: Chunk,
    columns: Sequence[Program],
    weights: Program | None,
    cut: Program | None,
    further: Sequence[Program],
) -> Rows:
    others = [program for program in (weights, cut, *further) if program]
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

    def as_stored(program: Program) -> np.ndarray:
        """Integers, truth values and texts stay what they are."""
        result = loop.run(program)
        if result.values.dtype.kind != "U" and result.absent.any():
            return values(program)
        return np.array(result.values[kept])

    return Rows(
        np.column_stack([*map(values, columns)]),
        None if weights is None else values(weights),
        [*map(as_stored, further)],
    )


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
