"""A solved fit, as the inference after it sees it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._cells.samples import Samples
from .._functions.numbers import Function
from .._likelihood.asimov import asimov
from .._likelihood.likelihood import Likelihood
from .._likelihood.matrices import Covariance
from .._likelihood.newton import Minimum
from .._model.model import Model
from .._shapes.shape import Shape
from .._tables import Measured
from .fitted import FittedChannel, Point
from .idle import is_idle
from .profile import Profile


@dataclass(frozen=True, eq=False)
class Solution:
    """The model as it was declared, what the fit made of its shapes, and the minimum."""

    declared: Model
    samples: Samples
    learnt: dict[Shape, Shape]
    """For each declared shape, the one that the likelihood has."""
    likelihood: Likelihood
    best: Minimum

    @property
    def model(self) -> Model:
        """The likelihood's: with the learnt shapes, and any controls that became channels."""
        return self.likelihood.model

    @property
    def named(self) -> np.ndarray:
        """The fitted values of the named parameters."""
        return self.best.x[: len(self.model.names)]

    def at(self, x: np.ndarray) -> Point:
        """The model at other values of its vector."""
        return Point(self.model, self.samples, x)

    @cached_property
    def point(self) -> Point:
        """The model at the minimum."""
        return self.at(self.best.x)

    @cached_property
    def channels(self) -> list[FittedChannel]:
        """The data's channels at the minimum."""
        return self.point.channels

    def testing(self, poi: Function) -> Solution:
        """The same fit with another parameter of interest."""
        likelihood = self.likelihood.tilted(np.zeros(len(self.best.x)))
        likelihood.model = replace(self.model, poi=poi)
        return replace(self, declared=replace(self.declared, poi=poi), likelihood=likelihood)

    @cached_property
    def _emptied(self) -> tuple[np.ndarray, np.ndarray]:
        """Which parameters of the signal yield have emptied a peak in some channel; and in all."""
        model, is_named = self.model, np.arange(self.model.size) < len(self.named)
        some, has_events = np.zeros((2, model.size), bool)
        for term in self.likelihood.terms:
            (some if term.is_emptied(self.best.x) else has_events)[term.places] = True
        at_floor = (self.named <= model.limits[0]) | (self.named >= model.limits[1])
        used = np.zeros(len(at_floor), bool)
        used[model.indices([name for part in model.signals for name in part.events.names])] = True
        some, has_events = some[is_named], has_events[is_named]
        return used & (some | at_floor), used & ((some & ~has_events) | at_floor)

    @cached_property
    def at_limit(self) -> list[str]:
        """The parameters at a limit that their user set, or that no event under a peak measures.

        One of a shape that has no effect there does not count.
        """
        of_shapes = {self.model.names[i] for i in self.model.shape_indices}
        named = [name for name in self.model.at_limit(self.best.x) if name in of_shapes]
        named += self.declared.at_limit(self.best.x)
        limited = [name for name in dict.fromkeys(named) if not is_idle(self.profile, name)]
        emptied = itertools.compress(self.model.names, self._emptied[1] & ~self.model.constrained)
        return list(dict.fromkeys([*limited, *emptied]))

    @cached_property
    def at_zero_yield(self) -> list[str]:
        """The parameters at a limit of their user's that leaves a component no event.

        An efficiency of one is such a limit: a physical one, which nobody can widen.
        """
        empty = [part for part in self.model.components if abs(self.point.events(part)) < 1e-6]
        names = {name for part in empty for name in part.events.names}
        return [name for name in self.declared.at_limit(self.best.x) if name in names]

    def is_cut_off(self, name: str) -> bool:
        """Whether a parameter sits at a limit that its user has set, and could widen."""
        return name in self.declared.at_limit(self.best.x) and name not in self.at_zero_yield

    @cached_property
    def covariance(self) -> Covariance:
        """Of the whole vector."""
        model, x = self.model, self.best.x
        (at_floor,) = self._emptied[0].nonzero()
        if not len(at_floor):
            return self.likelihood.covariance(self.best)
        # An emptied peak leaves the likelihood no curvature; the expected one takes its place,
        # and an error is never less than an event.
        x = x.copy()
        x[at_floor] = np.maximum(x[at_floor], np.minimum(model.limits[1][at_floor], 0.0))
        expected = asimov(self.likelihood, x)
        inverse = expected.inverse_hessian(Minimum(x, 0.0, expected(x)[2], True))
        unit = max(term.cells.typical_weight for term in self.likelihood.terms)
        gradients = [model.quantity(part.events)(self.named)[1] for part in model.signals]
        slopes, extra = np.abs(gradients).sum(axis=0)[at_floor], np.zeros(len(x))
        least = (unit / np.where(slopes != 0, slopes, np.inf)) ** 2
        extra[at_floor] = np.maximum(least - inverse.named.diagonal()[at_floor], 0.0)
        return replace(inverse, dot=lambda v: inverse.dot(v) + (extra * v.T).T)

    @property
    def converged(self) -> bool:
        """Whether there is a minimum that gives the parameter of interest an error."""
        return self.best.converged and math.isfinite(self.profile.error)

    def measured(self, function: Function) -> Measured:
        """A function of the named parameters, with its Hesse error."""
        indices = self.model.quantity(function).indices
        value, slope, _ = function(self.best.x[indices])
        variance = slope.dot(self.covariance.named[indices[:, None], indices]).dot(slope)
        return Measured(float(value), math.sqrt(variance) if variance > 0 else math.nan)

    @cached_property
    def profile(self) -> Profile:
        """The profile of the parameter of interest."""
        return self.profile_of(self.model.interest)

    def profile_of(self, function: Function) -> Profile:
        """The profile of a function of the named parameters."""
        return Profile(self.likelihood, self.best, self.covariance, function)

    @cached_property
    def positions(self) -> dict[int, float]:
        """The free parameters that move a signal, each with its change for a half-width."""
        positions, model = {}, self.model
        for shape in dict.fromkeys(
            part.shape for part in model.components if part.role == "signal"
        ):
            values, (centre, width) = self.point.values(shape), self.point.table(shape).extent
            for i, index in enumerate(model.indices(shape.names).tolist()):
                step, moved = 30 * shape.steps[i], values.copy()
                moved[i] += step if values[i] + step <= shape.parameters[i].upper else -step
                new_centre, new_width = shape.table(moved).extent
                shifts, stretches = np.abs(new_centre - centre), np.abs(new_width - width)
                axis = (shifts / width).argmax()
                if shifts[axis] > max(0.005 * width[axis], 4 * stretches[axis]):
                    positions[index] = step * width[axis] / shifts[axis]
        return {i: step for i, step in positions.items() if not model.constrained[i]}
