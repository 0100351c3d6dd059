"""The extended negative log-likelihood of a model, with its gradient and Hessian."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from .._cells.observed import Cells
from .model import Model
from .newton import Bounds, Derivatives, Minimum, inverse_hessian, minimise
from .term import Term


class Likelihood:
    """The channels' terms, the controls' and the constraints.

    Fits, profiles, Asimov fits, toys and replicas all minimise this.
    """

    def __init__(self, model: Model, cells: Sequence[Cells]) -> None:
        self.model = model
        self.terms = [Term(model, *pair) for pair in zip(model.channels, cells, strict=True)]
        self.is_weighted = any(own.is_weighted for own in cells)
        self._tilt: np.ndarray | None = None

    def tilted(self, slope: np.ndarray) -> Likelihood:
        """The same plus ``slope · x``, which moves what controls and constraints have observed."""
        tilted = copy.copy(self)
        tilted._tilt = slope if self._tilt is None else self._tilt + slope
        return tilted

    def __call__(self, x: np.ndarray) -> Derivatives:
        value, gradient, hessian = self.penalty(x)
        for term in self.terms:
            own_value, own_gradient, own_hessian = term(x)
            value += own_value
            gradient[term.places] += own_gradient
            hessian[term.square] += own_hessian
        return value, gradient, hessian

    def penalty(self, x: np.ndarray) -> Derivatives:
        """The terms that do not come from the data."""
        model, named = self.model, len(self.model.names)
        value, gradient, hessian = 0.0, np.zeros(len(x)), np.zeros((len(x), len(x)))
        if model.constraint is not None:
            value, gradient[:named], curvature = model.constraint(x[:named])
            hessian[:named, :named] = 0.0 if curvature is None else curvature
        for shape, slot in model.shapes.items():
            term, gradient[slot], hessian[slot, slot] = shape.penalty(x[slot])
            value += term
        if self._tilt is not None:
            value, gradient = value + self._tilt.dot(x), gradient + self._tilt
        return value, gradient, hessian

    def minimum(
        self, start: np.ndarray, hold: np.ndarray | None = None, bounds: Bounds | None = None
    ) -> Minimum:
        """The nearest minimum, optionally with ``hold @ x`` kept as it starts."""
        with np.errstate(
            over="ignore", invalid="ignore"
        ):  # a step too far, which is then shortened
            return minimise(self, start, bounds or self.model.limits, hold)

    def fit(self, start: np.ndarray) -> Minimum:
        """The best fit from a rough start: the signals' shapes float once the yields are near."""
        if shapes := self.model.shape_indices:
            lower, upper = (side.copy() for side in self.model.limits)
            lower[shapes] = upper[shapes] = start[shapes]
            start = self.minimum(start, bounds=(lower, upper)).x
        return self.best(start)

    def best(self, start: np.ndarray) -> Minimum:
        """The free minimum.

        Minuit takes over where the likelihood is too rough for Newton's method.
        """
        found = self.minimum(start)
        if found.converged or not math.isfinite(found.value):
            return found
        from iminuit import Minuit  # slow to import, and seldom needed

        minuit = Minuit(lambda x: min(self(x)[0], 1e300), found.x, grad=lambda x: self(x)[1])
        minuit.errordef, minuit.strategy = Minuit.LIKELIHOOD, 0
        minuit.limits = list(zip(*self.model.bounds, strict=True))
        minuit.errors = np.maximum(np.abs(found.hessian.diagonal()), 1e-12) ** -0.5
        with np.errstate(all="ignore"):
            minuit.migrad(ncall=500, iterate=2)
        found = self.minimum(np.array(minuit.values))
        if found.converged or not (minuit.valid and math.isfinite(found.value)):
            return found
        return found._replace(converged=bool((self.inverse_hessian(found).diagonal() >= 0).all()))

    def inverse_hessian(self, minimum: Minimum) -> np.ndarray:
        """The inverse, with what has no effect held fixed; likewise, but for a signal's yield,
        what sits at a limit."""
        model, x = self.model, minimum.x
        free = minimum.hessian.diagonal() != 0
        named = x[: len(model.names)]
        inside = (model.limits[0] < named) & (named < model.limits[1])
        free[: len(named)] &= inside | model.signal_yield.used
        if free.all():
            return inverse_hessian(minimum.hessian)
        inverse = np.zeros_like(minimum.hessian)
        inverse[np.ix_(free, free)] = inverse_hessian(minimum.hessian[np.ix_(free, free)])
        return inverse

    def covariance(self, minimum: Minimum) -> np.ndarray:
        """The inverse Hessian; for weighted data, the sandwich estimate."""
        inverse = self.inverse_hessian(minimum)
        if not self.is_weighted:
            return inverse
        spread = self.penalty(minimum.x)[2]
        for term in self.terms:
            spread[term.square] += term.score_variance(minimum.x)
        return inverse @ spread @ inverse
