"""The commonest shapes in NumPy, unnormalised: a hundred times faster than a call into zfit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .differences import Density, Values
from .numbers import Function

Array = np.ndarray


def gauss(x: Array, mu: Array, sigma: Array) -> Array:
    """exp(-t²/2), with t = (x - μ)/σ."""
    return np.exp(-0.5 * ((x - mu) / sigma) ** 2)


def cauchy(x: Array, m: Array, gamma: Array) -> Array:
    """The Breit-Wigner of half width γ."""
    return 1 / (1 + ((x - m) / gamma) ** 2)


def voigt(x: Array, m: Array, sigma: Array, gamma: Array) -> Array:
    """That Breit-Wigner, smeared by a Gaussian."""
    return special.voigt_profile(x - m, sigma, gamma)


def crystal_ball(x: Array, mu: Array, sigma: Array, alpha: Array, n: Array) -> Array:
    """A Gaussian that becomes a power law below t = -α, or above it for a negative α."""
    t, start = (x - mu) / sigma * np.sign(alpha), np.abs(alpha)
    beyond = np.maximum(-t - start, 0.0)
    return np.exp(-0.5 * np.maximum(t, -start) ** 2 - n * np.log1p(beyond * start / n))


def double_crystal_ball(
    x: Array, mu: Array, sigma: Array, alphal: Array, nl: Array, alphar: Array, nr: Array
) -> Array:
    """The same with a tail on either side."""
    left = x < mu
    return crystal_ball(x, mu, sigma, np.where(left, alphal, -alphar), np.where(left, nl, nr))


def exponential(x: Array, slope: Array, origin: Array) -> Array:
    """exp(slope · (x - origin)); an origin near the range keeps it from underflowing."""
    return np.exp(slope * (x - origin))


@dataclass(frozen=True, eq=False)
class Formula(Density):
    """One of these shapes, with a function of the parameters for each argument after ``x``."""

    shape: Callable[..., Array]
    arguments: tuple[Function, ...]

    def __call__(self, points: Array, values: Values) -> Array:
        with np.errstate(all="ignore"):  # NaN marks parameters that are not allowed
            return self.shape(points[:, 0], *(own.column(values) for own in self.arguments))
