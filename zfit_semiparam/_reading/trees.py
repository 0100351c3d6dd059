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
from .columns import BranchArray, EntryBlock, Ntuple, as_branch_array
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

    def leaves(self, tree_index: int) -> Iterator[tuple[Leaf, list[str]]]:
        return _leaves(tree_index, self._tree)

    def blocks(
        self, leaves: Collection[Leaf], text_leaves: Collection[Leaf], size: int
    ) -> Iterator[EntryBlock]:
        readers = {leaf: _LeafReader(leaf, size) for leaf in leaves}
        start, total = 0, self.n_entries
        while start < total:
            stop = min(start + size, total, *(reader.advance(start) for reader in readers.values()))
            columns = {leaf: reader.entries(start, stop) for leaf, reader in readers.items()}
            yield EntryBlock(stop - start, columns, (stop - start) / total)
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
        self._loaded, self._block = range(0), BranchArray(np.empty(0))

    def advance(self, start: int) -> int:
        """Load the entries from ``start`` on, and return where the loaded ones end."""
        if start not in self._loaded:
            index = bisect.bisect_left(self._ends, start + self._block_size)
            stop = self._ends[index] if index < len(self._ends) else start + self._block_size
            array = self._leaf.branch.array(entry_start=start, entry_stop=stop, array_cache=None)
            if not len(array):
                raise SemiparamError(f"the branch {self._leaf.name!r} ends at entry {start}.")
            self._loaded = range(start, start + len(array))
            self._block = as_branch_array(array, self._leaf)
            n_chunks = _READ_AHEAD * len(array) // max(array.nbytes, len(array))
            self._block_size = self._chunk_size * max(n_chunks, 1)
        return self._loaded.stop

    def entries(self, start: int, stop: int) -> BranchArray:
        """Return the loaded entries from ``start`` to ``stop``."""
        return self._block.entries(start - self._loaded.start, stop - self._loaded.start)


def _leaves(tree_index: int, tree: Any) -> Iterator[tuple[Leaf, list[str]]]:
    """Yield each leaf of a tree, with the shorter names that it also answers to."""
    for key, branch in tree.iteritems():
        path = _path(key.split("." if is_rntuple(tree) else "/"))
        endings = [".".join(path[start:]) for start in range(1, len(path))]
        branch_names = [branch.name, _DIMENSIONS.sub("", branch.name)]
        leaf = Leaf(tree_index, key, (), ".".join(path), branch)
        stored = (
            []
            if is_rntuple(tree)
            else [entry.member("fName") for entry in branch.member("fLeaves")]
        )
        if len(stored) == 1:
            branch_names += [stored[0], f"{leaf.name}.{stored[0]}"]
        else:  # a leaf list
            for name in stored:
                yield replace(leaf, members=(name,), name=f"{leaf.name}.{name}"), [name]
        yield leaf, endings + branch_names


def _path(branch_names: Sequence[str]) -> list[str]:
    """Return a sub-branch's path without dimensions and without its parents' repeated names."""
    names = [_DIMENSIONS.sub("", name).rstrip(".") for name in branch_names]
    return [
        name.removeprefix(f"{parent}.") for parent, name in zip(["", *names], names, strict=False)
    ]
