"""A branch's values as plain arrays, read a few baskets at a time."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, replace

import awkward as ak
import numpy as np
from uproot.interpretation.identify import UnknownInterpretation

from .._exceptions import SemiparamError
from .names import Leaf, is_rntuple

# Bytes to read at once, for each entry of a chunk: a chunk should fit the cache, but each call of
# uproot has a fixed cost.
_READ_AHEAD = 96


@dataclass(frozen=True)
class Column:
    """Values in lists that are nested to any depth."""

    values: np.ndarray
    offsets: tuple[np.ndarray, ...] = ()
    """For each dimension, where its lists begin in the next one, and where the last ends."""
    missing: np.ndarray | None = None

    def entries(self, start: int, stop: int) -> Column:
        """A view of some entries."""
        if self.offsets:
            return replace(self, offsets=(self.offsets[0][start : stop + 1], *self.offsets[1:]))
        missing = None if self.missing is None else self.missing[start:stop]
        return Column(self.values[start:stop], (), missing)


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """Where lists of these lengths begin, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths)])


class LeafReader:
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
            self._block = _as_column(array, self._leaf)
            n_chunks = _READ_AHEAD * len(array) // max(array.nbytes, len(array))
            self._block_size = self._chunk_size * max(n_chunks, 1)
        return self._held.stop

    def entries(self, start: int, stop: int) -> Column:
        """Some of the entries at hand."""
        return self._block.entries(start - self._held.start, stop - self._held.start)


def _as_column(array: ak.Array, leaf: Leaf) -> Column:
    for member in leaf.members:
        array = array[member]
    stored_type, offsets = str(array.type.content), []
    if array.fields:
        raise SemiparamError(
            f"the branch {leaf.name!r} holds objects, not numbers; name one of its members, "
            f"{', '.join(f'{leaf.name}.{member}' for member in array.fields[:10])}."
        )
    while array.ndim > 1:
        offsets.append(offsets_of(np.ma.filled(ak.to_numpy(ak.num(array, axis=1)), 0)))
        array = ak.flatten(array, axis=1)
    values = None if "union[" in stored_type else ak.to_numpy(array)
    if values is None or values.dtype.kind not in "biufU":
        raise SemiparamError(f"the branch {leaf.name!r} holds {stored_type}, not numbers.")
    missing = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else None
    return Column(np.ma.getdata(values), tuple(offsets), missing)
