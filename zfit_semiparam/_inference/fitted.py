"""The channels of a model, seen at one point of its parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._background.holes import holes_in
from .._background.joint import peak_axis
from .._background.peaks import PeakComponent
from .._background.recipe import Recipe
from .._background.spectrum import Known
from .._background.windows import Windows
from .._cells.observed import Observed
from .._cells.samples import Samples
from .._cells.table import Table
from .._cells.transforms import Limits
from .._model.channel import Channel, Component
from .._model.model import Model
from .._shapes.shape import Shape


@dataclass(frozen=True, eq=False)
class Point:
    """A model and its samples, at some values of its vector."""

    model: Model
    samples: Samples
    x: np.ndarray
    is_fitted: bool = True

    @cached_property
    def _tables(self) -> dict[Shape, Table]:
        return {}

    def values(self, shape: Shape) -> np.ndarray:
        """A shape's values; modes that the model does not hold are zero."""
        if shape in self.model.modes:
            return self.x[self.model.slot(shape)]
        return np.concatenate((self.x[self.model.indices(shape.names)], np.zeros(shape.n_modes)))

    def table(self, shape: Shape) -> Table:
        """A shape's density."""
        if shape not in self._tables:
            self._tables[shape] = shape.table(self.values(shape))
        return self._tables[shape]

    def events(self, component: Component) -> float:
        """A component's yield."""
        return float(self.model.quantity(component.events).value(self.x))

    def parts(self, components: Sequence[Component]) -> Known:
        """The yield and the density of each of these components."""
        return [(self.events(part), self.table(part.shape)) for part in components]

    def leakage(self, channel: Channel) -> float:
        """The control's signal events for each one in this channel's data."""
        return float(self.model.quantity(channel.leakage).value(self.x)) if channel.leakage else 0.0

    @property
    def channels(self) -> list[FittedChannel]:
        """The data's channels."""
        return [
            FittedChannel(self, channel)
            for channel in self.model.channels
            if not channel.control_of
        ]

    def around(self, shape: Shape) -> BackgroundContext:
        """The channels whose background this shape is."""
        return BackgroundContext(self, self.model.users.get(shape, ()))


@dataclass(frozen=True, eq=False)
class BackgroundContext:
    """The `Surroundings` of a background."""

    point: Point
    channels: Sequence[Channel]

    def values(self, shape: Shape) -> np.ndarray:
        return self.point.values(shape)

    @property
    def data(self) -> Observed:
        return self.point.samples.pooled([channel.sample for channel in self.channels])

    @cached_property
    def signals(self) -> Sequence[Table]:
        tables = [self.point.table(signal.shape) for c in self.channels for signal in c.signals]
        if len(tables) == 1:
            return tables
        return list({np.array(table.extent).tobytes(): table for table in tables}.values())

    @cached_property
    def others(self) -> Sequence[PeakComponent]:
        return [self._other(peak, 1.0) for channel in self.channels for peak in channel.others]

    @property
    def leaks(self) -> bool:
        return any(channel.leakage for channel in self.channels)

    @cached_property
    def leaked(self) -> Sequence[PeakComponent]:
        leaking = ((c, self.point.leakage(c)) for c in self.channels if c.leakage)
        return [self._other(signal, share) for c, share in leaking for signal in c.signals]

    def _other(self, component: Component, share: float) -> PeakComponent:
        point, shape = self.point, component.shape
        freedom = self._freedom(component)
        events = share * point.events(component) if point.is_fitted or freedom < math.inf else 0.0
        is_certain = component.role != "signal" and not shape.size
        is_placed = point.is_fitted or not shape.parameters
        return PeakComponent(events, point.table(shape), freedom, is_certain, is_placed)

    def _freedom(self, component: Component) -> float:
        """How far the constraints let a yield move; infinite if they do not hold it."""
        model, named = self.point.model, self.point.x[: len(self.point.model.names)]
        events = model.quantity(component.events)
        floats = events.used & (model.limits[0] < model.limits[1])
        if not floats.any() or (floats & ~model.constrained).any():
            return math.inf if floats.any() else 0.0
        curvatures = np.maximum(model.constraint_terms(named)[2].diagonal()[floats], 1e-100)
        return math.sqrt((events(named)[1][floats] ** 2 / curvatures).sum())


@dataclass(frozen=True, eq=False)
class FittedChannel:
    """One channel at a point."""

    point: Point
    channel: Channel

    @property
    def data(self) -> Observed:
        """The events or the histogram."""
        return self.point.samples[self.channel.sample]

    @property
    def shape(self) -> Shape:
        """The background's."""
        return self.channel.background.shape

    @property
    def recipe(self) -> Recipe | None:
        """How the background was made, if it was estimated."""
        return self.shape.recipe

    @property
    def is_from_sidebands(self) -> bool:
        """Whether the background was learnt from the data."""
        return bool(self.recipe and self.recipe.from_sidebands)

    @property
    def peak_axis(self) -> int:
        """The observable along which the signals have sidebands."""
        box = self.channel.space.box
        return (peak_axis(self.signal_tables, box) or 0) if len(box) > 1 else 0

    @property
    def windows(self) -> Windows:
        """The intervals round the signals that the sidebands bridge."""
        return self.recipe.windows if self.recipe else ()

    @property
    def control(self) -> Observed | None:
        """The background's control sample, if it has one."""
        return None if self.shape.control is None else self.point.samples[self.shape.control]

    @cached_property
    def holes(self) -> list[list[Limits]]:
        """The intervals, along each axis, in which the control, or else the data, have no event."""
        name, samples = self.shape.control or self.channel.sample, self.point.samples
        box = getattr(samples[name], "box", self.channel.space.box)  # bins may not fill the range
        holes = samples.once([name], "holes", lambda: holes_in(samples[name], box))
        if not self.windows:
            return holes
        return [[hole for hole in holes[0] if not self._borders_on_peak(hole)]]

    def _borders_on_peak(self, hole: Limits) -> bool:
        """Whether the events next to a hole are a peak's, and so tell nothing of the background."""
        reach = (hole[1] - hole[0]) / 4
        for edges in ([hole[0] - reach, hole[0]], [hole[1], hole[1] + reach]):
            peaks = sum(n * table.bin_contents([np.array(edges)])[0] for n, table in self.others)
            if peaks > self.expected([np.array(edges)])[0] / 2:
                return True
        return False

    @property
    def parts(self) -> Known:
        """The yield and the density of every component."""
        return self.point.parts(self.channel.components)

    @property
    def signals(self) -> Known:
        """The yield and the density of each signal."""
        return self.point.parts(self.channel.signals)

    @property
    def others(self) -> Known:
        """The yield and the density of each signal and known component."""
        return self.point.parts(self.channel.others)

    @property
    def signal_tables(self) -> list[Table]:
        """Each signal's density."""
        return [self.point.table(signal.shape) for signal in self.channel.signals]

    @property
    def background_table(self) -> Table:
        """The density of the data's background."""
        return self.point.table(self.shape)

    @property
    def background_events(self) -> float:
        """The background's yield."""
        return self.point.events(self.channel.background)

    @property
    def leaked(self) -> Known:
        """The signals in the control, from all channels that share it."""
        return [(peak.events, peak.table) for peak in self.point.around(self.shape).leaked]

    @cached_property
    def control_table(self) -> Table:
        """What the control is thought to follow, leaked signal apart."""
        assert self.shape.control is not None
        return self.shape.sources(self.point.values(self.shape))[self.shape.control]

    def expected(self, edges: Sequence[np.ndarray]) -> np.ndarray:
        """The fitted events in each bin, flat."""
        sums = sum(events * table.bin_contents(edges).ravel() for events, table in self.parts)
        return np.maximum(sums, 0.0)
