"""Where the samples of a repetition come from."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._background.spectrum import Known
from .._cells.bins import Bins
from .._cells.observed import Observed
from .._cells.sample import Sample, inside
from .._cells.samples import Samples, joined
from .._cells.table import Table
from .._cells.transforms import Box
from .._exceptions import SemiparamError
from .._inference.fitted import Point
from .._model.channel import Component
from .weights import WeightsLike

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


class SampleSource(Protocol):
    """What one sample of a repetition comes from."""

    @property
    def size(self) -> int:
        """The expected number of events."""

    def draw(self, rng: np.random.Generator) -> Observed:
        """Draw one sample."""


Truth = Mapping[str, SampleSource]
"""The origin of each of a model's samples."""


def draw(truth: Truth, rng: np.random.Generator) -> Samples:
    """The samples of one repetition."""
    return Samples({name: origin.draw(rng) for name, origin in truth.items()})


@dataclass(frozen=True, eq=False)
class Mixture:
    """A `SampleSource` made of densities. Study files digest this class's name and its fields."""

    like: Observed
    """The real sample, whose bins and weights a toy imitates."""
    parts: Known
    generated: tuple[float, Source] | None = field(default=None, compare=False)
    """A further part that is known by its generator only."""
    fixed_size: bool = False
    """Whether a sample of events holds just the expected number, and not a Poisson one."""

    @property
    def size(self) -> int:
        return round(sum(max(n, 0.0) for n, _ in filter(None, (*self.parts, self.generated))))

    @cached_property
    def _weights(self) -> WeightsLike | None:
        like = self.like
        return WeightsLike(like) if isinstance(like, Sample) and like.is_weighted else None

    @cached_property
    def _sources(self) -> tuple[list[float], list[Source]]:
        """The expected events of each part that is drawn event by event, and how to draw them."""
        parts = [] if isinstance(self.like, Bins) else [(max(n, 0.0), t) for n, t in self.parts]
        if self._weights is not None:
            parts = [self._weights.unweighted(*part) for part in parts]
        means, sources = [n for n, _ in parts], [table.draw for _, table in parts]
        if self.generated is None:
            return means, list(sources)
        size, source = self.generated
        mean_weight = self.like.total / self.like.n_events if self.like.is_weighted else 1.0
        return [*means, size / mean_weight], [*sources, source]

    @cached_property
    def _in_bins(self) -> np.ndarray:
        assert isinstance(self.like, Bins)
        return np.maximum(self.expected(self.like.edges), 0.0)

    def expected(self, edges: Sequence[np.ndarray]) -> np.ndarray:
        """The mean content of each bin, flat; a generated part is not in it."""
        empty = np.zeros(np.prod([len(axis_edges) - 1 for axis_edges in edges]))
        return sum((n * table.bin_contents(edges).ravel() for n, table in self.parts), empty)

    def draw(self, rng: np.random.Generator) -> Observed:
        like = self.like
        if not isinstance(like, Bins):
            points = self._points(rng)
            return Sample(points, self._weights.draw(rng, points) if self._weights else None)
        bins = like.filled_with(self._in_bins, rng)
        if self.generated is None:
            return bins
        points = self._points(rng)
        weights = np.full(len(points), like.typical_weight) if like.is_weighted else None
        return joined(bins, Sample(points, weights))

    def _points(self, rng: np.random.Generator) -> np.ndarray:
        means, sources = self._sources
        if self.fixed_size:
            size = round(sum(means))
            shares = [mean / max(size, 1) for mean in means[:-1]]
            counts = rng.multinomial(size, [*shares, max(1 - sum(shares), 0.0)]).tolist()
        else:
            counts = rng.poisson(means).tolist()
        parts = [source(rng, n) for source, n in zip(sources, counts, strict=True) if n]
        return np.concatenate(parts) if parts else np.empty((0, self.like.n_axes))


def plain_events(n_axes: int) -> Sample:
    """Return the empty, unweighted sample that a `Mixture` imitates if there is no real one."""
    return Sample(np.empty((0, n_axes)))


@dataclass(frozen=True, eq=False)
class Resampling:
    """The `SampleSource` of a bootstrap replica."""

    observed: Observed
    fixed_size: bool

    @property
    def size(self) -> int:
        return self.observed.n_events

    def draw(self, rng: np.random.Generator) -> Observed:
        observed = self.observed
        if self.fixed_size or isinstance(observed, Bins):
            return observed.resampled(rng)
        return observed.subset(np.repeat(np.arange(len(observed)), rng.poisson(1.0, len(observed))))


def truth_at(
    point: Point, *, without: Collection[Component] = (), fixed_size: bool = False
) -> dict[str, Mixture]:
    """Return each sample's truth at a point, less some components, also in their controls.

    ``fixed_size`` concerns the data; a shape's own samples always keep their sizes.
    """
    truth = {}
    for fitted in point.channels:
        channel = fitted.channel
        kept = [component for component in channel.components if component not in without]
        truth[channel.sample] = Mixture(fitted.data, point.parts(kept), None, fixed_size)
        for component in channel.components:
            shape = component.shape
            if set(shape.samples) <= truth.keys():
                continue
            for name, table in shape.sources(point.values(shape)).items():
                like, leaked = point.samples[name], _leaked_signals(point, name)
                parts = [part for signal, part in leaked if signal not in without]
                if not (
                    name == shape.control
                    and component.role == "background"
                    and component in without
                ):
                    parts.append((like.total - sum(n for _, (n, _) in leaked), table))
                truth[name] = Mixture(like, parts, None, True)
    return truth


def truth_of(point: Point, components: Collection[Component]) -> dict[str, Mixture]:
    """Return the truth of some components alone, for the samples that hold any of them."""
    truth = {}
    for channel in point.model.channels:
        if present := [part for part in channel.components if part in components]:
            truth[channel.sample] = Mixture(point.samples[channel.sample], point.parts(present))
        elif channel.control_of is not None:
            leaked = _leaked_signals(point, channel.sample)
            parts = [part for signal, part in leaked if signal in components]
            truth[channel.sample] = Mixture(point.samples[channel.sample], parts)
    return {name: mixture for name, mixture in truth.items() if mixture.parts}


def _leaked_signals(point: Point, control: str) -> list[tuple[Component, tuple[float, Table]]]:
    """Return each signal that leaks into this control, with its events there and its density."""
    return [
        (signal, (point.leakage(channel) * point.events(signal), point.table(signal.shape)))
        for channel in point.model.channels
        if channel.leakage and channel.background.shape.control == control
        for signal in channel.signals
    ]
