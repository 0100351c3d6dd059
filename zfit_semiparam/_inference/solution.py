"""A solved fit, as the inference after it sees it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._background.holes import holes_in
from .._background.recipe import Recipe
from .._background.shape import FloatingShape
from .._background.spectrum import Known
from .._cells.observed import Observed
from .._cells.table import Table
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._likelihood.asimov import asimov
from .._likelihood.components import Parametric, table_of
from .._likelihood.functions import Function, parameter
from .._likelihood.likelihood import Likelihood
from .._likelihood.model import ChannelModel, Model
from .._likelihood.newton import Minimum
from .._tables import Measured
from .analysis import Analysis, Category, Observation
from .profile import Profile


@dataclass(frozen=True, eq=False)
class Solution:
    """The analysis with every component made, its likelihood, and the minimum."""

    analysis: Analysis
    observations: Sequence[Observation]
    likelihood: Likelihood
    best: Minimum

    @property
    def model(self) -> Model:
        """The likelihood's model: the data's channels, then any controls with leaked signal."""
        return self.likelihood.model

    @property
    def named(self) -> np.ndarray:
        """The fitted values of the named parameters."""
        return self.best.x[: len(self.model.names)]

    @cached_property
    def channels(self) -> list[FittedChannel]:
        """The data's channels."""
        parts = zip(self.analysis.categories, self.observations, self.model.channels, strict=False)
        return [FittedChannel(self.model, self.best.x, *part) for part in parts]

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the whole vector."""
        model, x = self.model, self.best.x
        at_floor = ((self.named <= model.limits[0]) & model.signal_yield.used).nonzero()[0]
        if not len(at_floor):
            return self.likelihood.covariance(self.best)
        # An emptied peak leaves the likelihood no curvature; the expected one takes its place,
        # and an error is never less than an event.
        x = x.copy()
        x[at_floor] = np.maximum(x[at_floor], 0.0)
        expected = asimov(self.likelihood, x)
        covariance = expected.inverse_hessian(Minimum(x, 0.0, expected(x)[2], True))
        unit = max(term.cells.typical_weight for term in self.likelihood.terms)
        slopes = model.signal_yield(self.named)[1][at_floor]
        least = (unit / np.where(slopes != 0, slopes, np.inf)) ** 2
        covariance[at_floor, at_floor] = np.maximum(covariance[at_floor, at_floor], least)
        return covariance

    @property
    def converged(self) -> bool:
        """Whether there is a minimum that gives the parameter of interest an error."""
        return self.best.converged and math.isfinite(self.profile.error)

    def measured(self, function: Function) -> Measured:
        """A function of the named parameters, with its Hesse error."""
        value, slope, _ = function(self.named)
        variance = slope.dot(self.covariance[: len(slope), : len(slope)]).dot(slope)
        return Measured(float(value), math.sqrt(variance) if variance > 0 else math.nan)

    @cached_property
    def profile(self) -> Profile:
        """The profile of the parameter of interest."""
        return self.profile_of(self.model.poi or self.model.signal_yield)

    def profile_of(self, quantity: Function | str) -> Profile:
        """The profile of a function, or of the parameter with this name."""
        if isinstance(quantity, str):
            names = self.model.names
            if quantity not in names:
                raise SemiparamError(
                    f"{quantity!r} is not a floating parameter of this fit; those are "
                    f"{list(names)}."
                )
            quantity = parameter(names.index(quantity), len(names))
        return Profile(self.likelihood, self.best, self.covariance, quantity)

    @cached_property
    def positions(self) -> dict[int, float]:
        """The free parameters that move a signal, each with its change for a half-width."""
        positions, x = {}, self.best.x
        for channel in self.channels:
            for signal, before in zip(channel.model.signals, channel.signal_tables, strict=True):
                if not isinstance(signal, Parametric):
                    continue
                centre, width = before.extent
                for index, step, upper in zip(
                    signal.indices, 30 * signal.steps, signal.bounds[1], strict=True
                ):
                    moved = x.copy()
                    moved[index] += step if x[index] + step <= upper else -step
                    new_centre, new_width = signal.table(moved[signal.indices]).extent
                    shifts, stretches = np.abs(new_centre - centre), np.abs(new_width - width)
                    axis = (shifts / width).argmax()
                    if shifts[axis] > max(0.005 * width[axis], 4 * stretches[axis]):
                        positions[int(index)] = step * width[axis] / shifts[axis]
        return {i: step for i, step in positions.items() if not self.model.constrained[i]}


@dataclass(frozen=True, eq=False)
class FittedChannel:
    """One channel at a point of the parameters."""

    whole: Model
    x: np.ndarray
    category: Category
    observation: Observation
    model: ChannelModel

    @property
    def data(self) -> Observed:
        """The events or the histogram."""
        return self.observation.data

    @property
    def recipe(self) -> Recipe | None:
        """How the background was made, if it was estimated."""
        return self.category.recipes.get(len(self.model.signals))

    @property
    def control(self) -> Observed | None:
        """The background's control sample, if it has one."""
        return self.observation.controls.get(len(self.model.signals))

    @property
    def background_sample(self) -> Observed:
        """The control or, without one, the data."""
        return self.data if self.control is None else self.control

    @cached_property
    def holes(self) -> list[list[Limits]]:
        """The intervals, along each axis, in which that sample has no event."""
        return holes_in(self.background_sample, self.category.box)

    @cached_property
    def yields(self) -> np.ndarray:
        """Of the signals, then the background."""
        return self.whole.yields(self.model, self.x)

    @cached_property
    def signal_tables(self) -> list[Table]:
        """Each signal's density."""
        return [table_of(signal, self.x[self.whole.slot(signal)]) for signal in self.model.signals]

    @cached_property
    def background_table(self) -> Table:
        """The density of the data's background."""
        return table_of(self.model.background, self.x[self.whole.slot(self.model.background)])

    @property
    def tables(self) -> list[Table]:
        """The signals, then the background."""
        return [*self.signal_tables, self.background_table]

    @property
    def signals(self) -> Known:
        """Each signal's yield and density."""
        return list(zip(self.yields.tolist(), self.signal_tables, strict=False))

    @property
    def leaked(self) -> Known:
        """The signals in the control."""
        if self.category.leakage is None:
            return ()
        leakage = self.category.leakage(self.x[: len(self.whole.names)])[0]
        return [(leakage * size, table) for size, table in self.signals]

    def control_table(self, number: int) -> Table:
        """What the sample behind a component is thought to follow, leaked signal apart."""
        component = self.model.components[number]
        if isinstance(component, FloatingShape):
            return component.table(self.x[self.whole.slot(component)], of_control=True)
        return self.tables[number]

    def expected(self, edges: Sequence[np.ndarray]) -> np.ndarray:
        """The fitted events in each bin, flat."""
        return self.yields @ [table.bin_contents(edges).ravel() for table in self.tables]
