"""The signal shapes that the command offers."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from typing import Any

from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._functions import formulae
from .._functions.densities import Normalised
from .._functions.numbers import Function, constant, itself, total
from .._functions.parameters import Parameter
from .._shapes.parametric import Parametric
from .._shapes.shape import Shape
from .arguments.signal import SIGNAL_PARAMETERS

_FORMULAE: dict[str, tuple[Any, str]] = {
    "gauss": (formulae.gauss, "Gauss"),
    "crystalball": (formulae.crystal_ball, "CrystalBall"),
    "doublecb": (formulae.double_crystal_ball, "DoubleCB"),
    "voigt": (formulae.voigt, "Voigt"),
}
_DEFAULTS = {"alpha": 1.5, "n": 3.0, "alpha-right": 1.5, "n-right": 3.0}


def parameter_names(texts: Sequence[str]) -> set[str]:
    """The names in a list whose entries may hold several, with commas between."""
    return {name.replace("_", "-") for text in texts for name in text.split(",")}


def starting_values(arguments: argparse.Namespace, limits: Limits) -> dict[str, Parameter | float]:
    """Each of the signal's parameters, checked; a number where it is fixed."""
    shape = "simulated" if arguments.simulated else arguments.signal
    names = SIGNAL_PARAMETERS.get(shape, ())
    window = None if arguments.window == "auto" else arguments.window
    given = {
        name: getattr(arguments, name.replace("-", "_"))
        for known in SIGNAL_PARAMETERS.values()
        for name in known
    }
    fixed = parameter_names(arguments.fix)
    if foreign := (fixed | {name for name, value in given.items() if value is not None}) - set(
        names
    ):
        raise SemiparamError(
            f"The signal {shape!r} has no parameter {', '.join(sorted(foreign))}; it "
            f"has {', '.join(names) or 'none'}."
        )
    starts: dict[str, Parameter | float] = {}
    for name in names:
        value = _DEFAULTS.get(name) if given[name] is None else given[name]
        if value is None:
            raise SemiparamError(f"The signal {arguments.signal!r} needs --{name}.")
        if name == "mean":
            lower, upper = window or limits
            if not lower < value < upper:
                raise SemiparamError(
                    f"--mean {value:g} lies outside the "
                    f"{'window' if window else 'range'} ({lower:g}, {upper:g})."
                )
        elif name in ("n", "n-right"):
            if not 1 < value < math.inf:
                raise SemiparamError(f"--{name} must exceed 1, not {value:g}.")
            lower, upper = min(1.01, (1 + value) / 2), max(50.0, 2 * value)
        else:
            if not 0 < value < math.inf:
                raise SemiparamError(f"--{name} must be positive, not {value:g}.")
            lower, upper = value / 10, value * 10
        starts[name] = value if name in fixed else Parameter(name, value, lower, upper)
    return starts


def as_function(value: Parameter | float) -> Function:
    """A parameter or a number."""
    return itself(value) if isinstance(value, Parameter) else constant(value)


def build_signal(kind: str, arguments: Sequence[Function], limits: Limits) -> Shape:
    """The shape, given a function for each of its ``SIGNAL_PARAMETERS``."""
    formula, name = _FORMULAE[kind]
    if kind == "voigt":  # the formula's gamma is the half width
        arguments = [*arguments[:2], total(arguments[2:], 0.5)]
    return Parametric(
        Normalised(formulae.Formula(formula, tuple(arguments)), limits), (limits,), name
    )


def signal_label(kind: str) -> str:
    """What results call a peak of this kind."""
    return _FORMULAE[kind][1]
