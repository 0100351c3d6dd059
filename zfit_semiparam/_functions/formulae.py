"""The registry of shapes that are written in NumPy, unnormalised.

An entry here is all that a new one needs: fits use it in place of zfit's class, and the command
offers it with its flags. The command's help reads this file, so it imports NumPy alone.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Array = np.ndarray


class Flag(NamedTuple):
    """The command's flag for one argument of a formula."""

    name: str
    help: str
    default: float | None = None
    above: float = 0.0
    """What its value must exceed."""
    limits: Callable[[float], tuple[float, float]] = lambda start: (start / 10, start * 10)
    scale: float = 1.0
    """The formula's argument for each unit of the flag."""


class Formula(NamedTuple):
    """A shape in NumPy, with its names in zfit and in the command."""

    function: Callable[..., Array]
    """Of ``x`` and then the shape's arguments, all of which broadcast."""
    zfit_class: str
    zfit_parameters: tuple[str, ...]
    """zfit's name for each argument. A further argument is given the middle of the range."""
    names: tuple[str, ...] = ()
    """What ``--signal`` calls it, followed by aliases; none if the command does not offer it."""
    flags: tuple[Flag, ...] = ()


def gauss(x: Array, mean: Array, sigma: Array) -> Array:
    """The Gaussian exp(-t²/2), with t = (x - mean)/σ."""
    return np.exp(-0.5 * ((x - mean) / sigma) ** 2)


def cauchy(x: Array, mean: Array, gamma: Array) -> Array:
    """The Breit-Wigner of half width γ."""
    return 1 / (1 + ((x - mean) / gamma) ** 2)


def voigt(x: Array, mean: Array, sigma: Array, gamma: Array) -> Array:
    """The Breit-Wigner of half width γ, convolved with a Gaussian."""
    from scipy import special

    return special.voigt_profile(x - mean, sigma, gamma)


def crystal_ball(x: Array, mean: Array, sigma: Array, alpha: Array, n: Array) -> Array:
    """A Gaussian that becomes a power law below t = -α, or above it for a negative α."""
    t, start = (x - mean) / sigma * np.sign(alpha), np.abs(alpha)
    beyond = np.maximum(-t - start, 0.0)
    return np.exp(-0.5 * np.maximum(t, -start) ** 2 - n * np.log1p(beyond * start / n))


def double_crystal_ball(
    x: Array, mean: Array, sigma: Array, alphal: Array, nl: Array, alphar: Array, nr: Array
) -> Array:
    """A Crystal Ball with a tail on either side."""
    left = x < mean
    return crystal_ball(x, mean, sigma, np.where(left, alphal, -alphar), np.where(left, nl, nr))


def exponential(x: Array, slope: Array, origin: Array) -> Array:
    """exp(slope · (x - origin)); an origin near the range keeps it from underflowing."""
    return np.exp(slope * (x - origin))


def _limits_of_power(start: float) -> tuple[float, float]:
    return min(1.01, (1 + start) / 2), max(50.0, 2 * start)


MEAN = Flag("mean", "the peak's position")
WIDTH = Flag("width", "the Gaussian standard deviation")
_GAMMA = Flag("gamma", "the Voigtian's Breit-Wigner full width at half maximum", scale=0.5)
_LEFT_TAIL = (
    Flag("alpha", "where the Crystal Ball's left tail starts, in widths (default: 1.5)", 1.5),
    Flag("n", "the power of that tail (default: 3)", 3.0, 1.0, _limits_of_power),
)
_RIGHT_TAIL = (
    Flag("alpha-right", "as --alpha, for the right tail of doublecb", 1.5),
    Flag("n-right", "as --n, for the right tail of doublecb", 3.0, 1.0, _limits_of_power),
)

FORMULAE = (
    Formula(gauss, "Gauss", ("mu", "sigma"), ("gauss", "gaussian"), (MEAN, WIDTH)),
    Formula(
        crystal_ball,
        "CrystalBall",
        ("mu", "sigma", "alpha", "n"),
        ("crystalball", "cb"),
        (MEAN, WIDTH, *_LEFT_TAIL),
    ),
    Formula(
        double_crystal_ball,
        "DoubleCB",
        ("mu", "sigma", "alphal", "nl", "alphar", "nr"),
        ("doublecb", "dcb", "doublecrystalball"),
        (MEAN, WIDTH, *_LEFT_TAIL, *_RIGHT_TAIL),
    ),
    Formula(voigt, "Voigt", ("m", "sigma", "gamma"), ("voigt", "voigtian"), (MEAN, WIDTH, _GAMMA)),
    Formula(cauchy, "Cauchy", ("m", "gamma")),
    Formula(exponential, "Exponential", ("lambda",)),
)
SIGNALS = {formula.names[0]: formula for formula in FORMULAE if formula.names}
"""The formulae that the command offers, by name."""
FLAGS = {flag.name: flag for formula in FORMULAE for flag in formula.flags}
