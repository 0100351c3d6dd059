"""Events from TTrees and RNTuples, read a few baskets at a time."""

from __future__ import annotations

import bisect
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from uproot.interpretation.identify import UnknownInterpretation

from .._exceptions import SemiparamError
from .columns import Block, Column, Ntuple, as_column
from .names import Leaf, is_rntuple

_DIMENSIONS = re.compile(r"(\[\w*\])+$")
# Bytes to read at once, for each entry of a chunk: a chunk should fit the cache, but each call of
# uproot has a fixed cost.
_READ_AHEAD = 96


class RootTree(Ntuple):
    """A TTree or an RNTuple that uproot has opened."""

    def __init__(self, file: str, tree: Any) -> None:
        super().__init__(file)
        self._tree, self.name = tree, tree.name
        self.aliases = {} if is_rntuple(tree) else tree.aliases

    @property
    def n_entries(self) -> int:
        return self._tree.num_entries

    @property
    def has_index(self) -> bool:
        """Whether ROOT would match it to another tree by values, not by order."""
        return not is_rntuple(self._tree) and self._tree.all_members.get("fTreeIndex") is not None

    def leaves(self, place: int) -> Iterator[tuple[Leaf, list[str]]]:
        return _leaves(place, self._tree)

    def blocks(
        self, leaves: Collection[Leaf], texts: Collection[Leaf], size: int
    ) -> Iterator[Block]:
        readers = {leaf: _LeafReader(leaf, size) for leaf in leaves}
        start, total = 0, self.n_entries
        while start < total:
            stop = min(start + size, total, *(one.advance(start) for one in readers.values()))
            columns = {leaf: one.entries(start, stop) for leaf, one in readers.items()}
            yield Block(stop - start, columns, (stop - start) / total)
            start = stop


class _LeafReader:
    """Goes through a leaf in whole baskets or clusters, so that each is decompressed once."""

    def __init__(self, leaf: Leaf, chunk_size: int) -> None:
        self._leaf, self._chunk_size = leaf, chunk_size
        self._block_size = chunk_size  # until the size of an entry is known
        if is_rntuple(leaf.branch):
            clusters = leaf.branch.ntuple.cluster_summaries
            self._ends = [cluster.num_first_entry + cluster.num_entries for cluster in clusters]
        elif isinstance(unknown := leaf.branch.interpretation, UnknownInterpretation):
            raise SemiparamError(f"uproot cannot read the branch {leaf.name!r} ({unknown.reason}).")
        else:
            self._ends = list(leaf.branch.entry_offsets[1:])
        self._held, self._block = range(0), Column(np.empty(0))

    def advance(self, start: int) -> int:
        """Have the entries from ``start`` at hand, and say where they end."""
        if start not in self._held:
            place = bisect.bisect_left(self._ends, start + self._block_size)
            stop = self._ends[place] if place < len(self._ends) else start + self._block_size
            array = self._leaf.branch.array(entry_start=start, entry_stop=stop, array_cache=None)
            if not len(array):
                raise SemiparamError(f"the branch {self._leaf.name!r} ends at entry {start}.")
            self._held = range(start, start + len(array))
            self._block = as_column(array, self._leaf)
            n_chunks = _READ_AHEAD * len(array) // max(array.nbytes, len(array))
            self._block_size = self._chunk_size * max(n_chunks, 1)
        return self._held.stop

    def entries(self, start: int, stop: int) -> Column:
        """Some of the entries at hand."""
        return self._block.entries(start - self._held.start, stop - self._held.start)


def _leaves(place: int, tree: Any) -> Iterator[tuple[Leaf, list[str]]]:
    """Each leaf of a tree, with the shorter names that it also answers to."""
    for key, branch in tree.iteritems():
        path = _path(key.split("." if is_rntuple(tree) else "/"))
        endings = [".".join(path[start:]) for start in range(1, len(path))]
        own_name = [branch.name, _DIMENSIONS.sub("", branch.name)]
        leaf = Leaf(place, key, (), ".".join(path), branch)
        stored = (
            [] if is_rntuple(tree) else [one.member("fName") for one in branch.member("fLeaves")]
        )
        if len(stored) == 1:
            own_name += [stored[0], f"{leaf.name}.{stored[0]}"]
        else:  # a leaf list
            for name in stored:
                yield replace(leaf, members=(name,), name=f"{leaf.name}.{name}"), [name]
        yield leaf, endings + own_name


def _path(branch_names: Sequence[str]) -> list[str]:
    """A sub-branch may or may not repeat the name of its parent."""
    names = [_DIMENSIONS.sub("", name).rstrip(".") for name in branch_names]
    return [
        name.removeprefix(f"{parent}.") for parent, name in zip(["", *names], names, strict=False)
    ]
