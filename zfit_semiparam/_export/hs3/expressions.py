"""A formula for a function that is known by its values only, as a composed parameter is."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .nodes import Nodes, number

_ROUNDING = 1e-8  # of the function's size, within which a form is exact
_HARMLESS = 0.02  # of the function's change over two errors, within which a form will do
_PROBES = 12
_KNOTS = 81


class Argument(NamedTuple):
    """A node on which a function depends."""

    name: str
    value: float
    error: float
    lower: float
    upper: float


def expression_of(
    function: Callable[[np.ndarray], float], arguments: Sequence[Argument], nodes: Nodes
) -> tuple[str, bool]:
    """Return a formula for the function, and whether it follows it out to the limits.

    It is exact for a polynomial of second order, and for a product of functions of one argument
    each. Anything else gets its parabola at the best fit.
    """
    if not arguments:
        return number(function(np.empty(0))), True
    names = [argument.name for argument in arguments]
    values, errors, lower, upper = np.array([argument[1:] for argument in arguments]).T
    steps = np.minimum(0.25 * errors, (upper - lower) / 4)
    centre = np.clip(values, lower + steps, upper - steps)
    offsets = np.random.default_rng(0).uniform(-2, 2, (_PROBES, len(centre)))
    probes = np.clip(centre + errors * offsets, lower, upper)
    with np.errstate(all="ignore"):
        found = np.array([function(probe) for probe in probes])
        probes, found = probes[np.isfinite(found)], found[np.isfinite(found)]
        exact = _ROUNDING * np.abs(found).max(initial=0.0)
        for order in (1, 2):
            terms = _polynomial(function, centre, steps, order)
            miss = np.abs(_values(terms, probes) - found).max(initial=0.0)
            if miss <= exact:
                return _written(terms, names, np.abs(centre) + errors, exact), True
        origin = probes[np.abs(found).argmax()]  # where no factor is zero

        def factor(i: int, x: float) -> float:
            return function(np.where(np.arange(len(origin)) == i, x, origin)) / function(origin)

        products = [np.prod([factor(*pair) for pair in enumerate(probe)]) for probe in probes]
        if np.abs(function(origin) * np.array(products) - found).max() <= exact:
            scales, factors = zip(
                *(_factor(lambda x, i=i: factor(i, x), a, nodes) for i, a in enumerate(arguments)),
                strict=True,
            )
            return "*".join([number(function(origin) * np.prod(scales)), *factors]), True
    is_close = bool(miss <= _HARMLESS * np.ptp(found))
    return _written(terms, names, np.abs(centre) + errors, exact), is_close


Terms = dict[tuple[int, ...], float]
"""The coefficient of each product of arguments."""


def _polynomial(
    function: Callable[[np.ndarray], float], centre: np.ndarray, steps: np.ndarray, order: int
) -> Terms:
    moves, middle = np.diag(steps), function(centre)
    up, down = (np.array([function(centre + side * move) for move in moves]) for side in (1, -1))
    slope, bend = (up - down) / (2 * steps), np.zeros(moves.shape)
    pairs = list(itertools.combinations_with_replacement(range(len(steps)), 2)) if order > 1 else []
    for i, j in pairs:
        both, across = moves[i] + moves[j], moves[i] - moves[j]
        if i == j:
            bend[i, i] = (up[i] + down[i] - 2 * middle) / steps[i] ** 2
        else:
            corners = [function(centre + move) for move in (both, -both, across, -across)]
            bend[i, j] = bend[j, i] = np.dot(corners, [1, 1, -1, -1]) / (4 * steps[i] * steps[j])
    return {
        (): middle - slope @ centre + centre @ bend @ centre / 2,
        **{(i,): linear for i, linear in enumerate(slope - bend @ centre)},
        **{(i, j): bend[i, j] / (1 + (i == j)) for i, j in pairs},
    }


def _values(terms: Terms, rows: np.ndarray) -> np.ndarray:
    return np.sum([c * rows[:, list(key)].prod(axis=1) for key, c in terms.items()], axis=0)


def _written(terms: Terms, names: Sequence[str], typical: np.ndarray, least: float) -> str:
    parts = []
    for key, coefficient in terms.items():
        if abs(coefficient) * typical[list(key)].prod() > least:
            scale = [] if key and abs(coefficient - 1) < _ROUNDING else [number(coefficient)]
            parts.append("*".join([*scale, *(names[i] for i in key)]))
    return " + ".join(parts) or number(0.0)


def _factor(function: Callable[..., float], argument: Argument, nodes: Nodes) -> tuple[float, str]:
    """A number and a formula whose product is a function of one argument: a line, or a spline."""
    name, value, error, lower, upper = argument
    # The knots are densest within a few errors of the best fit.
    first, last = np.arcsinh((np.array([lower, upper]) - value) / (3 * error))
    x = value + 3 * error * np.sinh(np.linspace(first, last, _KNOTS))
    y = np.array([function(knot) for knot in x])
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    slope = (y[-1] - y[0]) / (x[-1] - x[0])
    exact, at_zero = _ROUNDING * np.abs(y).max(), y[0] - slope * x[0]
    if np.abs(at_zero + slope * x - y).max() > exact:
        knots = {"x0": x.tolist(), "y0": y.tolist(), "logx": False, "logy": False}
        return 1.0, nodes.function(
            f"{name}_factor", "spline", x=name, interpolation="poly3", **knots
        )
    if abs(at_zero) <= exact:
        return slope, name
    return at_zero, f"(1.0 + {number(slope / at_zero)}*{name})"
