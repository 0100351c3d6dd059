"""The six backgrounds of Rolke and López, each with an exact and a false parametrisation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._cells.table import Grid, Table, outer
from .._cells.transforms import Box

SIGNAL_MEAN, SIGNAL_WIDTH = 0.35, 0.02
_UNIT = ((0.0, 1.0),)
_QUADRATURE = np.polynomial.legendre.leggauss(24)


@dataclass(frozen=True)
class Family:
    """A density of the observables and then the parameters, each given as (start, lower, upper).

    Study files digest this class's name.
    """

    description: str
    density: Callable[..., np.ndarray]
    parameters: tuple[tuple[float, float, float], ...] = ()

    def __call__(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.atleast_2d(self.density(*points.T, *values.T[:, :, None]))


@dataclass(frozen=True)
class Case:
    """A background of the simulation study."""

    box: Box
    generate: Callable[[np.random.Generator, int], np.ndarray]
    exact: Family
    false: Family

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Points of shape (n, axes)."""
        return self.generate(rng, n).reshape(n, len(self.box))

    @property
    def signal(self) -> Table:
        """The paper's Gaussian peak."""
        z = np.linspace(-7, 7, 1401 if len(self.box) == 1 else 201)
        grid = Grid([SIGNAL_MEAN + SIGNAL_WIDTH * z] * len(self.box))
        return Table(grid, outer([np.exp(-z * z / 2)] * len(self.box)).ravel()).normalised()


def _two_betas(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.beta(3, np.where(rng.random(n) < 0.8, 20, 6))


def _truncated_exponential(rng: np.random.Generator, n: int) -> np.ndarray:
    return -np.log1p(rng.random(n) * math.expm1(-1))


def _beta_and_uniform(rng: np.random.Generator, n: int) -> np.ndarray:
    return 1 - rng.random(n) ** np.where(rng.random(n) < 0.5, 0.1, 1.0)


def _truncated_normals(rng: np.random.Generator, n: int) -> np.ndarray:
    scales = np.array([0.3, 0.5]) * math.sqrt(2)
    return scales * special.erfinv(rng.random((n, 2)) * special.erf(1 / scales))


def _beta(x: np.ndarray, a: np.ndarray | float, b: np.ndarray) -> np.ndarray:
    x = x.clip(1e-12, 1 - 1e-12)  # a table asks for the limits too
    return np.exp((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b))


def _half_normal(x: np.ndarray, width: np.ndarray) -> np.ndarray:
    scale = math.sqrt(2) * width
    return np.exp(-((x / scale) ** 2)) * (2 / math.sqrt(math.pi) / (scale * special.erf(1 / scale)))


def _exp_quadratic(x: np.ndarray, linear: np.ndarray, quadratic: np.ndarray) -> np.ndarray:
    nodes, weights = (_QUADRATURE[0] + 1) / 2, _QUADRATURE[1] / 2
    return (
        np.exp(x * (linear + quadratic * x))
        / (np.exp(nodes * (linear + quadratic * nodes)) @ weights)[:, None]
    )


CASES = {
    1: Case(
        _UNIT,
        _two_betas,
        Family(
            "f Beta(3, b₁) + (1 - f) Beta(3, b₂)",
            lambda x, f, b1, b2: f * _beta(x, 3, b1) + (1 - f) * _beta(x, 3, b2),
            ((0.8, 0, 1), (20, 1, 100), (6, 1, 100)),
        ),
        Family("Beta(a, b)", _beta, ((2, 0.2, 50), (10, 0.2, 100))),
    ),
    2: Case(
        _UNIT,
        _truncated_exponential,
        Family(
            "exp(-λx)", lambda x, rate: np.exp(-rate * x) / special.exprel(-rate), ((1, -10, 10),)
        ),
        Family("a straight line", lambda x, slope: 1 + slope * (x - 0.5), ((-1, -2, 2),)),
    ),
    3: Case(
        _UNIT,
        _beta_and_uniform,
        Family(
            "f Beta(1, b) + (1 - f)",
            lambda x, f, b: f * _beta(x, 1, b) + 1 - f,
            ((0.5, 0, 1), (10, 1, 100)),
        ),
        Family("exp(ax + bx²)", _exp_quadratic, ((-7, -30, 30), (5, -30, 30))),
    ),
    4: Case(
        _UNIT,
        lambda rng, n: rng.random(n),
        Family("uniform", np.ones_like),
        Family("a line that rises by 20%, fixed", lambda x: 0.9 + 0.2 * x),
    ),
    5: Case(
        ((0.0, math.inf),),
        lambda rng, n: rng.exponential(size=n),
        Family("exp(-λx)", lambda x, rate: rate * np.exp(-rate * x), ((1, 0.01, 10),)),
        Family(
            "(1 + x/s)⁻⁶", lambda x, scale: 5 / scale * (1 + x / scale) ** -6.0, ((4, 0.1, 100),)
        ),
    ),
    6: Case(
        _UNIT * 2,
        _truncated_normals,
        Family(
            "normal with widths σ₁, σ₂",
            lambda x, y, first, second: _half_normal(x, first) * _half_normal(y, second),
            ((0.3, 0.05, 5), (0.5, 0.05, 5)),
        ),
        Family(
            "exp(-λ₁x - λ₂y)",
            lambda x, y, first, second: (
                np.exp(-first * x - second * y) / (special.exprel(-first) * special.exprel(-second))
            ),
            ((4, -20, 20), (2, -20, 20)),
        ),
    ),
}
