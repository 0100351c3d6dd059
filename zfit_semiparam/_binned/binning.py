"""The bins of the other variables, and their names."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._exceptions import SemiparamError
from .._limits import require_size


@dataclass(frozen=True)
class BinAxis:
    """One variable, with either edges or the labels of its categories."""

    name: str
    edges: tuple[float, ...] = ()
    labels: tuple[Any, ...] = ()

    @classmethod
    def with_edges(cls, name: str, given: Any) -> BinAxis:
        """Make an axis of the edges that a user gave, and check them."""
        try:
            edges = np.array(given, dtype=float)
        except (TypeError, ValueError):
            edges = np.empty(0)
        if edges.ndim != 1 or len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
            raise SemiparamError(
                f"The edges of {name!r} must be two or more numbers in increasing order, not "
                f"{given!r}. For categories give no edges."
            )
        return cls(name, tuple(edges.tolist()))

    def __len__(self) -> int:
        return len(self.labels or self.edges[1:])

    @property
    def plain_labels(self) -> list[Any]:
        """The labels as integers or else as texts, which is all that files know."""
        are_integers = all(isinstance(label, int | np.integer) for label in self.labels)
        return [int(label) if are_integers else str(label) for label in self.labels]

    def describe(self, index: int) -> str:
        """Return the words for one bin."""
        if self.labels:
            return f"{self.name} = {self.labels[index]}".removeprefix("name = ")
        return f"{self.edges[index]:g} ≤ {self.name} < {self.edges[index + 1]:g}"


@dataclass(frozen=True)
class Binning:
    """The product of some axes. Bins are numbered with the last axis running fastest."""

    axes: tuple[BinAxis, ...] = ()

    def __post_init__(self) -> None:
        require_size("fits in bins", self.size, "Is a continuous variable given without edges?")

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins along each axis."""
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        """The number of bins; without axes there is one."""
        return math.prod(self.shape)

    @cached_property
    def positions(self) -> np.ndarray:
        """Each bin's index along each axis, of shape (bins, axes)."""
        return np.indices(self.shape).reshape(len(self.axes), self.size).T

    @cached_property
    def keys(self) -> list[Any]:
        """What a dict calls each bin: its label or index, or with several axes a tuple of them."""
        keys = itertools.product(*(axis.labels or range(len(axis)) for axis in self.axes))
        return [key[0] if len(key) == 1 else key for key in keys]

    def describe(self, number: int) -> str:
        """Return the words for one bin."""
        return ", ".join(map(BinAxis.describe, self.axes, self.positions[number].tolist()))

    def about(self, number: int, message: str) -> str:
        """Return a message, after the bin's name if there are several."""
        return f"{self.describe(number)}: {message}" if self.axes else message

    def number_of(self, key: Any) -> int:
        """Return the number of the bin that has these labels or indices; a label goes first."""
        parts = key if isinstance(key, tuple) and len(self.axes) != 1 else (key,)
        if not self.axes and key in (0, -1):
            return 0
        if len(parts) != len(self.axes):
            raise IndexError(f"{key!r} is not one bin of {self}.")
        number = 0
        for axis, part in zip(self.axes, parts, strict=True):
            if part in axis.labels:
                part = axis.labels.index(part)
            elif not isinstance(part, int | np.integer):
                raise KeyError(f"{part!r} is not a bin of {self}.")
            number = number * len(axis) + range(len(axis))[part]
        return number

    def __str__(self) -> str:
        listed = (f"{axis.name} {_shortened(axis.labels or axis.edges)}" for axis in self.axes)
        return " × ".join(listed) or "a single bin"

    def require_same(self, other: Binning, subjects: str) -> None:
        """Refuse other bins. Names may differ, and edges by as much as single precision does."""
        if self.shape != other.shape or not all(
            first.plain_labels == second.plain_labels
            and np.allclose(first.edges, second.edges, rtol=1e-6, atol=1e-12)
            for first, second in zip(self.axes, other.axes, strict=True)
        ):
            raise SemiparamError(f"{subjects} have different bins: {self}, and {other}.")
        names = [axis.name for axis in self.axes], [axis.name for axis in other.axes]
        if names[0] != names[1] and set(names[0]) == set(names[1]):
            raise SemiparamError(f"{subjects} have their axes in different orders: {names}.")


def _shortened(entries: Sequence[Any]) -> str:
    texts = [f"{entry:g}" if isinstance(entry, float) else repr(entry) for entry in entries]
    return f"[{', '.join(texts if len(texts) < 13 else [*texts[:9], '…', texts[-1]])}]"
