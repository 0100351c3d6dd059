"""The functions that analyses usually take for a smooth background, fitted to a spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special, stats

from .._background.shape import FloatingShape
from .._cells.bins import Bins
from .._cells.space import Space
from .._cells.table import Grid, Table
from .._functions.numbers import itself
from .._functions.parameters import Parameter, bounds_of, starts_of
from .._inference.checks import pearson_terms
from .._likelihood.likelihood import Likelihood
from .._likelihood.newton import Minimum
from .._model.channel import Channel, Component
from .._model.model import Model
from .._shapes.fixed import Fixed
from .._shapes.shape import Shape
from .._shapes.spline import Spline

FITS_BADLY = 0.01  # the p-value of χ² below which a function is no candidate for the truth
_ORDER_TEST_LEVEL = 0.05  # the p-value at which a further parameter is worth having
_NODES = 1500
_FEWEST_IN_BIN = 10
_WEAK_PRIOR = 1e-4  # keeps coefficients finite where the spectrum is empty
_ENERGIES = (1.1, 1.6, 2.5, 6.0)  # √s over the upper limit; its unit is not known

Parts = list[Shape]
"""Densities whose sum, with yields from zero up, is the background."""


class FittedFunction(NamedTuple):
    """One function of a family, fitted to the spectrum."""

    name: str
    table: Table
    n_parameters: int
    """The number of its shape's parameters."""
    p_value: float
    likelihood: Likelihood
    """Its first parameters are the yields of the peaks."""
    best: Minimum


def _log_linear(grid: Grid, functions: np.ndarray, base: np.ndarray | None = None) -> Shape:
    values = np.ones(grid.shape[0]) if base is None else base
    ridge = _WEAK_PRIOR * np.eye(len(functions))
    return Spline(FloatingShape(Table(grid, values).normalised(), functions, 0 * values, ridge))


def _powers(x: np.ndarray, degree: int) -> np.ndarray:
    """Legendre polynomials over the span of ``x``, without the constant."""
    return legendre.legvander(2 * (x - x.min()) / np.ptp(x) - 1, degree).T[1:]


def _families(grid: Grid) -> Iterator[tuple[str, range, Callable[[int], list[Parts]]]]:
    """Each family's name, its numbers of shape parameters, and its variants with that many."""
    (x,) = grid.nodes
    share = (x - x[0]) / (x[-1] - x[0])

    def bernstein(degree: int) -> list[Parts]:
        terms = stats.binom.pmf(np.arange(degree + 1)[:, None], degree, share)
        return [[Fixed(Table(grid, term).normalised()) for term in terms]]

    def power_laws(count: int) -> list[Parts]:
        starts = [(x / x[0]) ** -power for power in (8.0, 2.0)[: (count + 1) // 2]]
        return [[_log_linear(grid, _powers(np.log(x), 1), start) for start in starts]]

    def dijet(count: int) -> list[Parts]:
        ends = (_powers(np.log1p(-x / (energy * x[-1])), 1) for energy in _ENERGIES)
        return [[_log_linear(grid, np.vstack((e, _powers(np.log(x), count - 1))))] for e in ends]

    yield "exp(polynomial)", range(1, 8), lambda n: [[_log_linear(grid, _powers(x, n))]]
    yield "Bernstein", range(1, 9), bernstein
    if x[0] > 0:
        yield "power laws", range(1, 4, 2), power_laws
        yield (
            "exp(polynomial in log)",
            range(2, 8),
            lambda n: [[_log_linear(grid, _powers(np.log(x), n))]],
        )
        yield "dijet function", range(2, 6), dijet


def candidates(bins: Bins, peaks: Sequence[Table] = ()) -> dict[str, Iterator[FittedFunction]]:
    """Fit each family's functions by rising order, beside these peaks at free yields."""
    lower, upper = bins.box[0]
    nodes = (np.geomspace if 0 < lower < upper / 2 else np.linspace)(lower, upper, _NODES)

    def fitted(name: str, counts: range, variants: Callable) -> Iterator[FittedFunction]:
        for count in counts:
            fits = [_fitted(name, count, parts, bins, peaks) for parts in variants(count)]
            if found := [fit for fit in fits if fit is not None]:
                yield min(found, key=lambda fit: fit.best.value)

    return {family[0]: fitted(*family) for family in _families(Grid([nodes]))}


def chosen(functions: Iterator[FittedFunction]) -> FittedFunction | None:
    """The lowest order that fits and that the next does not improve on; else the one nearest it."""
    tried: list[FittedFunction] = []
    for function in functions:
        if tried and tried[-1].p_value >= FITS_BADLY:
            gain = max(2 * (tried[-1].best.value - function.best.value), 0.0)
            if (
                special.chdtrc(function.n_parameters - tried[-1].n_parameters, gain)
                > _ORDER_TEST_LEVEL
            ):
                return tried[-1]
        tried.append(function)
    return max(tried, key=lambda function: (function.p_value, function.n_parameters), default=None)


def _fitted(
    family: str, n_parameters: int, parts: Parts, bins: Bins, peaks: Sequence[Table]
) -> FittedFunction | None:
    sizes = [Parameter(f"peak {i}", 0.0) for i in range(len(peaks))]
    sizes += [Parameter(f"part {i}", bins.total / len(parts), 0.0) for i in range(len(parts))]
    components = tuple(
        Component(size.name, "known", shape, itself(size))
        for size, shape in zip(sizes, (*map(Fixed, peaks), *parts), strict=True)
    )
    channel = Channel("", Space(("x",), bins.box), components)
    limits = bounds_of(sizes)
    model = Model((channel,), tuple(size.name for size in sizes), starts_of(sizes), limits)
    is_part = limits[0] == 0
    likelihood, start = Likelihood(model, [bins]), model.padded(model.start)
    if peaks:  # they would take the place of a background that starts far off
        start = likelihood.minimum(start, fixed=np.flatnonzero(~is_part).tolist()).x
    best = likelihood.minimum(start)
    if not math.isfinite(best.value):
        return None
    tables = [part.table(best.x[model.slot(part)]) for part in parts]
    values = best.x[: len(sizes)][is_part] @ [table.values for table in tables]
    expected = likelihood.terms[0].expected(best.x)
    p_value = _goodness(bins, expected, n_parameters + 1 + len(peaks))
    table = Table(tables[-1].grid, values).normalised()
    return FittedFunction(
        f"{family}, {n_parameters}", table, n_parameters, p_value, likelihood, best
    )


def _goodness(bins: Bins, expected: np.ndarray, n_fitted: int) -> float:
    """Pearson's test, in bins wide enough to show a broad misfit. Too few refute nothing."""
    (edges,), sums = bins.edges, np.concatenate(([0.0], expected.cumsum()))
    least = _FEWEST_IN_BIN * bins.typical_weight
    kept = [0]
    for index in range(0, len(edges) - 1, math.ceil(len(expected) / 100)):
        if min(sums[index] - sums[kept[-1]], sums[-1] - sums[index]) >= least:
            kept.append(index)
    kept.append(len(edges) - 1)
    terms = pearson_terms(bins.merged([edges[kept]]), np.diff(sums[kept]))
    freedom = len(terms) - n_fitted
    return float(special.chdtrc(freedom, terms.sum())) if freedom >= 1 else 1.0
