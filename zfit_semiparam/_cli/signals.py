"""The signal shapes that the command offers."""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._cells.observed import Observed
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._functions import formulae
from .._functions.densities import Normalised
from .._functions.numbers import Function, Polynomial, constant, itself, total
from .._functions.parameters import Parameter
from .._model.declaration import Declaration
from .._shapes.parametric import Parametric
from .._shapes.shape import Shape
from .._shapes.tailed import Tailed
from .arguments.signal import SIGNAL_PARAMETERS
from .inputs import Inputs
from .templates import MovingTemplate, by_mass, moving_templates, samples_of

_FORMULAE: dict[str, tuple[Any, str]] = {
    "gauss": (formulae.gauss, "Gauss"),
    "crystalball": (formulae.crystal_ball, "CrystalBall"),
    "doublecb": (formulae.double_crystal_ball, "DoubleCB"),
    "voigt": (formulae.voigt, "Voigt"),
}
_DEFAULTS = {"alpha": 1.5, "n": 3.0, "alpha-right": 1.5, "n-right": 3.0}
_MOTIONS = ("shift", "smear")


def parameter_names(texts: Sequence[str]) -> set[str]:
    """The names in a list whose entries may hold several, with commas between."""
    return {name.replace("_", "-") for text in texts for name in text.split(",")}


def starting_values(arguments: argparse.Namespace, limits: Limits) -> dict[str, Parameter | float]:
    """Each of the signal's parameters, checked; a number where it is fixed."""
    given = {
        name: getattr(arguments, name.replace("-", "_"))
        for known in (*SIGNAL_PARAMETERS.values(), _MOTIONS)
        for name in known
    }
    shape, masses = "simulated", list(by_mass(arguments.simulated or ()))
    names = ("mean",) * bool(masses) + tuple(own for own in _MOTIONS if given[own] is not None)
    if not arguments.simulated:
        shape, names = arguments.signal, SIGNAL_PARAMETERS[arguments.signal]
    fixed, constrained = parameter_names(arguments.fix), constraint_widths(arguments).keys()
    named = {*fixed, *constrained, *(name for name, value in given.items() if value is not None)}
    if foreign := named - set(names):
        raise SemiparamError(
            f"The signal {shape!r} has no parameter {', '.join(sorted(foreign))}; it "
            f"has {', '.join(names) or 'none'}."
        )
    if both := fixed & constrained:
        raise SemiparamError(f"{', '.join(sorted(both))} cannot be both fixed and constrained.")
    starts: dict[str, Parameter | float] = {}
    for name in names:
        value = _DEFAULTS.get(name) if given[name] is None else given[name]
        if value is None:
            raise SemiparamError(f"The signal {shape!r} needs --{name}.")
        if name == "mean":
            lower, upper = _limits_of_mean(value, arguments.window, limits, masses)
        else:
            lower, upper = _limits_of(name, value, limits)
        starts[name] = value if name in fixed else Parameter(name, value, lower, upper)
    return starts


def _limits_of_mean(value: float, window: Any, limits: Limits, masses: Sequence[float]) -> Limits:
    if masses:
        if not masses[0] <= value <= masses[-1]:
            raise SemiparamError(
                f"mean = {value:g} lies outside the templates, which reach from {masses[0]:g} to "
                f"{masses[-1]:g}."
            )
        return masses[0], masses[-1]
    window = None if window == "auto" else window
    lower, upper = window or limits
    if not lower < value < upper:
        raise SemiparamError(
            f"--mean {value:g} lies outside the "
            f"{'window' if window else 'range'} ({lower:g}, {upper:g})."
        )
    return lower, upper


def _limits_of(name: str, value: float, limits: Limits) -> Limits:
    if name in _MOTIONS:
        length = limits[1] - limits[0]
        lower = -length if name == "shift" else 0.0
        if not lower <= value < length:
            raise SemiparamError(f"--{name} must lie from {lower:g} to {length:g}, not {value:g}.")
        return lower, length
    if name in ("n", "n-right"):
        if not 1 < value < math.inf:
            raise SemiparamError(f"--{name} must exceed 1, not {value:g}.")
        return min(1.01, (1 + value) / 2), max(50.0, 2 * value)
    if not 0 < value < math.inf:
        raise SemiparamError(f"--{name} must be positive, not {value:g}.")
    return value / 10, value * 10


def constraint_widths(arguments: argparse.Namespace) -> dict[str, float]:
    """The uncertainty of each parameter in ``--constrain``."""
    widths = {}
    for name, text in arguments.constrain:
        try:
            width = float(text)
        except ValueError:
            width = math.nan
        if not 0 < width < math.inf:
            raise SemiparamError(f"--constrain {name} needs a positive uncertainty, not {text!r}.")
        widths[name.replace("_", "-")] = width
    return widths


def as_function(value: Parameter | float | Function) -> Function:
    """A parameter or a number; a function is itself."""
    if isinstance(value, Function):
        return value
    return itself(value) if isinstance(value, Parameter) else constant(value)


def build_signal(kind: str, arguments: Sequence[Function], limits: Limits) -> Shape:
    """The shape, given a function for each of its ``SIGNAL_PARAMETERS``."""
    formula, name = _FORMULAE[kind]
    if kind == "voigt":  # the formula's gamma is the half width
        arguments = [*arguments[:2], total(arguments[2:], 0.5)]
    return Parametric(
        Normalised(formulae.Formula(formula, tuple(arguments)), limits), (limits,), name
    )


class Signal:
    """The signal that the arguments describe, made for one channel after another.

    Attributes
    ----------
    constraints
        By name, those of the parameters that the shapes made so far have.
    """

    def __init__(self, arguments: argparse.Namespace, inputs: Inputs) -> None:
        self._arguments, self._inputs = arguments, inputs
        self._shapes: dict[Any, Shape] = {}
        self.label = "" if arguments.simulated else _FORMULAE[arguments.signal][1]
        self.constraints: dict[str, Function] = {}

    @cached_property
    def templates(self) -> dict[str, MovingTemplate]:
        """For each channel, the simulations of a signal that moves."""
        return moving_templates(self._arguments, self._inputs)

    @cached_property
    def _samples(self) -> dict[str, Observed]:
        arguments, role = self._arguments, "simulated signal"
        return samples_of(arguments, self._inputs, arguments.simulated, role, moves=False)

    def shape(
        self, channel: str, own: Declaration, values: Mapping[str, Parameter | float | Function]
    ) -> Shape:
        """With these values. Channels that have the same signal share one shape, and its tails."""
        arguments, inputs = self._arguments, self._inputs
        for name, width in constraint_widths(arguments).items():
            if isinstance(value := values[name], Parameter):
                parabola = np.array([value.start]), 0.0, np.zeros(1), np.array([[width**-2]])
                self.constraints[value.name] = Polynomial((value,), *parabola)
        functions = {name: as_function(value) for name, value in values.items()}
        source: Any = None
        if not arguments.simulated:
            core = build_signal(arguments.signal, list(functions.values()), inputs.limits)
        elif functions:
            source = tuple(self.templates[channel].simulations)
            core = self.templates[channel].shape(own, inputs, functions)
        else:
            core = source = own.simulated(self._samples[channel], inputs.space, arguments.method)
        if arguments.free_tails and arguments.simulated and arguments.method == "kde":
            raise SemiparamError("--free-tails round a simulation needs --method profiled.")
        shape = Tailed(core, inputs.limits) if arguments.free_tails else core
        return self._shapes.setdefault((source, *values.values()), shape)
