"""The signal shapes that the command offers."""

from __future__ import annotations

import argparse
import math
from typing import Any, NamedTuple

from .._exceptions import SemiparamError
from .arguments import SIGNAL_PARAMETERS

_DEFAULTS = {"alpha": 1.5, "n": 3.0, "alpha-right": 1.5, "n-right": 3.0}


class Start(NamedTuple):
    """The arguments of a ``zfit.Parameter``."""

    value: float
    lower: float
    upper: float
    floating: bool


def starting_values(arguments: argparse.Namespace) -> dict[str, Start]:
    """Check the signal's options, before zfit is imported."""
    names = SIGNAL_PARAMETERS[arguments.signal]
    given = {
        name: getattr(arguments, name.replace("-", "_"))
        for shape in SIGNAL_PARAMETERS.values()
        for name in shape
    }
    fixed = {name.replace("_", "-") for text in arguments.fix for name in text.split(",")}
    if foreign := (fixed | {name for name, value in given.items() if value is not None}) - set(
        names
    ):
        raise SemiparamError(
            f"The signal {arguments.signal!r} has no parameter {', '.join(sorted(foreign))}; it "
            f"has {', '.join(names)}."
        )
    starts = {}
    for name in names:
        value = _DEFAULTS.get(name) if given[name] is None else given[name]
        if value is None:
            raise SemiparamError(f"The signal {arguments.signal!r} needs --{name}.")
        if name == "mean":
            lower, upper = arguments.window or arguments.range
            if not lower < value < upper:
                raise SemiparamError(
                    f"--mean {value:g} lies outside the "
                    f"{'window' if arguments.window else 'range'} ({lower:g}, {upper:g})."
                )
        elif name in ("n", "n-right"):
            if not 1 < value < math.inf:
                raise SemiparamError(f"--{name} must exceed 1, not {value:g}.")
            lower, upper = min(1.01, (1 + value) / 2), max(50.0, 2 * value)
        else:
            if not 0 < value < math.inf:
                raise SemiparamError(f"--{name} must be positive, not {value:g}.")
            lower, upper = value / 10, value * 10
        starts[name] = Start(value, lower, upper, name not in fixed)
    return starts


def build_signal(shape: str, starts: dict[str, Start], obs: Any) -> Any:
    """The zfit PDF."""
    import zfit

    params = [
        zfit.Parameter(name, start.value, start.lower, start.upper, floating=start.floating)
        for name, start in starts.items()
    ]
    if shape == "voigt":  # zfit's gamma is the half width
        params[2] = zfit.ComposedParameter(
            "half_gamma", lambda gamma: gamma / 2, params=[params[2]], unpack_params=True
        )
    kinds = {
        "gauss": zfit.pdf.Gauss,
        "crystalball": zfit.pdf.CrystalBall,
        "doublecb": zfit.pdf.DoubleCB,
        "voigt": zfit.pdf.Voigt,
    }
    return kinds[shape](*params, obs=obs)
