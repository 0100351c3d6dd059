"""The named parameters, their constraints, and functions of them, as nodes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._functions.numbers import Function
from ..binning import BinnedChannel
from ..coordinates import Systematic
from ..exported import REACH, Exported
from .expressions import Argument, expression_of
from .nodes import Nodes, number

_SYMMETRIC = 1e-3  # the difference between a constraint's two sides, up to which it is normal


class Parameters:
    """Each keeps its name and units. Those that follow from others are functions, and those that
    are ``absorbed`` in modes are left out.

    Attributes
    ----------
    poi
        The variable of interest.
    constraints
        The distributions that hold them.
    rough
        The names of the functions whose formulae hold near the best fit only.
    """

    def __init__(
        self,
        exported: Exported,
        channels: Sequence[BinnedChannel],
        absorbed: np.ndarray,
        nodes: Nodes,
    ) -> None:
        solution, coordinates = exported.solution, exported.coordinates
        self._solution, self._nodes, model = solution, nodes, solution.model
        self._functions: dict[Function, str] = {}
        self.constraints: list[str] = []
        self.rough: list[str] = []
        rows = self._rows(exported, channels)
        self._pivot = pivot = int(coordinates.free[0])
        row = (coordinates.values[0], coordinates.errors[0], *exported.limits(channels)[0])
        interest = self._variable(exported.poi, row)
        self.poi = interest.name
        plain, mixed = _split(coordinates.systematics, pivot)
        follow = {i for s in mixed for i in s.up.nonzero()[0].tolist()} - {pivot}
        self._arguments = {
            i: self._variable(name, rows[i])
            for i, name in enumerate(model.names)
            if i != pivot and i not in follow and not absorbed[i]
        }
        for systematic in plain:
            i = systematic.parameter
            mean, width = self._arguments[i].name, abs(systematic.up[i])
            self.constraints.append(nodes.constraint(mean, coordinates.centre[i], width))
        shifts = [(s.up, self._shift(s)) for s in mixed]
        for i in sorted(follow):
            terms = [f"{number(up[i])}*{shift}" for up, shift in shifts if up[i]]
            formula = " + ".join([number(coordinates.centre[i]), *terms])
            self._arguments[i] = Argument(nodes.formula(model.names[i], formula), *rows[i])
        self._arguments[pivot] = Argument(self._solved_pivot(exported, interest), *rows[pivot])
        if (count := coordinates.poi_constraint) is not None:
            mean = self.function(f"{self.poi}_count", count)
            self.constraints.append(nodes.constraint(mean, count.value, math.sqrt(count.value)))

    def _rows(self, exported: Exported, channels: Sequence[BinnedChannel]) -> np.ndarray:
        """The value, error and limits of each named parameter."""
        solution, coordinates, model = self._solution, exported.coordinates, self._solution.model
        values, errors = solution.named, np.sqrt(np.abs(solution.covariance.named.diagonal()))
        scales = [0.1 * model.parameter(name).parameters[0].scale for name in model.names]
        errors = np.where(errors > 0, errors, scales)  # one at a limit has none
        # Without the signal that the data show, all else may move by as many errors.
        widths = np.max([errors, *(np.abs(s.up) for s in coordinates.systematics)], axis=0)
        reach = REACH * widths + exported.excess * errors
        limits = np.column_stack([values - reach, values + reach])
        limits = limits.clip(*(side[:, None] for side in model.limits))
        limits[coordinates.free[1:]] = exported.limits(channels)[1:]
        declared = np.transpose(solution.declared.limits)
        return np.column_stack([values, errors, np.where(np.isfinite(declared), declared, limits)])

    def _variable(self, stem: str, row: Sequence[float] | np.ndarray) -> Argument:
        value, error, *limits = row
        return Argument(self._nodes.variable(stem, value, limits, error), value, error, *limits)

    def _shift(self, systematic: Systematic) -> str:
        """A new variable under a unit normal, and a formula in it that multiplies ``up``.

        RooStats can only handle constraints that hold one variable each.
        """
        i, down, up, pull = systematic
        ratio, stem = -up[i] / down[i], f"{self._solution.model.names[i]}_pull"
        is_normal = abs(ratio - 1) < _SYMMETRIC
        reach = REACH + abs(pull)
        name = self._nodes.variable(stem, pull, (-reach, reach), 1.0)
        self.constraints.append(self._nodes.constraint(name, 0.0, 1.0))
        # This passes through both sides, and is exact for a log-normal.
        return name if is_normal else f"(pow({number(ratio)}, {name}) - 1.0)/{number(ratio - 1)}"

    def _solved_pivot(self, exported: Exported, interest: Argument) -> str:
        solution, coordinates, pivot = self._solution, exported.coordinates, self._pivot
        others = [i for i in solution.profile.quantity.indices.tolist() if i != pivot]

        def solved(values: np.ndarray) -> float:
            named = solution.named.copy()
            named[others] = values[1:]
            return coordinates.named(np.append(values[0], named[coordinates.free[1:]]), named)[
                pivot
            ]

        arguments = [interest, *(self._arguments[i] for i in others)]
        return self._node(
            solution.model.names[pivot], *expression_of(solved, arguments, self._nodes)
        )

    def _node(self, stem: str, expression: str, is_close: bool) -> str:
        if not is_close:
            self.rough.append(stem)
        return self._nodes.formula(stem, expression)

    def function(self, stem: str, function: Function) -> str:
        """The node that stands for a function of the named parameters."""
        if function not in self._functions:
            indices = self._solution.model.indices(function.names).tolist()
            arguments = [self._arguments[i] for i in indices]
            written = expression_of(lambda values: function(values)[0], arguments, self._nodes)
            self._functions[function] = self._node(stem, *written)
        return self._functions[function]

    def distance(self, index: int) -> str:
        """A formula for how far a named parameter lies from the best fit."""
        name, value, *_ = self._arguments[index]
        return f"({name} - {number(value)})"


def _split(
    systematics: Sequence[Systematic], pivot: int
) -> tuple[list[Systematic], list[Systematic]]:
    """Split the systematics into normal constraints on a single parameter, and the others."""
    plain: list[Systematic] = []
    mixed: list[Systematic] = []
    for systematic in systematics:
        i, down, up, _ = systematic
        is_alone = set(up.nonzero()[0].tolist()) <= {i, pivot}
        is_normal = abs(up[i] + down[i]) < _SYMMETRIC * abs(down[i])
        (plain if is_alone and is_normal else mixed).append(systematic)
    return plain, mixed
