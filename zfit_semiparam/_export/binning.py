"""The channels of a fit, in the bins of an export."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Observed, counted
from .._cells.rebinning import per_name, rebinned
from .._cells.table import Table, subdivided
from .._exceptions import SemiparamError
from .._functions.numbers import constant
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._model.channel import Channel, Component
from .._shapes.shape import OnCells

# Per axis, by the number of axes.
_SIGNAL_BINS = {1: 20, 2: 12, 3: 5}
_BACKGROUND_BINS = {1: 16, 2: 6, 3: 3}
_SCATTER = 0.02  # of the best fit by binning, in errors, that the further bins aim at
_MOST_FURTHER_BINS = 150
_PARTS = 20  # of a bin, in which its need of further ones is judged


@dataclass(frozen=True, eq=False)
class BinnedChannel:
    """A channel's data, or a control that the likelihood takes as a channel, with its model."""

    name: str
    solution: Solution
    model: Channel
    bins: Bins
    unit: float
    """The typical weight. A workspace knows Poisson counts only, so all is divided by it."""

    @property
    def counts(self) -> np.ndarray:
        """The effective events in each bin."""
        return self.bins.counts / self.unit

    @property
    def edges(self) -> np.ndarray:
        """The bins' edges; bins of several observables are numbered, the last running fastest."""
        return self.bins.edges[0] if self.bins.n_axes == 1 else np.arange(len(self.counts) + 1.0)

    @cached_property
    def _in_bins(self) -> dict[Component, OnCells]:
        return {
            part: part.shape.on(self.bins, of_control=part.shape is self.model.control_of)
            for part in self.model.components
        }

    def shape(self, component: Component, x: np.ndarray) -> np.ndarray:
        """The effective events in each bin for each unit of a component's yield."""
        values = x[self.solution.model.slot(component.shape)]
        return np.maximum(self._in_bins[component].density(values), 0.0) / self.unit

    @cached_property
    def shapes(self) -> dict[Component, np.ndarray]:
        """Each component's `shape` at the best fit."""
        return {part: self.shape(part, self.solution.best.x) for part in self.model.components}

    def log_slopes(self, component: Component) -> np.ndarray:
        """Return the gradient of each bin's logarithm, with a row for each shape value."""
        fitted = self.shape(component, self.solution.best.x) * self.unit
        gradient = self._in_bins[component].gradient(slice(None))
        return np.divide(gradient, fitted, out=np.zeros(gradient.shape), where=fitted > 1e-100)

    @property
    def in_yields(self) -> np.ndarray:
        """Which named parameters its yields depend on."""
        quantity = self.solution.model.quantity
        return np.any([quantity(part.events).used for part in self.model.components], axis=0)

    def expected_at(self, named: np.ndarray) -> np.ndarray:
        """The effective events in each bin, with the yields at these parameters."""
        yields = self.solution.model.events(self.model.components, named)
        return yields @ np.array(list(self.shapes.values()))

    @cached_property
    def expected(self) -> np.ndarray:
        """The effective events in each bin at the best fit."""
        return self.expected_at(self.solution.named)


def binned_channels(
    solution: Solution, bins: Any, fineness: float, with_controls: bool = False
) -> list[BinnedChannel]:
    """Bin each channel as the user asks, as its histogram is, or our way made this much finer.

    ``with_controls``, a plain control of one observable is a channel even if the fit needed none.
    """
    names = [c.channel.name or f"channel_{i + 1}" for i, c in enumerate(solution.channels)]
    controls = {
        channel.control_of: channel for channel in solution.model.channels if channel.control_of
    }
    binned, seen = [], set()
    by_observable = isinstance(bins, Mapping) and set(bins).isdisjoint(names) and len(names) == 1
    choices = [bins] if by_observable else per_name(bins, names)
    for name, channel, wanted in zip(names, solution.channels, choices, strict=True):
        parts = [(name, channel.channel, channel.data, wanted)]
        shape, control = channel.shape, channel.control
        if control is not None and shape not in seen:
            seen.add(shape)
            if shape in controls:
                shared = None if isinstance(control, Bins) else wanted
                parts.append((f"{name}_control", controls[shape], control, shared))
            elif (
                with_controls and shape.n_modes and control.n_axes == 1 and not control.is_weighted
            ):
                alone = (replace(channel.channel.background, events=constant(control.total)),)
                model = replace(channel.channel, components=alone, control_of=shape)
                parts.append((f"{name}_control", model, control, None))
        for title, model, observed, edges in parts:
            counts = _counted(observed, solution, channel, edges, fineness)
            if counts.counts.min() < 0:
                raise SemiparamError(
                    f"Negative weights leave {np.sum(counts.counts < 0)} bins of {title!r} with "
                    "negative contents, which a Poisson likelihood cannot hold. Give wider bins "
                    "with bins= (--export-bins)."
                )
            binned.append(BinnedChannel(title, solution, model, counts, observed.typical_weight))
    return binned


def _counted(
    observed: Observed, solution: Solution, channel: FittedChannel, bins: Any, fineness: float
) -> Bins:
    space = channel.channel.space
    if bins is None and isinstance(observed, Bins):
        return observed
    if bins is None:
        edges = [_following(channel, axis, fineness) for axis in range(observed.n_axes)]
        if observed.n_axes == 1:
            edges = [_refined(edges[0], solution, channel, fineness)]
        # Rounded values can move two edges to one place.
        return counted(
            observed, [np.unique(axis_edges) for axis_edges in counted(observed, edges).edges]
        )
    if observed.n_axes > 1 and not isinstance(bins, Mapping) and not np.isscalar(bins):
        if len(bins) != observed.n_axes:
            raise SemiparamError(f"Give bins for each of the observables {space.obs}.")
        bins = dict(zip(space.obs, bins, strict=True))
    choices = per_name(bins, space.obs)
    if not isinstance(observed, Bins):
        choices = [_following(channel, i, 1.0) if c is None else c for i, c in enumerate(choices)]
    return rebinned(observed, choices, space.box)


def _following(channel: FittedChannel, axis: int, fineness: float) -> np.ndarray:
    """Edges as dense as the cube root of each density, which loses the least information."""
    signals = [table.marginal(axis) for _, table in channel.others]
    background = channel.background_table.marginal(axis)
    nodes = np.unique(np.concatenate([table.grid.nodes[0] for table in (*signals, background)]))
    n_axes, background_nodes = channel.data.n_axes, background.grid.nodes[0]
    # Its nodes lie where the background has structure.
    by_nodes = np.interp(nodes, background_nodes, np.linspace(0, 1, len(background_nodes)))
    progress = _BACKGROUND_BINS[n_axes] * (by_nodes + _progress(background, nodes)) / 2
    progress += _SIGNAL_BINS[n_axes] * sum(_progress(signal, nodes) for signal in signals)
    n_bins = round(progress[-1] * fineness ** (1 / n_axes))
    edges = np.interp(np.linspace(0, progress[-1], n_bins + 1), progress, nodes)
    edges[[0, -1]] = nodes[[0, -1]]
    return edges


def _refined(
    edges: np.ndarray, solution: Solution, channel: FittedChannel, fineness: float
) -> np.ndarray:
    """Add bins wherever an event's effect on the best fit varies within one.

    That is across the peak, but also on a sharp edge of the background that reaches under it.
    """
    profile, model = solution.profile, solution.model
    step = 0.01 * profile.response / profile.error
    step[model.shape_indices] = 0.0
    fine = subdivided(edges, _PARTS)
    expected = np.maximum(channel.expected([fine]), 1e-9 * channel.data.typical_weight)
    change = replace(channel, point=solution.at(solution.best.x + step)).expected(
        [fine]
    ) - channel.expected([fine])
    effects = change / (0.01 * expected)
    # So many bins as the cube root of this lose the least: in all, its sum cubed over 12 bins².
    needs = np.cbrt(expected / channel.data.typical_weight * np.gradient(effects) ** 2)
    further = min(np.sqrt(needs.sum() ** 3 / 12) / _SCATTER, _MOST_FURTHER_BINS) * fineness
    progress = np.append(0, np.cumsum(1 / _PARTS + further * needs / (needs.sum() or 1.0)))
    return np.interp(np.linspace(0, progress[-1], round(progress[-1]) + 1), progress, fine)


def _progress(table: Table, nodes: np.ndarray) -> np.ndarray:
    table_nodes = table.grid.nodes[0]
    lower, upper = table.quantiles([1e-6, 1 - 1e-6])
    cumulative = Table(table.grid, np.cbrt(table.values)).cumulative()
    progress = np.interp(nodes.clip(lower, upper), table_nodes, cumulative)
    return (progress - progress[0]) / np.ptp(progress)
