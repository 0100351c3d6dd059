"""Tests and intervals from the profile likelihood."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from .._exceptions import SemiparamError, warn
from .._functions.differences import Derivatives
from .._functions.numbers import Function
from .._likelihood.likelihood import Likelihood
from .._likelihood.matrices import Covariance, tangents, with_corner
from .._likelihood.newton import Minimum, minimise

FARTHEST = 300.0  # errors, beyond which a limit or an interval counts as unbounded
_FAR = 20.0  # errors, beyond which a fit that fails does so for lack of any bound

UNBOUNDED = (
    "The profile likelihood never reaches this confidence level, as when an efficiency may be "
    "zero, so a limit is infinite."
)


class Profile:
    """The likelihood along one function of the named parameters, minimised over everything else."""

    def __init__(
        self, likelihood: Likelihood, best: Minimum, covariance: Covariance, function: Function
    ) -> None:
        self.likelihood, self.best = likelihood, best
        self.quantity = quantity = likelihood.model.quantity(function)
        self.covariance, self._named = covariance, len(likelihood.model.names)
        estimate, slope, _ = quantity(best.x[: self._named])
        self.estimate, self._row = float(estimate), likelihood.model.padded(slope)
        self.response = covariance.dot(self._row)
        """The covariance of the quantity with each parameter."""
        variance = float(self._row @ self.response)
        self.error = math.sqrt(variance) if variance > 0 else math.nan
        # Weights scale the likelihood ratio as they scale the variance.
        self.scale = 1.0
        if likelihood.is_weighted:
            plain, sandwich = likelihood.inverse_hessian(best), likelihood.covariance(best)
            if (spread := self._row @ sandwich.dot(self._row)) > 0:
                self.scale = float(self._row @ plain.dot(self._row) / spread)
        self._visited = {self.estimate: best}

    def fixing(self, fixed: np.ndarray) -> Profile:
        """Return the profile with the parameters that a mask marks held at their best values."""
        likelihood, model = copy.copy(self.likelihood), self.likelihood.model
        free = ~fixed & (self.best.hessian.diagonal() != 0)
        covariance = Covariance.inverting(self.best.hessian, free, self._named)
        profile = Profile(likelihood, self.best, covariance, self.quantity.function)
        lower, upper = (np.where(fixed, self.best.x, side) for side in model.bounds)
        likelihood.model = replace(model, limits=(lower, upper))
        return profile

    @property
    def reach(self) -> tuple[float, float]:
        """The range that the limits of the parameters allow."""
        if not self.quantity.is_linear:
            return -math.inf, math.inf
        used = self._row != 0
        ends = self._row[used] * (np.array(self.likelihood.model.bounds) - self.best.x)[:, used]
        return ends.min(axis=0).sum() + self.estimate, ends.max(axis=0).sum() + self.estimate

    def at(self, value: float, halvings: int = 6) -> Minimum:
        """The best fit with the quantity held at ``value``."""
        if value not in self._visited:
            nearest = min(self._visited, key=lambda visited: abs(visited - value))
            start = self._visited[nearest].x
            for predict in (True, False):
                if (found := self._held(self._moved(start, value, predict), value)).converged:
                    break
            if not found.converged and halvings:
                self.at((nearest + value) / 2, halvings - 1)
                return self.at(value, halvings - 1)
            if not found.converged:
                raise SemiparamError(
                    f"The fit did not converge with the profiled quantity held at {value:.6g}."
                )
            self._visited[value] = found
        return self._visited[value]

    def _moved(self, start: np.ndarray, value: float, predict: bool) -> np.ndarray:
        """A starting point near ``start`` at which the quantity has this value."""
        model, x = self.likelihood.model, start
        shift = value - self.quantity(start[: self._named])[0]
        if predict and abs(shift) < 4 * self.error:
            # Nearby, the correlations tell how everything follows.
            x = np.clip(x + self.response * (shift / self.error**2), *model.bounds)
            return self.placed(x, value)
        # Each background takes over the events that its signals give up.
        x = self.placed(x, value)
        for channel in model.channels:
            line = model.quantity(channel.background.events)
            if line.is_linear and len(own := (line.used & ~self.quantity.used).nonzero()[0]):
                i, parts = own[0], channel.components
                surplus = (model.events(parts, start) - model.events(parts, x)).sum()
                wanted = max(x[i] + surplus / line(x)[1][i], 0.1 * x[i])
                x[i] = min(max(wanted, model.limits[0][i]), model.limits[1][i])
        return x

    def placed(self, x: np.ndarray, value: float) -> np.ndarray:
        """``x`` with the quantity's own parameters changed so as to give this value."""
        x, row = x.copy(), self._row
        if not self.quantity.is_linear:
            return self._solved_for_pivot(x, value)
        used = row.nonzero()[0]
        if len(used) == 1:  # may pass a limit, as the test of a zero yield must
            x[used] = (value - self.quantity(np.zeros(self._named))[0]) / row[used]
            return x
        lower, upper = self.likelihood.model.bounds
        for _ in used:
            missing = value - self.quantity(x[: self._named])[0]
            movable = row * np.where(missing * row > 0, x < upper, x > lower)
            x = np.clip(x + missing * movable / (movable @ movable or 1.0), lower, upper)
        if abs(value - self.quantity(x[: self._named])[0]) > 1e-6 * self.error:
            raise SemiparamError(f"The limits of the yields do not allow a total of {value:.6g}.")
        return x

    @cached_property
    def _pivot(self) -> int:
        """The parameter that follows the others, so as to hold a curved quantity."""
        effects = np.abs(self._row[: self._named]) * np.abs(self.covariance.named.diagonal()) ** 0.5
        free = effects * ~self.likelihood.model.constrained
        return int((free if free.any() else effects).argmax())

    def _solved_for_pivot(self, x: np.ndarray, value: float) -> np.ndarray:
        x, pivot = x.copy(), self._pivot
        for _ in range(60):
            reached, slope, _ = self.quantity(x[: self._named])
            if abs(value - reached) < 1e-7 * self.error or not slope[pivot]:
                break
            x[pivot] += (value - reached) / slope[pivot]
        if not abs(value - reached) < 1e-4 * self.error:
            x[pivot] = math.nan
        return x

    def _held(self, start: np.ndarray, value: float) -> Minimum:
        if self.quantity.is_linear:
            return self.likelihood.minimum(start, hold=self._row)
        pivot, named, model = self._pivot, self._named, self.likelihood.model

        def along_surface(x: np.ndarray) -> Derivatives:
            x = self._solved_for_pivot(x, value)
            height, gradient, hessian = self.likelihood(x)
            _, slope, curvature = self.quantity(x[:named])
            if not (math.isfinite(height) and slope[pivot]):
                return math.inf, gradient, hessian
            if curvature is not None:
                hessian = with_corner(hessian, -gradient[pivot] / slope[pivot] * curvature)
            along = tangents(hessian, model.padded(slope), pivot)
            return height, gradient @ along, along.T @ hessian @ along

        with np.errstate(over="ignore", invalid="ignore"):
            found = minimise(along_surface, start, model.limits)
        return found._replace(x=self._solved_for_pivot(found.x, value))

    def significance(self) -> float:
        """The signed root of the likelihood-ratio statistic against a value of zero."""
        return math.copysign(math.sqrt(self.deviance(self.at(0.0))), self.estimate)

    @property
    def measures_signal(self) -> bool:
        """Whether a value of zero means no signal, as it does not for an efficiency or a mass."""
        model = self.likelihood.model
        if not model.tested or model.poi is None:
            return model.poi is None
        try:
            x = self.placed(self.best.x, 0.0)
        except SemiparamError:
            return False
        before, after = (model.events(model.tested, own) for own in (self.best.x, x))
        return bool(abs(after.sum()) <= 1e-3 * np.abs(before).sum())

    def deviance(self, minimum: Minimum) -> float:
        """Twice the log-likelihood ratio of the best fit to another."""
        return max(2 * self.scale * (minimum.value - self.best.value), 0.0)

    def interval(self, cl: float) -> tuple[float, float]:
        """Where the deviance reaches the chi-square quantile of one degree of freedom."""
        z = float(special.ndtri((1 + cl) / 2))

        def excess(value: float) -> float:
            return math.sqrt(self.deviance(self.at(value))) - z

        return self.crossing(excess, self.estimate, -z * self.error), self.crossing(
            excess, self.estimate, z * self.error
        )

    def crossing(self, excess: Callable[[float], float], start: float, step: float) -> float:
        """Walk from ``start``, where ``excess`` is negative, to its first zero, or to infinity."""
        if not math.isfinite(step) or not step:
            step = 0.1 * max(abs(start), 1.0) * math.copysign(1, step)
        end, origin, unit = self.reach[step > 0], start, abs(step)
        while abs(start - origin) < FARTHEST * unit or math.isfinite(end):
            stop = min(start + step, end) if step > 0 else max(start + step, end)
            try:
                has_crossed = excess(stop) >= 0
            except SemiparamError:
                if abs(start - origin) < _FAR * unit:
                    raise
                break
            if has_crossed:
                return float(optimize.brentq(excess, start, stop, xtol=1e-3 * abs(step)))
            if stop == end:
                warn(f"The interval reaches a parameter's limit at {end:.6g} and is cut off there.")
                return float(end)
            start, step = stop, 1.5 * step
        warn(UNBOUNDED)
        return math.copysign(math.inf, step)
