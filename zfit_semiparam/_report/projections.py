"""A fit projected on each observable, as the arrays that its figure draws."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._cells.bins import Bins, nearest
from .._cells.observed import Observed
from .._cells.rebinning import edges_of, rebinned
from .._cells.sample import inside
from .._cells.table import Table
from .._cells.transforms import Box, Identity, Limits, Transform, choose_transforms, finite_forward
from .._exceptions import SemiparamError
from .._inference.band import background_with_band
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._model.channel import Component
from .._plots.curves import Curves
from .._search.blinding import united

_CURVE_POINTS = 500
_BLIND_BINS = 50
_NARROWEST_CURVE = 0.3  # a peak's half-width in bins, below which it would tower over its data
_ONE_SIGMA, _TWO_SIGMAS = special.ndtr([[-1.0, 1.0], [-2.0, 2.0]])


class Panel(NamedTuple):
    """The curves of one observable under its own label, and what another label would need."""

    curves: Curves
    names: Sequence[str]
    """The keys under which a dict of labels may hold this panel's, in order of precedence."""
    is_first: bool
    """Whether the observable is its channel's first, to which a single label applies."""
    transform: str
    counted: str
    """What the vertical axis counts."""


def projections(
    solution: Solution,
    group: Sequence[FittedChannel],
    *,
    bins: Any = None,
    space: str = "original",
    log_x: bool = False,
    weighted: bool = False,
    sliced: bool = False,
    blind: bool = False,
) -> list[Panel]:
    """Return a panel for each observable of the sum of these channels.

    If ``blind``, the model has no signal, and neither the bins nor the points follow a peak.
    """
    if space not in ("original", "transformed"):
        raise SemiparamError(f"space must be 'original' or 'transformed', not {space!r}.")
    if len(boxes := {fitted.channel.space.box for fitted in group}) > 1:
        raise SemiparamError(f"Channels of different ranges cannot be summed: {sorted(boxes)}.")
    first, obs_space = group[0], group[0].channel.space
    if sliced and obs_space.n_obs == 1:
        raise SemiparamError("sliced=True needs a fit of several observables.")
    name = first.channel.name if len(group) == 1 else f"sum of {len(group)} channels"
    transforms: Sequence[Transform] = [Identity()] * obs_space.n_obs
    if space == "transformed" and not any(isinstance(c.data, Bins) for c in group):
        chosen = first.recipe and first.recipe.settings.transforms
        transforms = choose_transforms(chosen, obs_space.box)
    weights = _purity_weights(group) if weighted else np.ones(len(group))
    panels = []
    for axis, (observable, transform) in enumerate(zip(obs_space.obs, transforms, strict=True)):
        box = _signal_slice(group, axis) if sliced else obs_space.box
        cuts = [
            f"{lower:.4g} < {other} < {upper:.4g}"
            for other, (lower, upper) in zip(obs_space.obs, box, strict=True)
            if sliced and other != observable
        ]
        projection = _Projection(solution, group, weights, axis, box, transform, log_x, blind)
        panel_bins = bins.get(name, bins.get(observable)) if isinstance(bins, Mapping) else bins
        title = (obs_space.labels or obs_space.obs)[axis]
        curves = projection.curves(panel_bins, title, name)
        panels.append(
            Panel(
                replace(curves, selection=", ".join(cuts)),
                [name, observable] if axis == 0 else [observable],
                axis == 0,
                "" if isinstance(transform, Identity) else type(transform).__name__.lower(),
                "S/(S+B) weighted events" if weighted else "events",
            )
        )
    return panels


def labelled(panel: Panel, labels: str | Mapping[str, str] | None) -> Curves:
    """Return a panel's curves with the labels of both axes."""
    if isinstance(labels, str):
        labels = {panel.names[0]: labels} if panel.is_first else None
    title = next(filter(None, map((labels or {}).get, panel.names)), panel.curves.xlabel)
    (quantity, unit), widths = _split_unit(title), np.diff(panel.curves.edges)
    if panel.transform:
        title, unit = f"{panel.transform} of {quantity}", ""
    per = f"{widths[0]:.3g} {unit}" if _are_even(widths) else unit or f"unit of {title}"
    return replace(panel.curves, xlabel=title, ylabel=f"{panel.counted} / {per}".strip())


def _are_even(widths: np.ndarray) -> bool:
    return bool(np.ptp(widths) < 1e-4 * widths.min())


def _purity_weights(group: Sequence[FittedChannel]) -> np.ndarray:
    """Return each channel's S/(S+B) in its signals' central 68%, scaled to keep the total signal.

    A deficit weighs like an excess of its size, so that the weights favour neither.
    """
    sizes, purities = [], []
    for channel in group:
        tables, axes = channel.signal_tables, range(channel.data.n_axes)
        cores = [[table.quantiles(_ONE_SIGMA, axis) for axis in axes] for table in tables]
        signal, expected = (
            sum(size * table.bin_contents(core).item() for size, table in parts for core in cores)
            for parts in (channel.signals, channel.parts)
        )
        sizes.append(abs(sum(size for size, _ in channel.signals)))
        purities.append(abs(signal) / (abs(signal) + max(expected - signal, 1e-300)))
    if not (weighted_size := np.dot(sizes, purities)) > 0:
        raise SemiparamError("No channel has any signal, so there are no weights S/(S+B).")
    return np.array(purities) * sum(sizes) / weighted_size


def _signal_slice(group: Sequence[FittedChannel], axis: int) -> Box:
    """Return the whole range along ``axis``, and the signals' central 95% along the others."""
    tables = [table for channel in group for table in channel.signal_tables]
    histograms = [channel.data for channel in group if isinstance(channel.data, Bins)]
    box = list(group[0].channel.space.box)
    for other in set(range(len(box))) - {axis}:
        ends = np.array([table.quantiles(_TWO_SIGMAS, other) for table in tables])
        lower, upper = ends.min(), ends.max()
        if histograms:  # whole bins only
            edges = min((bins.edges[other] for bins in histograms), key=len)
            first, last = nearest(edges, np.array([lower, upper])).tolist()
            lower, upper = edges[min(first, len(edges) - 2)], edges[last]
            upper = max(upper, edges[edges > lower][0])
        box[other] = float(lower), float(upper)
    return tuple(box)


@dataclass(frozen=True)
class _Projection:
    """One observable of the weighted sum of some channels in a box, perhaps transformed."""

    solution: Solution
    group: Sequence[FittedChannel]
    weights: np.ndarray
    axis: int
    box: Box
    transform: Transform
    log_x: bool
    blind: bool

    def _is_drawn(self, component: Component) -> bool:
        return not (self.blind and component.role == "signal")

    @property
    def _is_sliced(self) -> bool:
        return self.box != self.group[0].channel.space.box

    def _in_box(self, data: Observed) -> Observed:
        if not self._is_sliced:
            return data
        if not isinstance(data, Bins):
            return data.subset(inside(data.points, self.box))
        edges = [np.array(limits) for limits in self.box]
        edges[self.axis] = data.edges[self.axis]
        return data.merged(edges)

    def _forward(self, x: Any) -> np.ndarray:
        if isinstance(self.transform, Identity):
            return np.asarray(x, dtype=float)
        return finite_forward(self.transform, x, self.group[0].channel.space.box[self.axis])

    @cached_property
    def _peaks(self) -> np.ndarray:
        """The central 68% of each signal."""
        tables = [table for channel in self.group for table in channel.signal_tables]
        return self._forward([table.quantiles(_ONE_SIGMA, self.axis) for table in tables])

    def curves(self, bins: Any, title: str, name: str) -> Curves:
        """Return the arrays in these bins; `labelled` adds the vertical label."""
        counts = self._counted(bins)
        (edges,), widths = counts.edges, np.diff(counts.edges[0])
        per, scale = (
            (widths.mean(), np.ones(len(widths))) if _are_even(widths) else (1.0, 1 / widths)
        )
        peaks, background, band = self._model(edges[:-1], edges[1:], edges[:-1], edges[1:])
        expected = np.maximum(background + sum(peaks.values()), 0.0)
        pulls = _pulls(counts, expected * widths)
        binned = per * expected, per * background, per * band
        at_peaks = widths[edges[1:-1].searchsorted(self._peaks.mean(axis=1))]
        if (np.ptp(self._peaks, axis=1) / 2 < _NARROWEST_CURVE * at_peaks).any():
            x, twice = edges.repeat(2)[1:-1], np.arange(len(widths)).repeat(2)
            peaks = {key: heights[twice] for key, heights in peaks.items()}
            background, band = background[twice], band[:, twice]
        else:
            x = self._curve_points(edges)
            peaks, background, band = self._model(*self._reaches(x, edges))
        signals: dict[str, np.ndarray] = {}
        known: dict[str, np.ndarray] = {}
        for channel in (fitted.channel for fitted in self.group):
            for component in filter(self._is_drawn, channel.others):
                is_alone = channel.signals == (component,) and (
                    len(self.group) == 1 or component.name == "signal"
                )
                into = signals if component.role == "signal" else known
                into["signal" if is_alone else component.name] = per * peaks[component.name]
        names = {component.role: component.name for component in self.group[0].channel.components}
        return Curves(
            edges,
            scale,
            scale * counts.counts,
            scale * _errors(counts),
            *binned,
            pulls,
            x,
            per * np.maximum(background + sum(peaks.values()), 0.0),
            per * background,
            per * band,
            signals,
            self._windows(),
            title,
            "",
            self.log_x,
            name,
            known,
            names["background"],
            names.get("signal", "") if list(signals) == ["signal"] else "",
        )

    def _counted(self, bins: Any) -> Bins:
        projected = [self._in_box(channel.data).along(self.axis) for channel in self.group]
        histograms = [sample for sample in projected if isinstance(sample, Bins)]
        projected = [
            sample
            if isinstance(sample, Bins)
            else replace(sample, points=self._forward(sample.points))
            for sample in projected
        ]
        limits = tuple(self.transform.forward(np.array(self.group[0].channel.space.box[self.axis])))
        if histograms:
            coarsest = min(histograms, key=lambda sample: len(sample.counts))
            (edges,) = rebinned(coarsest, [bins], coarsest.box).edges
        elif np.ndim(bins):
            edges = edges_of(bins, limits)
        else:
            values = np.concatenate([s.points[:, 0] for s in projected if not isinstance(s, Bins)])
            edges = self._even_edges(values, limits, bins)
        self._require_positive(edges[0])
        parts = [rebinned(sample, [edges], (limits,)) for sample in projected]
        sums = self.weights @ [part.counts for part in parts]
        squares = self.weights**2 @ [part.squares for part in parts]
        is_weighted = any(part.is_weighted for part in parts) or (self.weights != 1).any()
        return Bins((edges,), sums, squares if is_weighted else None)

    def _require_positive(self, lowest: float) -> None:
        if self.log_x and not lowest > 0:
            raise SemiparamError(f"log_x needs bins above zero, but they start at {lowest:g}.")

    def _even_edges(self, values: np.ndarray, limits: Limits, bins: int | None) -> np.ndarray:
        """Return even edges over the range or, if unbounded, all but the outermost events."""
        ends, peaks = np.array(limits), self._peaks
        if not np.isfinite(ends).all():
            bulk = np.quantile(np.append(values, peaks), [0.002, 0.998])
            ends = np.where(np.isfinite(ends), ends, bulk)
        self._require_positive(ends[0])
        if bins is None and self.blind:
            bins = _round_count(_BLIND_BINS, np.ptp(ends))
        elif bins is None:
            span, peaks = (np.log(ends), np.log(peaks)) if self.log_x else (ends, peaks)
            resolving = 3.5 * np.ptp(span) / np.ptp(peaks, axis=1).min()
            most = np.clip(len(values) / 15, 20, 100) if len(values) < 20_000 else 200
            bins = _round_count(float(np.clip(resolving, 20, most)), np.ptp(ends))
        edges = edges_of(bins, (ends[0], ends[1]))
        return np.geomspace(ends[0], ends[1], len(edges)) if self.log_x else edges

    def _curve_points(self, edges: np.ndarray) -> np.ndarray:
        """Return even points for a curve, with more across each peak and in narrow bins."""
        even = (np.geomspace if self.log_x else np.linspace)(edges[0], edges[-1], _CURVE_POINTS)
        if self.blind:
            return np.union1d(even, edges)
        peaks = self._peaks.mean(axis=1) + np.outer(np.linspace(-2, 2, 81), np.diff(self._peaks))
        return np.unique(np.concatenate((even, edges, peaks.ravel())).clip(edges[0], edges[-1]))

    def _reaches(self, x: np.ndarray, edges: np.ndarray) -> list[np.ndarray]:
        """The intervals round ``x`` over which the signals, and the background, are averaged."""
        widths = np.diff(edges)[edges[1:-1].searchsorted(x)]
        # Next to a limit a kernel estimate resolves single events, which no bin does.
        is_kernel = any(c.recipe and c.recipe.method == "kde" for c in self.group)
        reaches = []
        for reach in (widths / 200, widths / (2 if is_kernel else 200)):
            middle = np.clip(x, edges[0] + reach, edges[-1] - reach)
            reaches += [middle - reach, middle + reach]
        return reaches

    def _model(self, *ends: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """Return events per unit: of the peaks in some intervals, of the background in others."""

        def averaged(table: Table, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            edges = self.transform.inverse(np.column_stack((lower, upper)).ravel())
            table = table.within(self.box) if self._is_sliced else table
            return table.marginal(self.axis).bin_contents([edges])[::2] / (upper - lower)

        signals: dict[str, np.ndarray] = {}
        for fitted, weight in zip(self.group, self.weights, strict=True):
            for component, (size, table) in zip(fitted.channel.others, fitted.others, strict=True):
                if self._is_drawn(component):
                    heights = weight * size * averaged(table, *ends[:2])
                    signals[component.name] = signals.get(component.name, 0.0) + heights
        background, band = background_with_band(
            self.solution, self.group, self.weights, lambda table: averaged(table, *ends[2:])
        )
        return signals, background, band

    def _windows(self) -> list[Limits]:
        """Return the windows of all the channels, joined where they overlap."""
        windows = (window for c in self.group if c.recipe for window in c.recipe.windows)
        return [tuple(self._forward(window).tolist()) for window in united(windows)]


def _round_count(wanted: float, span: float) -> int:
    """A number of bins near the wanted one, if possible such that their width is a round number."""

    def cost(count: int) -> float:
        mantissa = f"{span / count:.4e}".split("e")[0].rstrip("0")
        return min(len(mantissa), 5) + 2 * abs(np.log2(count / wanted))

    return min(range(round(wanted / 2), round(2 * wanted)), key=cost)


def _split_unit(title: str) -> tuple[str, str]:
    """Split ``m [GeV]`` or ``m (GeV)`` into quantity and unit; ``m(K pi)`` has no unit."""
    found = re.fullmatch(r"(.*?)\s*\[(.+)\]", title) or re.fullmatch(r"(.*)\s\((.+)\)", title)
    return (found[1], found[2]) if found and found[2].count("$") % 2 == 0 else (title, "")


def _errors(bins: Bins) -> np.ndarray:
    """Return the lower and upper errors: Garwood's, or the root of the squared weights."""
    if bins.is_weighted:
        return np.sqrt([bins.squares, bins.squares])
    from hist.intervals import poisson_interval  # slow to import

    return np.abs(poisson_interval(bins.counts) - bins.counts)


def _pulls(bins: Bins, expected: np.ndarray) -> np.ndarray:
    """Signed roots of the Poisson deviance, which stay near normal in sparse bins."""
    units = bins.units()
    observed, expected = bins.counts / units, np.maximum(expected / units, 1e-3)
    deviances = 2 * np.abs(special.kl_div(np.maximum(observed, 0.0), expected))
    # Negative weights can take a bin below zero, where no Poisson count goes.
    deviances = np.where(
        observed < 0,
        (observed - expected) ** 2 / np.maximum(bins.squares / units**2, expected),
        deviances,
    )
    return np.sign(observed - expected) * np.sqrt(deviances)
