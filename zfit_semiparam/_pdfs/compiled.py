"""zfit objects as NumPy functions of their parameters, traced once."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import dill
import numpy as np
import tensorflow as tf
import zfit

from .._density.table import Grid, Table
from .._density.transforms import Limits, box_of
from .._exceptions import SemiparamError

_NODES = {1: 4096, 2: 256, 3: 72}  # per axis


def values_of(params: Sequence[Any]) -> np.ndarray:
    """The present values."""
    return np.array([float(param.value()) for param in params])


def independent_parameters(owner: Any, **which: Any) -> list[Any]:
    """The variables behind a PDF, loss or constraint, floating or not."""
    return [p for p in owner.get_params(floating=None, **which) if isinstance(p, zfit.Parameter)]


def at_values(params: Sequence[Any], values: Any, compute: Callable[[], Any]) -> Any:
    """Compute with the parameters at these values.

    In a graph, nothing can interrupt putting them back.
    """
    before = [tf.identity(param.read_value()) for param in params]
    for i, param in enumerate(params):
        param.assign(values[i])
    result = compute()
    for param, value in zip(params, before, strict=True):
        param.assign(value)
    return result


class Portable:
    """Sent to workers with dill, which alone can pickle zfit objects, and without its graphs."""

    def __getstate__(self) -> bytes:
        cached = {
            name
            for name, member in vars(type(self)).items()
            if isinstance(member, functools.cached_property)
        }
        return dill.dumps(
            {name: value for name, value in vars(self).items() if name not in cached}, recurse=True
        )

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(dill.loads(state))


class Compiled(Portable):
    """``compute(points)`` for rows of values of the floating parameters.

    The fixed ones stay as they are now.
    """

    def __init__(self, compute: Callable[[Any], Any], params: Sequence[Any], n_axes: int) -> None:
        self._compute, self._params, self._n_axes = compute, list(params), n_axes
        self._values = values_of(params)
        self._floating = np.array([param.floating for param in params], dtype=bool)
        self.floating = [param for param in params if param.floating]

    @functools.cached_property
    def _graph(self) -> Any:
        def rows(points: Any, values: Any) -> Any:
            def row(one: Any) -> Any:
                return tf.reshape(at_values(self._params, one, lambda: self._compute(points)), [-1])

            return tf.map_fn(row, values, parallel_iterations=1)

        signature = [
            tf.TensorSpec([None, size], tf.float64) for size in (self._n_axes, len(self._params))
        ]
        return tf.function(rows, input_signature=signature, autograph=False).get_concrete_function()

    def __call__(self, points: np.ndarray, floating_values: np.ndarray) -> np.ndarray:
        values = np.tile(self._values, (len(floating_values), 1))
        values[:, self._floating] = floating_values
        return self._graph(tf.constant(points), tf.constant(values)).numpy()


class CompiledPDF(Portable):
    """A PDF's density at points whose columns are in the order of ``space``."""

    def __init__(self, pdf: Any, space: Any) -> None:
        self._box = box_of(space)
        self._name = pdf.name
        names = space.obs

        def density(points: Any) -> Any:
            return pdf.pdf(zfit.Data(points, obs=names, guarantee_limits=True))

        self.function = Compiled(density, independent_parameters(pdf, is_yield=False), len(names))

    def table(self, values: np.ndarray | None = None) -> Table:
        """The density on a grid that is refined where it lies.

        By default at the present parameters.
        """
        values = values_of(self.function.floating) if values is None else values
        if len(self._box) not in _NODES:
            raise SemiparamError(
                f"This works with at most {max(_NODES)} observables, not {len(self._box)}."
            )
        count = _NODES[len(self._box)]
        coarse = [_first_nodes(limits, count) for limits in self._box]
        grid = Grid(coarse)
        for refinements_left in (2, 1, 0):
            density = self.function(grid.points, values[None])[0]
            if not (np.isfinite(density).all() and density.min() >= 0 and density.max() > 0):
                raise SemiparamError(
                    f"The PDF {self._name!r} is zero throughout the range {self._box}, or "
                    "negative or NaN in it. Check its parameters; zfit normalises few shapes on "
                    "an infinite range."
                )
            table = Table(grid, density).normalised()
            if refinements_left:
                grid = Grid(
                    [
                        _refined(table.marginal(axis), nodes, count)
                        for axis, nodes in enumerate(coarse)
                    ]
                )
        return table


def _first_nodes(limits: Limits, count: int) -> np.ndarray:
    lower, upper = limits
    if math.isfinite(upper - lower):
        return np.linspace(lower, upper, count)
    reach = np.geomspace(1e-4, 1e8, count)
    origin = next((limit for limit in limits if math.isfinite(limit)), 0.0)
    return np.unique(
        np.clip(np.concatenate((origin - reach, [origin], origin + reach)), lower, upper)
    )


def _refined(marginal: Table, coarse: np.ndarray, count: int) -> np.ndarray:
    """Nodes as dense as the cube root of the density, so that tails stay resolved."""
    nodes = marginal.grid.nodes[0]
    bulk = np.clip(nodes, *marginal.quantiles([1e-9, 1 - 1e-9]))
    progress = Table(Grid([bulk]), np.cbrt(marginal.values)).cumulative()
    progress = 3 * progress / progress[-1] + np.interp(
        nodes, coarse, np.linspace(0, 1, len(coarse))
    )
    return np.unique(np.interp(np.linspace(0, 4, count), progress, nodes))
