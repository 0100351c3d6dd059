"""The signal shapes that the command offers."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .arguments import SIGNAL_PARAMETERS

_DEFAULTS = {"alpha": 1.5, "n": 3.0, "alpha-right": 1.5, "n-right": 3.0}


class Start(NamedTuple):
    """The arguments of a ``zfit.Parameter``."""

    value: float
    lower: float
    upper: float
    floating: bool


def parameter_names(texts: Sequence[str]) -> set[str]:
    """The names in a list whose entries may hold several, with commas between."""
    return {name.replace("_", "-") for text in texts for name in text.split(",")}


def starting_values(arguments: argparse.Namespace, limits: Limits) -> dict[str, Start]:
    """Check the signal's options, before zfit is imported."""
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
    starts = {}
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
        starts[name] = Start(value, lower, upper, name not in fixed)
    return starts


def build_signal(shape: str, params: list[Any], obs: Any, size: Any) -> Any:
    """The zfit PDF, extended if ``size`` is a parameter."""
    import zfit

    if shape == "voigt":  # zfit's gamma is the half width
        params[2] = zfit.ComposedParameter(
            f"half_{params[2].name}", lambda full: full / 2, params=[params[2]], unpack_params=True
        )
    kinds = {
        "gauss": zfit.pdf.Gauss,
        "crystalball": zfit.pdf.CrystalBall,
        "doublecb": zfit.pdf.DoubleCB,
        "voigt": zfit.pdf.Voigt,
    }
    return kinds[shape](*params, obs=obs, extended=size)
