"""Events in any format, as blocks of plain columns."""

from __future__ import annotations

import abc
import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._exceptions import SemiparamError
from .names import Leaf


@dataclass(frozen=True)
class BranchArray:
    """A branch's or column's values for consecutive entries, in lists nested to any depth."""

    values: np.ndarray
    offsets: tuple[np.ndarray, ...] = ()
    """For each dimension, where its lists begin in the next one, and where the last ends."""
    missing: np.ndarray | None = None

    def entries(self, start: int, stop: int) -> BranchArray:
        """Return a view of the entries from ``start`` to ``stop``."""
        if self.offsets:
            return replace(self, offsets=(self.offsets[0][start : stop + 1], *self.offsets[1:]))
        missing = None if self.missing is None else self.missing[start:stop]
        return BranchArray(self.values[start:stop], (), missing)


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """Return where lists of these lengths begin, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths)])


class EntryBlock(NamedTuple):
    """Consecutive entries of an ntuple."""

    size: int
    columns: dict[Leaf, BranchArray]
    share: float
    """The fraction of the file that these entries make up, for the progress bar."""


class Ntuple(abc.ABC):
    """An open tree or table of events."""

    ignores_case = False
    is_unnamed = False
    """Whether the file gives its columns no names."""

    def __init__(self, file: str) -> None:
        self.name = os.path.basename(file).partition(".")[0]
        self.aliases: dict[str, str] = {}
        self.notes: dict[str, None] = {}
        """Warnings about what has been read, in order and once each."""
        self._label = file
        self._missing: dict[Leaf, tuple[int, str]] = {}

    @property
    @abc.abstractmethod
    def n_entries(self) -> int:
        """The number of entries; a text file is read to count them."""

    @abc.abstractmethod
    def leaves(self, tree_index: int) -> Iterator[tuple[Leaf, list[str]]]:
        """Yield each leaf with its shorter names; ``tree_index`` is 0 unless this is a friend."""

    @abc.abstractmethod
    def blocks(
        self, leaves: Collection[Leaf], text_leaves: Collection[Leaf], size: int
    ) -> Iterator[EntryBlock]:
        """Yield all entries of ``leaves`` in blocks; ``text_leaves`` are read as text."""

    def advice(self, leaves: Collection[Leaf]) -> list[str]:
        """Return hints about the file that may explain why an expression of ``leaves`` failed."""
        return []

    def count_missing(self, leaf: Leaf, gaps: np.ndarray, locate: Callable[[int], str]) -> None:
        """Count a block's cells without a number; ``locate`` says where one is in the file."""
        count, first = self._missing.get(leaf) or (0, locate(int(gaps.argmax())))
        self._missing[leaf] = count + int(gaps.sum()), first

    def warnings(self) -> list[str]:
        """Return the warnings about the entries that were read."""
        return [*self.notes] + [
            f"In {self._label}, the column {leaf.name!r} has {count} cell(s) without a finite "
            f"number, the first in {first}."
            for leaf, (count, first) in self._missing.items()
        ]


def as_branch_array(array: Any, leaf: Leaf) -> BranchArray:
    """Return a leaf's values, taken from an awkward array of its branch."""
    import awkward as ak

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
    missing = np.ma.getmaskarray(values) if np.ma.is_masked(values) else None
    return BranchArray(np.ma.getdata(values), tuple(offsets), missing)
