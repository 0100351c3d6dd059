"""A fit projected on each observable, as the arrays that its figure draws."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._cells.bins import Bins
from .._cells.rebinning import edges_of, rebinned, require_known
from .._cells.table import Table
from .._cells.transforms import Identity, Limits, Transform, choose_transforms, finite_forward
from .._exceptions import SemiparamError
from .._inference.band import background_with_band
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._plots.curves import Curves
from .._search.blinding import united

_CURVE_POINTS = 500
_NARROWEST_CURVE = 0.3  # a peak's half-width in bins, below which it would tower over its data
_ONE_SIGMA = special.ndtr([-1.0, 1.0])


def projections(
    solution: Solution,
    channels: Sequence[FittedChannel],
    *,
    bins: Any = None,
    labels: str | Mapping[str, str] | None = None,
    space: str = "original",
    log_x: bool = False,
    summed: bool = False,
) -> list[Curves]:
    """The curves of each observable, in each channel or in their sum."""
    if space not in ("original", "transformed"):
        raise SemiparamError(f"space must be 'original' or 'transformed', not {space!r}.")
    if summed and len(boxes := {fitted.channel.space.box for fitted in channels}) > 1:
        raise SemiparamError(f"Channels of different ranges cannot be summed: {sorted(boxes)}.")
    whole = solution.declared.channels
    known = sorted(
        {name for channel in whole for name in (channel.name, *channel.space.obs) if name}
    )
    require_known("bins", bins, known)
    require_known("labels", labels, known)
    panels = []
    for group in [channels] if summed else [[channel] for channel in channels]:
        first, obs_space = group[0], group[0].channel.space
        default_labels = obs_space.labels or obs_space.obs
        name = first.channel.name if len(group) == 1 else f"sum of {len(group)} channels"
        titles = {obs_space.obs[0]: labels} if isinstance(labels, str) else labels or {}
        transforms: Sequence[Transform] = [Identity()] * obs_space.n_obs
        if space == "transformed" and not any(isinstance(c.data, Bins) for c in group):
            chosen = first.recipe and first.recipe.settings.transforms
            transforms = choose_transforms(chosen, obs_space.box)
        for axis, observable in enumerate(obs_space.obs):
            title = titles.get(name if axis == 0 and name in titles else observable)
            panel_bins = bins.get(name, bins.get(observable)) if isinstance(bins, Mapping) else bins
            projection = _Projection(solution, group, axis, transforms[axis], log_x)
            panels.append(projection.curves(panel_bins, title or default_labels[axis], name))
    return panels


@dataclass(frozen=True)
class _Projection:
    """One observable of the sum of some channels, perhaps transformed."""

    solution: Solution
    group: Sequence[FittedChannel]
    axis: int
    transform: Transform
    log_x: bool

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
        """The arrays, in these bins."""
        counts = self._counted(bins)
        (edges,), widths = counts.edges, np.diff(counts.edges[0])
        quantity, unit = _split_unit(title)
        if not isinstance(self.transform, Identity):
            title, unit = f"{type(self.transform).__name__.lower()} of {quantity}", ""
        if np.ptp(widths) < 1e-4 * widths.min():
            per, scale, ylabel = widths.mean(), np.ones(len(widths)), f"{widths[0]:.3g} {unit}"
        else:
            per, scale, ylabel = 1.0, 1 / widths, unit or f"unit of {title}"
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
            for component in channel.others:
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
            f"events / {ylabel}".strip(),
            self.log_x,
            name,
            known,
            names["background"],
            names.get("signal", "") if list(signals) == ["signal"] else "",
        )

    def _counted(self, bins: Any) -> Bins:
        projected = [channel.data.along(self.axis) for channel in self.group]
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
        sums, squares = np.sum([(part.counts, part.squares) for part in parts], axis=0)
        return Bins((edges,), sums, squares if any(part.is_weighted for part in parts) else None)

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
        if bins is None:
            span, peaks = (np.log(ends), np.log(peaks)) if self.log_x else (ends, peaks)
            resolving = 3.5 * np.ptp(span) / np.ptp(peaks, axis=1).min()
            most = np.clip(len(values) / 15, 20, 100) if len(values) < 20_000 else 200
            bins = _round_count(float(np.clip(resolving, 20, most)), np.ptp(ends))
        edges = edges_of(bins, (ends[0], ends[1]))
        return np.geomspace(ends[0], ends[1], len(edges)) if self.log_x else edges

    def _curve_points(self, edges: np.ndarray) -> np.ndarray:
        """Return even points for a curve, with more across each peak and in narrow bins."""
        even = (np.geomspace if self.log_x else np.linspace)(edges[0], edges[-1], _CURVE_POINTS)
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
            return table.marginal(self.axis).bin_contents([edges])[::2] / (upper - lower)

        signals: dict[str, np.ndarray] = {}
        for fitted in self.group:
            for component, (size, table) in zip(fitted.channel.others, fitted.others, strict=True):
                signals[component.name] = signals.get(component.name, 0.0) + size * averaged(
                    table, *ends[:2]
                )
        background, band = background_with_band(
            self.solution, self.group, lambda table: averaged(table, *ends[2:])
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
