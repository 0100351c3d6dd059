"""A user's parameters, yields and constraints as functions of named parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._exceptions import SemiparamError
from .._functions.densities import External, normal_term
from .._functions.numbers import NOWHERE, Function, General, constant, itself
from .._functions.parameters import Parameter
from .._functions.program import NumpyProgram
from .._functions.splines import SplinePenalty
from .compiled import TensorFlowFunction, independent_parameters
from .floating import ControlConstraint
from .stand_ins import stand_in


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
        The zfit parameters that float, by name.
    fixed
        The fixed zfit parameters, by identity, each with its value when it was met.
    """

    def __init__(self, scanned: Any = None, *, all_fixed: bool = False) -> None:
        self._scanned, self._all_fixed = scanned, all_fixed
        self.floating: dict[str, Any] = {}
        self.fixed: dict[int, tuple[Any, float]] = {}
        self._parameters: dict[int, Parameter] = {}
        self._functions: dict[int, tuple[Any, Function]] = {}

    def named(self, variables: Sequence[Any]) -> list[Parameter]:
        """Return a named parameter for each of these variables that floats."""
        return [named for variable in variables if (named := self._parameter(variable))]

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

    def external(
        self,
        compute: Callable[[Any], Any],
        variables: Sequence[Any],
        points: np.ndarray,
        composed: Any = None,
    ) -> External:
        """Return what zfit computes from these variables, in NumPy if `stand_in` finds a way."""
        named = self.named(variables)
        params, arguments = [self.floating[p.name] for p in named], tuple(map(itself, named))
        function = stand_in(compute, params, named, points, composed) or TensorFlowFunction(
            compute, variables, params, points.shape[1]
        )
        return External(function, arguments, is_zfit=not isinstance(function, NumpyProgram))

    def function(self, owner: Any) -> Function:
        """Translate a number, a parameter or a constraint into a function, once."""
        if id(owner) not in self._functions:
            self._functions[id(owner)] = owner, self._function(owner)
        return self._functions[id(owner)][1]

    def _function(self, owner: Any) -> Function:
        if not (named := self.named(variables := variables_of(owner))):
            return constant(float(np.sum(owner.value()) if hasattr(owner, "value") else owner))
        if isinstance(owner, zfit.Parameter):
            return itself(named[0])
        if isinstance(owner, ControlConstraint):
            coefficients = tuple(map(self.function, owner.params.values()))
            return General(SplinePenalty(owner._pdf._shape, coefficients))
        if type(owner) is zfit.constraint.GaussianConstraint:  # zfit takes 0.1 s for one value
            root = np.linalg.cholesky(np.atleast_2d(owner.covariance))
            term = partial(normal_term, np.array([*map(float, owner.observation)]), root)
            general = General(External(term, tuple(map(self.function, owner._ordered_params))))
        else:
            composed = owner if isinstance(owner, zfit.ComposedParameter) else None
            general = General(
                self.external(lambda _: tf.reduce_sum(owner.value()), variables, NOWHERE, composed)
            )
        # What follows a scanned parameter may be defined at its positions only.
        return general if any(v is self._scanned for v in variables) else general.simplified()
