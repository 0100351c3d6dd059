"""A user's parameters, yields and constraints as functions of named parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._exceptions import SemiparamError
from .._functions.densities import External
from .._functions.numbers import Function, General, constant, itself
from .._functions.parameters import Parameter
from .compiled import Compiled, independent_parameters


def variables_of(owner: Any) -> list[Any]:
    """The variables behind a number, a parameter or a constraint, floating or not."""
    if isinstance(owner, zfit.Parameter):
        return [owner]
    return independent_parameters(owner) if hasattr(owner, "get_params") else []


class Variables:
    """The zfit parameters of one model.

    Attributes
    ----------
    floating
        By name, those that became named parameters.
    fixed
        The others that were met, by identity, each with its value at that time.
    """

    def __init__(self, scanned: Any = None, *, all_fixed: bool = False) -> None:
        self._scanned, self._all_fixed = scanned, all_fixed
        self.floating: dict[str, Any] = {}
        self.fixed: dict[int, tuple[Any, float]] = {}
        self._parameters: dict[int, Parameter] = {}
        self._functions: dict[int, tuple[Any, Function]] = {}

    def named(self, variables: Sequence[Any]) -> list[Parameter]:
        """Those of these variables that float, as named parameters."""
        return [own for variable in variables if (own := self._parameter(variable))]

    def _parameter(self, variable: Any) -> Parameter | None:
        if id(variable) not in self._parameters and id(variable) not in self.fixed:
            value = float(variable.value())
            if self._all_fixed or not (variable.floating or variable is self._scanned):
                self.fixed[id(variable)] = variable, value
            elif self.floating.setdefault(variable.name, variable) is not variable:
                raise SemiparamError(
                    f"Several parameters of the model are named {[variable.name]}; give each its "
                    "own name."
                )
            else:
                limits = float(variable.lower), float(variable.upper)
                self._parameters[id(variable)] = Parameter(variable.name, value, *limits)
        return self._parameters.get(id(variable))

    def in_zfit(self, compute: Callable[[Any], Any], variables: Sequence[Any]) -> External:
        """What zfit computes at points from these variables, as a density."""
        named = self.named(variables)
        compiled = Compiled(compute, variables, [self.floating[own.name] for own in named])
        return External(compiled, tuple(map(itself, named)), is_zfit=True)

    def function(self, owner: Any) -> Function:
        """A number, a parameter or a constraint. Most become polynomials, which need no zfit."""
        if id(owner) not in self._functions:
            self._functions[id(owner)] = owner, self._function(owner)
        return self._functions[id(owner)][1]

    def _function(self, owner: Any) -> Function:
        if not (named := self.named(variables := variables_of(owner))):
            return constant(float(np.sum(owner.value()) if hasattr(owner, "value") else owner))
        if isinstance(owner, zfit.Parameter):
            return itself(named[0])
        general = General(self.in_zfit(lambda _: tf.reduce_sum(owner.value()), variables))
        # What follows a scanned parameter may be defined at its positions only.
        return general if any(own is self._scanned for own in variables) else general.simplified()
