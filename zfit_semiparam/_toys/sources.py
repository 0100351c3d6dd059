"""Where toy events come from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._background.spectrum import Known
from .._cells.bins import Bins
from .._cells.observed import Observed
from .._cells.sample import Sample, inside
from .._cells.transforms import Box
from .._exceptions import SemiparamError

Source = Callable[[np.random.Generator, int], np.ndarray]
"""Draws points of shape (n, axes)."""

_MOST_DRAWS = 200


@dataclass(frozen=True)
class Generated:
    """A user's generator, checked and cut to the range."""

    generate: Callable[[np.random.Generator, int], Any]
    box: Box

    def __call__(self, rng: np.random.Generator, n: int) -> np.ndarray:
        parts: list[np.ndarray] = []
        missing = n
        for _ in range(_MOST_DRAWS):
            points = np.asarray(self.generate(rng, n), dtype=float)
            points = points[:, None] if points.ndim == 1 else points
            if not parts and points.shape == (n, len(self.box)) and self._holds(points):
                return points.copy()  # the generator may reuse its array
            if points.shape != (n, len(self.box)) or not np.isfinite(points).all():
                raise SemiparamError(
                    f"Asked for {n} events, the generator must return finite values of shape "
                    f"({n}, {len(self.box)}); it gave shape {points.shape}, "
                    f"{np.sum(~np.isfinite(points))} of them not finite."
                )
            parts.append(points[inside(points, self.box)][:missing])
            missing -= len(parts[-1])
            if not missing:
                return np.concatenate(parts)
        raise SemiparamError(f"The generator gives next to no event in the range {self.box}.")

    def _holds(self, points: np.ndarray) -> bool:
        """Whether all points are finite and in the range; a NaN counts as both extremes."""
        return len(points) > 0 and all(
            lower < x[x.argmin()] and x[x.argmax()] < upper
            for x, (lower, upper) in zip(points.T, self.box, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Events:
    """The truth behind a sample of events."""

    sources: tuple[Source, ...]
    means: tuple[float, ...]
    """The expected events of each source."""
    fixed_size: bool = True
    """Whether every sample holds just their sum, and not a Poisson number."""

    @property
    def size(self) -> int:
        """The expected number of events."""
        return round(sum(self.means))

    def draw(self, rng: np.random.Generator) -> Sample:
        """One sample."""
        if self.fixed_size:
            shares = [mean / max(self.size, 1) for mean in self.means[:-1]]
            counts = rng.multinomial(self.size, [*shares, max(1 - sum(shares), 0.0)]).tolist()
        else:
            counts = rng.poisson(self.means).tolist()
        parts = [source(rng, n) for source, n in zip(self.sources, counts, strict=True) if n]
        return Sample(np.concatenate(parts) if parts else self.sources[-1](rng, 1)[:0])


@dataclass(frozen=True, eq=False)
class Counts:
    """The truth behind a histogram."""

    like: Bins
    expected: np.ndarray

    @property
    def size(self) -> int:
        """The expected sum of weights."""
        return round(self.expected.sum())

    def draw(self, rng: np.random.Generator) -> Bins:
        """One histogram."""
        return self.like.filled_with(self.expected, rng)


Truth = Events | Counts


def truth_like(observed: Observed, parts: Known, *, fixed_size: bool) -> Truth:
    """A truth made of these parts, each a sum of weights and a density, in the form of a sample.

    Weighted events are imitated by plain ones of the same precision.
    """
    if isinstance(observed, Bins):
        return Counts(observed, np.maximum(sum(n * observed.of(table) for n, table in parts), 0.0))
    means = tuple(max(n, 0.0) / observed.typical_weight for n, _ in parts)
    return Events(tuple(table.draw for _, table in parts), means, fixed_size)
