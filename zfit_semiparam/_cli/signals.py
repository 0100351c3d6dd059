"""The signal shapes that the command offers."""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from .._cells.observed import Observed
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._functions.densities import closed_form
from .._functions.formulae import FLAGS, SIGNALS
from .._functions.numbers import Function, constant, itself, total
from .._functions.parameters import Parameter
from .._model.declaration import Declaration
from .._shapes.parametric import Parametric
from .._shapes.shape import Shape
from .._shapes.tailed import Tailed
from .inputs import Inputs
from .templates import MovingTemplate, by_mass, moving_templates, samples_of

_MOTIONS = ("shift", "smear")


def parameter_names(texts: Sequence[str]) -> set[str]:
    """The names in a list whose entries may hold several, with commas between."""
    return {name.replace("_", "-") for text in texts for name in text.split(",")}


def starting_values(arguments: argparse.Namespace, limits: Limits) -> dict[str, Parameter | float]:
    """Each of the signal's parameters, checked; a number where it is fixed."""
    given = {name: getattr(arguments, name.replace("-", "_")) for name in (*FLAGS, *_MOTIONS)}
    shape, masses = "simulated", list(by_mass(arguments.simulated or ()))
    names = ("mean",) * bool(masses) + tuple(name for name in _MOTIONS if given[name] is not None)
    if not arguments.simulated:
        shape, names = arguments.signal, tuple(f.name for f in SIGNALS[arguments.signal].flags)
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
        value = FLAGS[name].default if given[name] is None else given[name]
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
    flag = FLAGS[name]
    if not flag.above < value < math.inf:
        demand = f"exceed {flag.above:g}" if flag.above else "be positive"
        raise SemiparamError(f"--{name} must {demand}, not {value:g}.")
    return flag.limits(value)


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
    """Wrap a parameter or a number as a function; return a function unchanged."""
    if isinstance(value, Function):
        return value
    return itself(value) if isinstance(value, Parameter) else constant(value)


def build_signal(kind: str, arguments: Sequence[Function], limits: Limits) -> Shape:
    """Make the shape that ``--signal`` calls ``kind``, given a function for each of its flags."""
    formula = SIGNALS[kind]
    scaled = [total([f], flag.scale) for f, flag in zip(arguments, formula.flags, strict=True)]
    return Parametric(closed_form(formula, scaled, limits), (limits,), formula.zfit_class)


class Signal:
    """The signal that the arguments describe, made for one channel after another."""

    def __init__(self, arguments: argparse.Namespace, inputs: Inputs) -> None:
        self._arguments, self._inputs = arguments, inputs
        self._shapes: dict[Any, Shape] = {}
        self.label = "" if arguments.simulated else SIGNALS[arguments.signal].zfit_class

    @cached_property
    def templates(self) -> dict[str, MovingTemplate]:
        """For each channel, the simulations of a signal that moves."""
        return moving_templates(self._arguments, self._inputs)

    @cached_property
    def _samples(self) -> dict[str, Observed]:
        arguments, role = self._arguments, "simulated signal"
        return samples_of(arguments, self._inputs, arguments.simulated, role, moves=False)

    def shape(
        self,
        channel: str,
        declaration: Declaration,
        values: Mapping[str, Parameter | float | Function],
    ) -> Shape:
        """Make a channel's signal shape. Channels with equal ones share it, and its tails."""
        arguments, inputs = self._arguments, self._inputs
        for name, width in constraint_widths(arguments).items():
            if isinstance(value := values[name], Parameter):
                declaration.constrain(value, width)
        functions = {name: as_function(value) for name, value in values.items()}
        source: Any = None
        if not arguments.simulated:
            core = build_signal(arguments.signal, list(functions.values()), inputs.limits)
        elif functions:
            source = tuple(self.templates[channel].simulations)
            core = self.templates[channel].shape(declaration, inputs, functions)
        else:
            sample = self._samples[channel]
            core = source = declaration.simulated(sample, inputs.space, arguments.method)
        if arguments.free_tails and arguments.simulated and arguments.method == "kde":
            raise SemiparamError("--free-tails round a simulation needs --method profiled.")
        shape = Tailed(core, inputs.limits) if arguments.free_tails else core
        return self._shapes.setdefault((source, *values.values()), shape)
