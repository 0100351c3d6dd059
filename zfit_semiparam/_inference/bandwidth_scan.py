"""The paper's sensitivity study: how much does the yield depend on the bandwidth?"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._cells.observed import events_of
from .._cells.sample import Column, Sample
from .._exceptions import SemiparamError, require_count, silenced, warn
from .._kernel.axis import make_axes
from .._kernel.bandwidth import SELECTORS, select_bandwidth
from .._kernel.estimate import Settings
from .._shapes.estimated import Estimated
from .._shapes.options import Options
from .._tables import Layout, Measured, Report, json_number
from .procedure import solve
from .solution import Solution


@dataclass(frozen=True, repr=False, eq=False)
class BandwidthScan(Report):
    """The signal yield refitted across a range of bandwidths.

    Attributes
    ----------
    bandwidths, yields, errors
        One entry per refit, NaN where it failed. With several observables a bandwidth is a row.
    nominal
        The yield of the fit itself.
    selectors
        For each selector, the central 68% of its bandwidths under the bootstrap.
    """

    bandwidths: np.ndarray
    yields: np.ndarray
    errors: np.ndarray
    nominal: Measured
    selectors: dict[str, np.ndarray]

    @property
    def systematic(self) -> float:
        """The largest shift of the yield from the nominal one."""
        return float(np.nanmax(np.abs(self.yields - self.nominal.value)))

    def plot(self) -> Any:
        """Draw the yield against the (first) bandwidth; returns the matplotlib figure."""
        from .._plots.studies import plot_bandwidth_scan

        return plot_bandwidth_scan(
            self.bandwidths.reshape(len(self.yields), -1)[:, 0],
            self.yields,
            self.errors,
            self.nominal,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the scan as plain values, ready for JSON."""
        columns = {
            name: [json_number(value) for value in getattr(self, name)]
            for name in ("yields", "errors")
        }
        return {"bandwidths": self.bandwidths.tolist(), **columns, "systematic": self.systematic}

    def _layout(self) -> Layout:
        rows = [
            [
                ", ".join(f"{h:.3g}" for h in np.atleast_1d(bandwidth)),
                str(Measured(value, error)) if math.isfinite(value) else "fit failed",
            ]
            for bandwidth, value, error in zip(
                self.bandwidths, self.yields, self.errors, strict=True
            )
        ]
        note = (
            f"Systematic uncertainty: ±{self.systematic:.3g} events, "
            f"{self.systematic / self.nominal.error:.0%} of the statistical error."
        )
        return Layout(
            f"Bandwidth scan round the nominal yield of {self.nominal}",
            ["bandwidth", "signal yield"],
            rows,
            [note],
        )


def scan_bandwidth(
    solution: Solution, n_points: int, n_replicas: int, seed: int, bandwidths: Any
) -> BandwidthScan:
    """Scan the background's bandwidth or, if that is parametric, the signal's."""
    if len(solution.channels) > 1:
        raise SemiparamError("A bandwidth scan takes one channel; scan each in a fit of its own.")
    (channel,) = solution.channels
    shapes = [component.shape for component in solution.declared.components]
    estimated = [shape for shape in shapes if shape.recipe]
    estimated += [shape for shape in shapes if len(shape.samples) == 1 and not shape.parameters]
    if not estimated:
        raise SemiparamError(
            "This fit has no estimate among its components, and so no bandwidth to scan."
        )
    shape = next((shape for shape in estimated if shape in solution.declared.users), estimated[0])
    recipe, name = solution.learnt[shape].recipe, shape.control
    if recipe is None:  # a template has no bandwidth, but kernel estimates of its sample have
        recipe = Options("kde").recipe(channel.channel.space.box, has_control=True)
        (name,) = shape.samples
    sample = channel.data if name is None else solution.samples[name]
    selectors = {}
    if bandwidths is None:
        source = events_of(sample, 1e5)
        if recipe.from_sidebands:
            # The selectors would take the peak, or the gap that it leaves, for structure.
            size = min(max(round(sample.effective_size), 100), 10**5)
            source = Sample(channel.background_table.draw(np.random.default_rng(seed), size))
        selectors = _selector_ranges(
            source, recipe.settings, require_count("n_replicas", n_replicas, 2), seed
        )
        ranges = np.array(list(selectors.values()))
        bandwidths = np.linspace(
            ranges[:, 0].min(axis=0),
            ranges[:, 1].max(axis=0),
            require_count("n_points", n_points, 2),
        )
    bandwidths = np.array(bandwidths, dtype=float, ndmin=1)
    results = np.full((len(bandwidths), 2), np.nan)
    for row, bandwidth in zip(results, bandwidths, strict=True):
        settings = dataclasses.replace(recipe.settings, bandwidth=bandwidth.tolist())
        changed = Estimated(dataclasses.replace(recipe, settings=settings), name, shape.base)
        learnt = solution.learnt | {shape: changed}
        model = dataclasses.replace(solution.declared, start=solution.named)
        with silenced():
            refit = solve(
                model.with_shapes(learnt.__getitem__), solution.samples, guess_yields=False
            )
        if refit.converged:
            row[:] = refit.measured(refit.model.signal_yield)
    if (n_failed := int(np.isnan(results[:, 0]).sum())) == len(results):
        raise SemiparamError("Every refit of the bandwidth scan failed.")
    if n_failed:
        warn(f"{n_failed} of {len(results)} refits of the bandwidth scan failed.")
    return BandwidthScan(
        bandwidths,
        results[:, 0],
        results[:, 1],
        solution.measured(solution.model.signal_yield),
        selectors,
    )


def _selector_ranges(
    sample: Sample, settings: Settings, n_replicas: int, seed: int
) -> dict[str, np.ndarray]:
    rng, n_axes = np.random.default_rng(seed), len(settings.box)
    found: dict[str, list[list[float]]] = {name: [] for name in SELECTORS}
    with silenced():
        axes = make_axes(sample, settings.box, settings.transforms, "scott")
        for _ in range(n_replicas):
            # Counts as weights, since cross-validation would take repeated events for structure.
            counts = rng.poisson(sample.multiplicity, len(sample))
            replica = dataclasses.replace(sample, weights=sample.shares * counts).subset(counts > 0)
            columns = [Column(axis.column.values[counts > 0], replica) for axis in axes]
            to_full_size = (replica.effective_size / sample.effective_size) ** (1 / (n_axes + 4))
            for name, values in found.items():
                with contextlib.suppress(SemiparamError):  # 'sj' has no solution for some replicas
                    values.append(
                        [
                            to_full_size * select_bandwidth(name, column, n_axes)
                            for column in columns
                        ]
                    )
    return {
        name: np.quantile(values, [0.16, 0.84], axis=0).squeeze()
        for name, values in found.items()
        if values
    }
