"""A shape from simulation, which can be shifted, smeared, and slid from one sample to the next.

Between two samples it is their mixture, after each was moved and stretched to the place that is
interpolated for them (moment morphing: Baak et al., arXiv:1410.7388).
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._cells.bins import Bins
from .._cells.observed import Cells
from .._cells.points import Points
from .._cells.samples import Samples
from .._cells.table import Grid, Table, subdivided
from .._cells.transforms import Limits
from .._exceptions import SemiparamError, warn
from .._functions.differences import (
    Density,
    Derivatives,
    Differenced,
    Evaluation,
    Values,
    columns,
    normalised,
)
from .._functions.numbers import Function, constant, itself
from .._functions.parameters import bounds_of, scales_of, starts_of
from .shape import Evaluated, OnCells, Shape, Surroundings
from .simulation import Simulation

_ZERO = constant(0.0)
_STEP = 1e-3  # of a finite difference, in widths
_ROUNDING = 1e-9  # of the samples' span, by which a position may lie beyond them


@dataclass(frozen=True, eq=False)
class Series:
    """The values of a parameter at which there are samples, and where each sample lies."""

    name: str
    values: np.ndarray
    places: np.ndarray
    """For each sample, a position and a width. Any two samples match once these are made equal."""

    @classmethod
    def of(cls, name: str, simulations: Mapping[float, Simulation]) -> Series:
        """Of samples by ascending values."""
        listed = list(simulations.values())
        cut = [
            f"{value:g}" for value, simulation in simulations.items() if simulation.is_cut_at_peak
        ]
        if 0 < len(cut) < len(listed):
            warn(
                f"The template at {name} = {', '.join(cut)} ends within its peak, so the shapes "
                "next to it are wrong. Leave in its events beyond the fit's range, or leave it out."
            )
        places = [listed[0].extent]
        for before, simulation in itertools.pairwise(listed):
            places.append(_matched(before, places[-1], simulation))
        return cls(name, np.array(list(simulations), dtype=float), np.array(places))

    def holds(self, value: float) -> bool:
        """Whether this value lies between the samples."""
        slack = _ROUNDING * np.ptp(self.values)
        return bool(self.values[0] - slack <= value <= self.values[-1] + slack)

    def require(self, value: float) -> None:
        """Refuse to extrapolate."""
        if not self.holds(value):
            raise SemiparamError(
                f"{self.name} = {value:g} lies outside the templates, which reach from "
                f"{self.values[0]:g} to {self.values[-1]:g}. Simulate a sample beyond it."
            )

    def confined(self, over: Function) -> Function:
        """A plain parameter gets limits at the first and the last sample."""
        if not over.is_parameter:
            return over
        (parameter,), (first, last) = over.parameters, self.values[[0, -1]].tolist()
        return itself(
            replace(parameter, lower=max(parameter.lower, first), upper=min(parameter.upper, last))
        )

    @cached_property
    def place(self) -> Callable[..., np.ndarray]:
        """The position and the width at any value, with no kink at the samples."""
        from scipy.interpolate import PchipInterpolator  # slow to import

        return PchipInterpolator(self.values, self.places)

    def shares(self, value: float) -> dict[int, float]:
        """The samples that make up the shape at this value, again with no kink."""
        i = int(self.values[1:-1].searchsorted(value))
        t = min(max((value - self.values[i]) / (self.values[i + 1] - self.values[i]), 0.0), 1.0)
        later = t * t * (3 - 2 * t)
        return {j: share for j, share in ((i, 1 - later), (i + 1, later)) if share > 0}


def _matched(known: Simulation, place: tuple[float, float], other: Simulation) -> Any:
    """The place of ``other`` that makes it most like ``known``, where both samples are complete."""
    x, first = known.grid.centres, np.exp(known.logs)
    weights, (centre, width) = known.grid.volumes * (x == x.clip(*known.limits)), other.extent
    offsets = (x - known.extent[0]) / known.extent[1]

    def mismatch(change: np.ndarray) -> float:
        y = centre + width * (change[0] + np.exp(change[1]) * offsets)
        second = np.exp(np.interp(y, other.grid.centres, other.logs))
        both = weights * (y == y.clip(*other.limits))
        norms = (both @ first**2) * (both @ second**2) + 1e-300
        # The last term holds a shape that matches anywhere, such as an exponential.
        return 1 - (both @ (first * second)) ** 2 / norms + 1e-3 * change @ change

    options = {"initial_simplex": [[0, 0], [0.2, 0], [0, 0.2]], "xatol": 2e-3, "fatol": 1e-5}
    shift, log = optimize.minimize(mismatch, [0, 0], method="Nelder-Mead", options=options).x
    stretch = width * np.exp(log) / known.extent[1]
    return centre + width * shift + stretch * (place[0] - known.extent[0]), stretch * place[1]


class _MorphedSample(NamedTuple):
    """One sample's share of the shape: its density at ``offset + stretch · x``, smeared."""

    sample: int
    share: float
    offset: float
    stretch: float
    smear: float


@dataclass(frozen=True, eq=False)
class Template(Shape):
    """Its modes are those of the samples that it can reach, each held by its sample."""

    simulations: tuple[Simulation, ...]
    sample_names: tuple[str, ...]
    limits: Limits
    shift: Function = _ZERO
    smear: Function = _ZERO
    over: Function = _ZERO
    series: Series | None = None
    declared: Template | None = field(default=None, compare=False, kw_only=True)
    """What a fit has learnt it from."""

    def __post_init__(self) -> None:
        if self.series is not None and not self.over.parameters:
            self.series.require(self.over(np.empty(0))[0])

    @cached_property
    def _modes(self) -> dict[int, slice]:
        """The samples that it can reach, with the place of their modes."""
        reached: Any = range(len(self.simulations))
        if self.series is not None and not self.over.parameters:
            reached = self.series.shares(self.over(np.empty(0))[0])
        stop = 0
        return {i: slice(stop, stop := stop + self.simulations[i].n_modes) for i in reached}

    @cached_property
    def n_modes(self) -> int:
        return sum(self.simulations[i].n_modes for i in self._modes)

    def first_mode(self) -> int:
        """How many modes the samples before those that it can reach have."""
        return sum(simulation.n_modes for simulation in self.simulations[: next(iter(self._modes))])

    def prior(self, modes: np.ndarray) -> Derivatives:
        penalties = (self.simulations[i].penalty(modes[place]) for i, place in self._modes.items())
        values, gradients, hessians = zip(*penalties, strict=True)
        hessian = hessians[0] if len(hessians) == 1 else linalg.block_diag(*hessians)
        return sum(values), np.concatenate(gradients), hessian

    @cached_property
    def steps(self) -> np.ndarray:
        start = starts_of(self.parameters)
        shift, smear, over = self._arguments(start)
        width, spacing = self.simulations[0].extent[1], np.inf
        if (series := self.series) is not None:
            width = series.places[:, 1].min()
            gaps, moves = np.diff(series.values), np.abs(np.diff(series.places[:, 0]))
            spacing = (gaps / (1 + moves / series.places[1:, 1])).min()
        trials = 1e-4 * scales_of(self.parameters)
        moved = np.array([self._arguments(start + step) for step in np.diag(trials)])
        units = np.array([np.hypot(width, smear), np.hypot(width, smear), spacing])
        changes = (np.abs(moved.reshape(-1, 3) - (shift, smear, over)) / units).max(axis=1)
        lower, upper = bounds_of(self.parameters)
        steps = trials * _STEP / np.where(changes > 0, changes, _STEP)
        return np.minimum(steps, 0.01 * (upper - lower))

    def _arguments(self, named: np.ndarray) -> tuple[float, ...]:
        values = columns(self.names, named[None, : len(self.names)])
        return tuple(
            float(function.column(values)[0, 0]) for function in (self.shift, self.smear, self.over)
        )

    def parts(self, named: np.ndarray) -> list[_MorphedSample]:
        """What it is made of, at these values of its named parameters."""
        shift, smear, over = self._arguments(named)
        if (series := self.series) is None:
            return [_MorphedSample(0, 1.0, -shift, 1.0, smear)]
        (centre, width), parts = series.place(over), []
        for i, share in series.shares(over).items():
            simulation, stretch = self.simulations[i], series.places[i, 1] / width
            offset = series.places[i, 0] - stretch * (centre + shift)
            # So that the samples agree at the peak, however much of its tails each has lost.
            height = np.sqrt(simulation.squared_integral * series.places[i, 1])
            share = share / height if series.holds(over) else np.nan
            parts.append(_MorphedSample(i, share, offset, stretch, smear * stretch))
        return parts

    def coefficients(self, modes: np.ndarray) -> dict[int, np.ndarray]:
        """Of each sample that it can reach."""
        return {
            i: self.simulations[i].coefficients(modes[place]) for i, place in self._modes.items()
        }

    def in_cells(self, cells: Cells, values: np.ndarray) -> np.ndarray:
        """The density at points or its integral over bins, also beyond its range."""
        named, modes = np.split(values, [len(self.names)])
        if self.series is not None:
            self.series.require(self._arguments(named)[2])
        found = _CellMaps(self, cells).at(named).of(self.coefficients(modes))
        return np.maximum(found[:-1], 0.0) / max(found[-1], 1e-300)

    def density(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda points: self.in_cells(Points(points, points[:, 0], points[:, 0]), values)

    def table(self, values: np.ndarray) -> Table:
        nodes = (
            (subdivided(self.simulations[part.sample].nodes, 4) - part.offset) / part.stretch
            for part in self.parts(values)
        )
        ends = [limit for limit in self.limits if np.isfinite(limit)]
        grid = Grid([np.unique(np.concatenate((*nodes, ends)).clip(*self.limits))])
        if not (heights := self.density(values)(grid.points)).max() > 0:
            raise SemiparamError(f"The template is zero throughout the range {self.limits}.")
        return Table(grid, heights).normalised()

    def on(self, cells: Cells, *, of_control: bool = False) -> OnCells:
        return Evaluated(functools.partial(self._evaluate, _CellMaps(self, cells)))

    def _evaluate(self, reading: _CellMaps, values: np.ndarray) -> Evaluation:
        """Exactly by the modes, in which it is log-linear, and by differences for the rest."""
        k = len(self.names)
        named, coefficients = values[:k], self.coefficients(values[k:])
        slopes = {
            i: self.simulations[i].basis * heights[:, None] for i, heights in coefficients.items()
        }
        centre, gradient = reading.at(named), np.zeros((self.size, reading.size))
        for i, by_modes in centre.each(slopes).items():
            gradient[k:][self._modes[i]] = by_modes.T
        if k:
            moved = Differenced(_AtModes(self, reading, coefficients), self.steps)
            heights, gradient[:k], of_named = moved.evaluate(np.empty((0, 1)), named)
        else:
            heights = centre.of(coefficients)

        def curvature(weights: np.ndarray) -> np.ndarray:
            matrix = np.zeros((self.size, self.size))
            for i, back in centre.transposed(weights).items():
                modes, basis = self._modes[i], self.simulations[i].basis
                matrix[k:, k:][modes, modes] = (slopes[i].T * back) @ basis
            if k:
                matrix[:k, :k], inside = of_named(weights), moved.inside(named)
            for j, step in enumerate(np.diag(self.steps)):
                for sign in (1, -1):
                    for i, back in reading.at(inside + sign * step).transposed(weights).items():
                        matrix[j, k:][self._modes[i]] += back @ slopes[i] * (sign / 2 / step[j])
            matrix[k:, :k] = matrix[:k, k:].T
            return matrix

        return normalised(np.maximum(heights, 0.0), gradient, curvature)

    @property
    def samples(self) -> tuple[str, ...]:
        return self.sample_names

    def sources(self, values: np.ndarray) -> dict[str, Table]:
        fitted, tables = self.coefficients(values[len(self.names) :]), {}
        for i, (name, simulation) in enumerate(
            zip(self.sample_names, self.simulations, strict=True)
        ):
            x = np.unique(subdivided(simulation.nodes, 4).clip(*simulation.limits))
            heights = simulation.grid.values(x) @ fitted.get(i, np.exp(simulation.logs))
            tables[name] = Table(Grid([x]), heights).normalised()
        return tables

    def learnt(self, samples: Samples, around: Surroundings) -> Shape:
        simulations, keep = list(self.simulations), self.declared is not None
        for i in self._modes:
            name, simulation = self.sample_names[i], simulations[i]
            if samples[name] is not simulation.observed:
                again = functools.partial(simulation.again, samples[name], same_knots=keep)
                simulations[i] = samples.once([name], (simulation, keep), again)
        return replace(self, simulations=tuple(simulations), declared=self.declared or self)

    def afresh(self) -> Shape:
        return self.declared or self


class _Map:
    """From the samples' coefficients to the cells, and to the whole range as a last cell."""

    def __init__(self, terms: Sequence[tuple[Any, ...]]) -> None:
        self._terms = terms

    def each(self, coefficients: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
        """Each sample's part of the result, for one column of coefficients or for several."""
        results = {}
        for part, grid, to_cells, to_range in self._terms:
            smeared = grid.smeared(coefficients[part.sample], part.smear) * part.share
            results[part.sample] = np.concatenate((to_cells @ smeared, to_range @ smeared))
        return results

    def of(self, coefficients: Mapping[int, np.ndarray]) -> np.ndarray:
        """The density, unnormalised."""
        return functools.reduce(np.add, self.each(coefficients).values())

    def transposed(self, weights: np.ndarray) -> dict[int, np.ndarray]:
        """What each coefficient adds to the sum of the results with these weights."""
        results = {}
        for part, grid, to_cells, to_range in self._terms:
            by_coefficient = (weights[:-1] @ to_cells + weights[-1:] @ to_range) * part.share
            results[part.sample] = grid.smeared(by_coefficient, part.smear, transposed=True)
        return results


class _CellMaps:
    """A template's maps to fixed cells. Those of one evaluation are asked for repeatedly."""

    def __init__(self, template: Template, cells: Cells) -> None:
        self._template, self._is_binned = template, isinstance(cells, Bins)
        self._x = cells.edges[0] if isinstance(cells, Bins) else cells.points[:, 0]
        self.size = len(cells.counts) + 1
        self._maps: dict[bytes, _Map] = {}
        self._matrices: dict[tuple[float, ...], tuple[Any, ...]] = {}

    def at(self, named: np.ndarray) -> _Map:
        """At these values of the named parameters."""
        if (key := named.tobytes()) not in self._maps:
            if len(self._maps) > len(named) * (len(named) + 1) + 2:
                self._maps, self._matrices = {}, {}
            parts = self._template.parts(named)
            self._maps[key] = _Map([(part, *self._placed(part)) for part in parts])
        return self._maps[key]

    def _placed(self, part: _MorphedSample) -> tuple[Any, ...]:
        if (key := (part.sample, part.offset, part.stretch)) not in self._matrices:
            grid = self._template.simulations[part.sample].grid
            y, ends = (
                part.offset + part.stretch * x for x in (self._x, np.array(self._template.limits))
            )
            if self._is_binned:
                to_cells = grid.integrals(y)
            else:
                to_cells = grid.values(y)
                to_cells.data *= part.stretch
            self._matrices[key] = grid, to_cells, grid.integrals(ends)
        return self._matrices[key]


@dataclass(frozen=True, eq=False)
class _AtModes(Density):
    """A template in its cells, as a function of its named parameters alone."""

    template: Template
    reading: _CellMaps
    coefficients: Mapping[int, np.ndarray]

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        rows = np.hstack([values[name] for name in self.names])
        return np.array([self.reading.at(row).of(self.coefficients) for row in rows])
