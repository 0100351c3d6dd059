"""Tests and intervals from the profile likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from .._density.newton import Minimum
from .._exceptions import SemiparamError, warn
from .likelihood import Likelihood


class Profile:
    """The likelihood along ``row @ x + offset``, minimised over everything else."""

    def __init__(
        self, likelihood: Likelihood, best: Minimum, row: np.ndarray, offset: float = 0.0
    ) -> None:
        self.likelihood, self.best, self.row, self.offset = likelihood, best, row, offset
        self.estimate = float(row @ best.x) + offset
        self.covariance = likelihood.covariance(best)
        variance = float(row @ self.covariance @ row)
        self.error = math.sqrt(variance) if variance > 0 else math.nan
        # Weights scale the likelihood ratio as they scale the variance.
        self.scale = (
            float(row @ likelihood.inverse_hessian(best) @ row) / variance
            if likelihood.weighted
            else 1.0
        )
        self._visited = {self.estimate: best}

    @classmethod
    def of_signal(cls, likelihood: Likelihood, best: Minimum) -> Profile:
        """The profile of the total signal yield."""
        model = likelihood.model
        return cls(likelihood, best, model.signal_row, float(model.yield_offset[:-1].sum()))

    @property
    def reach(self) -> tuple[float, float]:
        """The range that the limits of the parameters allow."""
        used = self.row != 0
        ends = self.row[used] * np.array(self.likelihood.model.bounds)[:, used]
        return ends.min(axis=0).sum() + self.offset, ends.max(axis=0).sum() + self.offset

    def at(self, value: float, halvings: int = 6) -> Minimum:
        """The best fit with the quantity held at ``value``."""
        if value not in self._visited:
            nearest = min(self._visited, key=lambda visited: abs(visited - value))
            found = self.likelihood.minimum(
                self._moved(self._visited[nearest].x, value), hold=self.row
            )
            if not found.converged and halvings:
                self.at((nearest + value) / 2, halvings - 1)
                return self.at(value, halvings - 1)
            if not found.converged:
                raise SemiparamError(
                    f"The fit did not converge with the profiled quantity held at {value:.6g}."
                )
            self._visited[value] = found
        return self._visited[value]

    def _moved(self, start: np.ndarray, value: float) -> np.ndarray:
        """A starting point near ``start`` at which the quantity has this value."""
        model, row, x = self.likelihood.model, self.row, start.copy()
        lower, upper = model.bounds
        used = row.nonzero()[0]
        if len(used) == 1:  # may pass a limit, as the test of a zero yield must
            x[used] = (value - self.offset) / row[used]
        else:
            for _ in used:
                missing = value - self.offset - row @ x
                movable = row * np.where(missing * row > 0, x < upper, x > lower)
                x = np.clip(x + missing * movable / (movable @ movable or 1.0), lower, upper)
            if abs(value - self.offset - row @ x) > 1e-6 * self.error:
                raise SemiparamError(
                    f"The limits of the yields do not allow a total of {value:.6g}."
                )
        # Nearby, the correlations tell how the floating shapes follow.
        if 0 < abs(shift := row @ (x - start)) < 3 * self.error and model.size > len(model.names):
            predicted = np.clip(
                start + self.covariance @ row * (shift / self.error**2), lower, upper
            )
            return np.where(row != 0, x, predicted)
        # The background takes over the events that the signal gives up.
        for i in model.yield_matrix[-1].nonzero()[0][:1]:
            if not row[i]:
                surplus = (model.yields(start) - model.yields(x)).sum() / model.yield_matrix[-1, i]
                x[i] = min(max(x[i] + surplus, 0.1 * x[i], lower[i]), upper[i])
        return x

    def significance(self) -> float:
        """The signed root of the likelihood-ratio statistic against a value of zero."""
        return math.copysign(math.sqrt(self.deviance(self.at(0.0))), self.estimate)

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
        """Walk from ``start``, where ``excess`` is negative, to its first zero."""
        if not math.isfinite(step):
            step = 0.1 * max(abs(start), 1.0) * math.copysign(1, step)
        end = self.reach[step > 0]
        for _ in range(40):
            stop = min(start + step, end) if step > 0 else max(start + step, end)
            if excess(stop) >= 0:
                return float(optimize.brentq(excess, start, stop, xtol=1e-3 * abs(step)))
            if stop == end:
                warn(f"The interval reaches a parameter's limit at {end:.6g} and is cut off there.")
                return float(end)
            start, step = stop, 1.5 * step
        raise SemiparamError(
            "The profile likelihood never reaches this confidence level: the fit does not bound it."
        )
