"""The joint confidence region of two quantities, from their profile likelihood."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._exceptions import SemiparamError, warn
from .._functions.differences import Derivatives
from .._functions.numbers import Function
from .._likelihood.matrices import with_corner
from .._likelihood.newton import minimise
from .profile import FARTHEST
from .profile_curve import LOWER_MINIMUM
from .solution import Solution

_DIRECTIONS = 40
_STIFFNESS = 50.0  # of the spring, over the likelihood's own curvature
_TOLERANCE = 0.01  # of the radius; one linear step takes up the rest
_MOST_TRIALS = 30
_CUT_OFF = "The region reaches a parameter's limit and is cut off there."
_SEVERAL_MINIMA = (
    "The likelihood has several minima near this region, so its edge is only rough. Look at the "
    "profiles, and fix or constrain what the data do not determine."
)


def contour(solution: Solution, functions: Sequence[Function], cl: float) -> np.ndarray:
    """Return a closed line round the region in which 2 ΔNLL is below χ²'s quantile for two."""
    plane, sigmas = _Plane(solution, functions), math.sqrt(-2 * math.log1p(-cl))
    points, radius = [], sigmas
    for angle in np.linspace(0, 2 * math.pi, _DIRECTIONS, endpoint=False):
        point, radius = plane.edge(np.array([math.cos(angle), math.sin(angle)]), sigmas, radius)
        points.append(plane.centre + plane.axes @ point)
    for caution in sorted(plane.cautions):
        warn(caution)
    reaches = [solution.profile_of(function).reach for function in functions]
    return np.clip([*points, points[0]], *np.transpose(reaches))


class _Plane:
    """Two quantities, in coordinates in which their Hesse errors are a unit circle.

    A spring pulls them towards a target. Wherever they come to rest, all other parameters are at
    their best for that point, so composed quantities and limits need no case of their own.
    """

    def __init__(self, solution: Solution, functions: Sequence[Function]) -> None:
        self._likelihood, self._best, model = solution.likelihood, solution.best, solution.model
        self._quantities = [model.quantity(function) for function in functions]
        values, slopes, _ = zip(*(q(solution.named) for q in self._quantities), strict=True)
        rows = np.array([model.padded(slope) for slope in slopes])
        response = solution.covariance.dot(rows.T)
        (first, mixed), (_, second) = covariance = rows @ response
        if not (first > 0 and mixed**2 < (1 - 1e-9) * first * second):
            raise SemiparamError(
                "A contour needs two quantities that vary separately, and neither may sit at a "
                "limit."
            )
        self.centre, self.axes = np.array(values), np.linalg.cholesky(covariance)
        self._whitening = np.linalg.inv(self.axes)
        self._response = response @ self._whitening.T
        # Weights scale the likelihood ratio as they scale the variance, by each direction's own.
        self._curvature = np.eye(2)
        if self._likelihood.is_weighted:
            plain = rows @ self._likelihood.inverse_hessian(self._best).dot(rows.T)
            self._curvature = self.axes.T @ np.linalg.inv(plain) @ self.axes
        self._x = self._best.x
        self.cautions: set[str] = set()

    def _point(self, x: np.ndarray) -> np.ndarray:
        return self._whitening @ ([q.value(x) for q in self._quantities] - self.centre)

    def _pulled_to(self, target: np.ndarray) -> tuple[np.ndarray, float]:
        """Return where the quantities come to rest, and √(2 ΔNLL) there."""
        model = self._likelihood.model
        named = len(model.names)

        def with_spring(x: np.ndarray) -> Derivatives:
            height, gradient, hessian = self._likelihood(x)
            values, slopes, bends = zip(*(q(x[:named]) for q in self._quantities), strict=True)
            stretch = self._whitening @ (values - self.centre) - target
            jacobian = self._whitening @ slopes
            corner = jacobian.T @ jacobian
            for force, bend in zip(stretch @ self._whitening, bends, strict=True):
                corner += 0.0 if bend is None else force * bend
            return (
                height + _STIFFNESS * (stretch @ stretch) / 2,
                gradient + _STIFFNESS * model.padded(stretch @ jacobian),
                with_corner(hessian, _STIFFNESS * corner),
            )

        shift = target * _STIFFNESS / (1 + _STIFFNESS) - self._point(self._x)
        for start in (np.clip(self._x + self._response @ shift, *model.bounds), self._best.x):
            with np.errstate(over="ignore", invalid="ignore"):
                if (found := minimise(with_spring, start, model.limits)).converged:
                    break
        else:
            first, second = self.centre + self.axes @ target
            raise SemiparamError(
                f"The fit did not converge on the contour near ({first:.6g}, {second:.6g}). The "
                "region may not be closed at this confidence level."
            )
        self._x, point = found.x, self._point(found.x)
        rise = found.value - _STIFFNESS * np.sum((point - target) ** 2) / 2 - self._best.value
        if rise < LOWER_MINIMUM:
            self.cautions.add(_SEVERAL_MINIMA)
        scale = (target @ target) / (target @ self._curvature @ target)
        return point, math.sqrt(max(2 * scale * rise, 0.0))

    def edge(self, direction: np.ndarray, sigmas: float, radius: float) -> tuple[np.ndarray, float]:
        """Return the edge in one direction, and the target's radius; the search starts at one."""
        inner, outer, last_radius, last_reached = 0.0, math.inf, 0.0, 0.0
        for _ in range(_MOST_TRIALS):
            point, reached = self._pulled_to(radius * direction)
            # Only a limit resists the spring more than the likelihood can.
            at_limit = np.linalg.norm(point - radius * direction) > 0.1 * radius
            at_limit &= bool(self._likelihood.model.at_limit(self._x))
            if at_limit and reached < sigmas * (1 + _TOLERANCE):
                self.cautions.add(_CUT_OFF)
                return point, radius
            if abs(reached - sigmas) < _TOLERANCE * sigmas:
                return point * sigmas / reached, radius * sigmas / reached
            inner, outer = (radius, outer) if reached < sigmas else (inner, radius)
            if outer - inner < 0.1 * _TOLERANCE * radius:  # the fit jumps across the edge
                self.cautions.add(_SEVERAL_MINIMA)
                return point, radius
            slope = (reached - last_reached) / (radius - last_radius)
            last_radius, last_reached = radius, reached
            radius = min(radius + (sigmas - reached) / max(slope, 1e-3), 2 * radius)
            if not inner < radius < outer:
                radius = (inner + outer) / 2
            if radius > FARTHEST:
                break
        raise SemiparamError("The region is not closed at this confidence level; lower cl.")
