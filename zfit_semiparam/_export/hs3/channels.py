"""A channel as a distribution, with its data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._cells.bins import Bins
from ..._cells.sample import Sample
from ..._cells.table import subdivided
from ..._model.channel import Component
from ..binning import BinnedChannel
from ..exported import REACH, Exported
from ..modes import Place, modes_of, of_backgrounds_alone
from .nodes import BinnedAxis, Nodes, number
from .parameters import Parameters
from .peaks import Peaks, Piece, is_built_in

_MOST_EVENTS = 50_000  # beyond them RooFit takes minutes, and fine bins lose nothing
_FREE = 1e-8  # a constraint's share of a mode's precision, below which it is as good as none
_STEEPEST = 3.0  # the error of a bin's logarithm, beyond which a step of Minuit's could overflow


class Channels:
    """Writes channels that share their parameters and modes.

    Attributes
    ----------
    axes
        The observable of each channel so far.
    binned
        The sums whose likelihood is a product of Poisson terms.
    first_order
        The free parameters of peaks for which there is no formula.
    """

    def __init__(self, exported: Exported, channels: Sequence[BinnedChannel], nodes: Nodes) -> None:
        self._exported, self._nodes, self._is_alone = exported, nodes, len(channels) == 1
        self._solution = solution = exported.solution
        self._absorbed = of_backgrounds_alone(model := solution.model)
        for shape in model.users:
            if not shape.n_modes:  # a plain formula's parameters keep their names
                self._absorbed[model.indices(shape.names)] = False
        self.parameters = Parameters(exported, channels, self._absorbed, nodes)
        self._peaks = Peaks(solution, self.parameters, nodes)
        self.axes: list[BinnedAxis] = []
        self.binned: list[str] = []
        self.first_order: dict[str, None] = {}
        self._modes: dict[Place, dict[str, np.ndarray]] = {}
        self._constraints: dict[BinnedChannel, dict[str, None]] = {
            channel: {} for channel in channels
        }
        reach, options = REACH + exported.excess, {"weakest": _FREE, "steepest": _STEEPEST}
        for modes in modes_of(solution, channels, self._absorbed, **options):
            for k, (width, pull) in enumerate(zip(modes.widths, modes.pulls, strict=True)):
                name = nodes.variable(f"{modes.stem()}_{k + 1}", 0.0, (-reach, reach), 1.0)
                is_held = width**-2 > 2 * _FREE
                held = [nodes.constraint(name, -pull * width, width)] if is_held else []
                for place, slopes in modes.slopes.items():
                    self._modes.setdefault(place, {})[name] = slopes[k]
                    self._constraints[place[0]].update(dict.fromkeys(held))

    def written(self, channel: BinnedChannel) -> tuple[str, dict[str, Any]]:
        """The name of its distribution, and its data."""
        nodes, space, events = self._nodes, channel.model.space, events_of(self._exported, channel)
        stem = space.obs[0] if space.n_obs == 1 else "bin"
        axis = BinnedAxis(
            nodes.name(stem if self._is_alone else f"{stem}_{channel.name}"), channel.edges
        )
        self.axes.append(axis)
        terms = [t for part in channel.model.components for t in self._terms(channel, part, axis)]
        shapes, yields = map(list, zip(*terms, strict=True))
        stem, fields = f"{channel.name}_sum", {"coefficients": yields, "extended": True}
        data: dict[str, Any] = {"axes": [axis.to_dict()]}
        if events is None:
            whole = nodes.distribution(stem, "weighted_sum_dist", samples=shapes, **fields)
            self.binned.append(whole)
            data.update(type="binned", contents=channel.counts.tolist())
        else:
            whole = nodes.distribution(stem, "mixture_dist", summands=shapes, **fields)
            data.update(type="unbinned", entries=events.points.tolist())
        factors = [whole, *self.parameters.constraints, *self._constraints[channel]]
        return nodes.distribution(f"{channel.name}_model", "product_dist", factors=factors), data

    def _terms(
        self, channel: BinnedChannel, component: Component, axis: BinnedAxis
    ) -> Iterator[tuple[str, str]]:
        """Normalised shapes, each with its events. For bins they are functions, else PDFs."""
        nodes, shape, stem = self._nodes, component.shape, f"{channel.name}_{component.name}"
        is_binned = events_of(self._exported, channel) is None
        size = self.parameters.function(f"{stem}_yield", component.events)
        if channel.unit != 1:
            size = nodes.formula(f"{stem}_effective", f"{size}/{number(channel.unit)}")
        limits = float(axis.edges[0]), float(axis.edges[-1])
        space, formula = channel.model.space, shape.formula
        # The user's bins may leave out a part of the range, and of the events.
        inside = channel.shapes[component].sum() * channel.unit
        if self._exported.bins is not None and abs(inside - 1) > 1e-9:
            size = nodes.formula(f"{stem}_inside", f"{number(inside)}*{size}")
        is_exact = space.n_obs == 1 and is_built_in(formula, space.box[0])
        if formula is None or not is_exact or (is_binned and not shape.parameters):
            yield self._tabulated(stem, (channel, component), axis, is_binned), size
            return
        pieces, edges = self._peaks.pieces(stem, formula, limits), None
        for i, piece in enumerate(pieces):
            name = f"{stem}_{i + 1}" if len(pieces) > 1 else stem
            events = (
                nodes.formula(f"{name}_yield", f"{size}*{piece.share}") if piece.share else size
            )
            if is_binned:
                edges = edges or self._edges(stem, axis)
                yield self._integrated(name, piece, edges, limits), events
            else:
                fields = {piece.observable: axis.name, **piece.fields}
                yield nodes.distribution(name, piece.kind, **fields), events

    def _edges(self, stem: str, axis: BinnedAxis) -> tuple[str, str]:
        """Functions that give the lower and the upper edge of the bin."""
        low = self._nodes.histogram(f"{stem}_low", axis, axis.edges[:-1])
        return low, self._nodes.histogram(f"{stem}_high", axis, axis.edges[1:])

    def _integrated(
        self, stem: str, piece: Piece, edges: tuple[str, str], limits: tuple[float, float]
    ) -> str:
        """The mean density in each bin; RooFit's own would be that at the bin's centre."""
        (low, high), (lower, upper), of = edges, map(number, limits), piece.primitive
        norm = self._nodes.formula(f"{stem}_integral", f"{of(upper)} - {of(lower)}")
        return self._nodes.stepwise(
            stem, f"({of(high)} - {of(low)})/({norm}*({high} - {low}))", low
        )

    def _slopes(self, place: Place) -> dict[str, np.ndarray]:
        """Return the slope of each bin's logarithm, by the formula of each shape parameter."""
        (channel, component), model = place, self._solution.model
        slopes = dict(self._modes.get(place, {}))
        if not (indices := model.indices(component.shape.names).tolist()):
            return slopes
        errors = np.sqrt(np.abs(self._solution.covariance.named.diagonal()))
        for i, slope in zip(indices, channel.log_slopes(component), strict=False):
            if not self._absorbed[i]:
                steepest = _STEEPEST / errors[i] if errors[i] else np.inf
                slopes[self.parameters.distance(i)] = slope.clip(-steepest, steepest)
                if component.role != "background" and not model.constrained[i]:
                    self.first_order[model.names[i]] = None
        return slopes

    def _tabulated(self, stem: str, place: Place, axis: BinnedAxis, is_binned: bool) -> str:
        """Write any shape as its best fit in each bin times exp(Σ parameter × slope)."""
        nodes, (channel, component), slopes = self._nodes, place, self._slopes(place)
        fitted = channel.shapes[component]
        heights = fitted / (fitted.sum() or 1.0) / np.diff(axis.edges)
        steps = nodes.histogram(f"{stem}_fitted", axis, heights)
        density = f"{steps}*exp({self._linear(f'{stem}_slope', slopes, axis)})" if slopes else steps
        if not is_binned:
            density += f"*{self._within_bins(stem, place, axis, slopes)}"
            samples = [nodes.stepwise(f"{stem}_varied", density, steps)]
            return nodes.distribution(
                stem, "weighted_sum_dist", samples=samples, coefficients=[nodes.one], extended=False
            )
        if not slopes:
            return steps
        varied = nodes.stepwise(f"{stem}_varied", density, steps)
        whole = nodes.function(
            f"{stem}_integral", "integral", integrand=varied, variables=[axis.name]
        )
        inverse = nodes.formula(f"{stem}_norm", f"1.0/{whole}")
        return nodes.function(stem, "product", factors=[varied, inverse])

    def _linear(self, stem: str, slopes: dict[str, np.ndarray], axis: BinnedAxis) -> str:
        return " + ".join(
            f"{name}*{self._nodes.histogram(f'{stem}_{k + 1}', axis, slope)}"
            for k, (name, slope) in enumerate(slopes.items())
        )

    def _within_bins(
        self, stem: str, place: Place, axis: BinnedAxis, slopes: dict[str, np.ndarray]
    ) -> str:
        """A factor that gives each step its incline, which a smooth peak would otherwise take.

        It is odd about the bin's centre, so the sum over the centres stays the exact integral.
        """
        (channel, component), widths = place, np.diff(axis.edges)
        centres = axis.edges[:-1] + widths / 2
        halves = replace(
            channel, bins=Bins((subdivided(axis.edges, 2),), np.zeros(2 * len(widths)))
        )
        left, right = halves.shapes[component].reshape(-1, 2).T
        fitted = 4 * (right - left) / np.maximum(right + left, 1e-300) / widths
        terms = [self._nodes.histogram(f"{stem}_incline", axis, fitted)]
        if slopes:
            inclines = {name: np.gradient(slope, centres) for name, slope in slopes.items()}
            terms.append(self._linear(f"{stem}_incline", inclines, axis))
        centre = self._nodes.histogram(f"{stem}_centre", axis, centres)
        return f"(1.0 + tanh(({axis.name} - {centre})*({' + '.join(terms)})))"


def events_of(exported: Exported, channel: BinnedChannel) -> Sample | None:
    """A channel's data, if they are written event by event."""
    data = exported.solution.samples[channel.model.sample]
    if exported.bins is not None or channel.model.control_of or not isinstance(data, Sample):
        return None
    is_plain = data.n_axes == 1 and not data.is_weighted and 0 < len(data) <= _MOST_EVENTS
    return data if is_plain else None
