"""Events as plain arrays, and the statistics of one of their columns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._exceptions import warn
from .transforms import Box, Limits


@dataclass(frozen=True, eq=False)
class Sample:
    """Events inside a range, with the counts of those that were left out."""

    points: np.ndarray
    """Shape (events, observables)."""
    weights: np.ndarray | None = None
    multiplicity: float = 1.0
    """Events that each point stands for; above one only for very full histograms."""
    n_outside: int = 0
    n_not_finite: int = 0
    kept: np.ndarray | None = field(default=None, compare=False)
    """Which of the events that were given these are, if not all."""

    def __len__(self) -> int:
        return len(self.points)

    @property
    def n_axes(self) -> int:
        """The number of observables."""
        return self.points.shape[1]

    @property
    def n_events(self) -> int:
        """How many events there are, whatever they weigh."""
        return round(len(self) * self.multiplicity)

    @property
    def is_weighted(self) -> bool:
        """Whether the events carry weights."""
        return self.weights is not None

    @cached_property
    def ordered(self) -> Sample:
        """The same events, sorted along a single observable."""
        x = self.points[:, 0]
        if self.n_axes > 1 or (x[1:] >= x[:-1]).all():
            return replace(self)  # itself would be a cycle, which keeps large arrays alive
        if self.weights is None:
            return replace(self, points=np.sort(x)[:, None])
        return self.subset(np.argsort(x))

    @cached_property
    def total(self) -> float:
        """The sum of weights."""
        return float(len(self) if self.weights is None else self.weights.sum())

    @cached_property
    def effective_size(self) -> float:
        """The number of unweighted events that would be as precise."""
        if self.weights is None or not len(self):
            return len(self) * self.multiplicity
        shares = self.weights / self.total
        return self.multiplicity / float(shares @ shares)

    @property
    def typical_weight(self) -> float:
        """What one effective event weighs."""
        return self.total / self.effective_size if len(self) else 1.0

    @cached_property
    def shares(self) -> np.ndarray:
        """The weights, scaled to a sum of one."""
        return (
            np.full(len(self), 1 / len(self)) if self.weights is None else self.weights / self.total
        )

    def subset(self, keep: np.ndarray | slice) -> Sample:
        """The events picked by a mask, a slice or indices."""
        weights = None if self.weights is None else self.weights[keep]
        return replace(self, points=self.points[keep], weights=weights, kept=None)

    def along(self, axis: int) -> Sample:
        """The projection on one observable."""
        return self if self.n_axes == 1 else replace(self, points=self.points[:, [axis]])

    def resampled(self, rng: np.random.Generator) -> Sample:
        """A bootstrap replica of the same size."""
        if self.multiplicity == 1:
            return self.subset(rng.integers(len(self), size=len(self)))
        return replace(self, weights=self.shares * rng.poisson(self.multiplicity, len(self)))


def in_order(values: np.ndarray) -> np.ndarray:
    """The values sorted, at little cost if they already are."""
    return values if (values[1:] >= values[:-1]).all() else np.sort(values)


def inside(points: np.ndarray, box: Box) -> np.ndarray:
    """Which points lie in the box, limits included."""
    lower, upper = np.array(box).T
    return ((points >= lower) & (points <= upper)).all(axis=1)


def select(points: np.ndarray, weights: np.ndarray | None, box: Box) -> Sample:
    """Keep the finite events inside the box, and count the others."""
    finite = np.isfinite(points).all(axis=1)
    if weights is not None:
        finite &= np.isfinite(weights)
    keep = finite & inside(points, box)
    n_finite, n_kept = int(finite.sum()), int(keep.sum())
    sample = Sample(points, weights, 1.0, n_finite - n_kept, len(points) - n_finite)
    return sample if n_kept == len(points) else replace(sample.subset(keep), kept=keep)


def warn_of_not_finite(count: int, role: str) -> None:
    """Say how many events had no usable value."""
    if count:
        warn(
            f"Left out {count} event(s) of the {role} with a NaN, infinite or missing value or "
            "weight."
        )


def spread_off_limits(x: np.ndarray, limits: Limits) -> np.ndarray:
    """Spread values that sit on a limit evenly over half the gap to the next value.

    A transform would send them to infinity. Half the gap is the interval that a rounded value
    stands for, and is negligible for unrounded ones.
    """
    for limit, extreme in zip(limits, (x.min(), x.max()), strict=True):
        if extreme == limit:
            on_limit = x == limit
            offsets = x[~on_limit] - limit
            count = int(on_limit.sum())
            x = x.copy()
            x[on_limit] += (
                offsets[np.abs(offsets).argmin()] * (np.arange(count) + 0.5) / (2 * count)
            )
            x[x == limit] = np.nextafter(limit, limit + offsets[0])
    return x


class Column:
    """One observable of a sample, in the order of the events, with its weighted statistics."""

    def __init__(self, values: np.ndarray, sample: Sample) -> None:
        self.values = values
        self.shares = sample.shares
        self.size = sample.effective_size
        self._levels = None
        if sample.weights is None:
            self.ordered = in_order(values)
        else:
            order = np.argsort(values)
            self.ordered = values[order]
            # Centred so that equal weights give R's and NumPy's default quantiles.
            levels = np.cumsum(self.shares[order]) - self.shares[order] / 2
            levels = np.maximum.accumulate(levels - levels[0])
            self._levels = levels / (1 - (self.shares[order[0]] + self.shares[order[-1]]) / 2)

    def quantile(self, level: float) -> float:
        """The value below which this share of the weight lies."""
        if self._levels is not None:
            return float(np.interp(level, self._levels, self.ordered))
        position = level * (len(self.ordered) - 1)
        index = min(int(position), len(self.ordered) - 2)
        below, above = self.ordered[index : index + 2].tolist()
        return below + (position - index) * (above - below)

    @cached_property
    def deviation(self) -> float:
        """The standard deviation; zero where negative weights outweigh the spread."""
        centred = self.values - self.shares @ self.values
        variance = float(self.shares @ (centred * centred))
        return math.sqrt(max(variance, 0.0) * self.size / (self.size - 1))

    @cached_property
    def interquartile_range(self) -> float:
        """The width of the central half."""
        return self.quantile(0.75) - self.quantile(0.25)
