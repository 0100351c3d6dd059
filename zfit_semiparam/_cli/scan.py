"""``zfit-semiparam scan``."""

from __future__ import annotations

import argparse
import math
from typing import Any

import numpy as np

from .._cells.samples import Samples
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._functions.numbers import Function, constant, itself
from .._functions.parameters import Parameter
from .._model.model import Model
from .._report.host import Host
from .._report.scan import scan_of
from .._search.moving import Moving
from .channels import model_of
from .fit import print_and_save
from .inputs import Inputs, has_control, read_inputs
from .outputs import require_writable, save_json, save_plot, use_style
from .signals import build_signal, starting_values

_MARGIN = 4.0  # widths between a limit of the range and the nearest position
_MOST_POINTS = 5000


def run(arguments: argparse.Namespace) -> int:
    """Read, scan, print and save."""
    _check(arguments)
    use_style(arguments.style)
    inputs = read_inputs(arguments)
    values = _positions(arguments, inputs.limits)
    model, samples = _model(arguments, inputs, values[0])
    moving = Moving(model, "mean", arguments.label or inputs.observable)
    options = {name: getattr(arguments, name) for name in ("blind", "cl", "workers")}
    result = scan_of(moving, samples, values, Host(), **options)
    running = {"seed": arguments.seed, "workers": arguments.workers}
    further: dict[str, Any] = {}
    try:
        if not result.valid.any():
            print(result)
            return 1
        if arguments.plot:
            save_plot(arguments.plot, result.plot(log=arguments.log or None))
        if not arguments.blind:
            result.global_significance(arguments.global_toys, **running)
        print(result)
        if arguments.bias_study:
            study = result.bias_study(n_toys=arguments.bias_study, **running)
            print_and_save("bias_study", study, arguments.plot, further)
    finally:  # a late error or Ctrl-C must not cost what has been computed
        save_json(arguments.json, {**result.to_dict(), **further})
    return 0


def _check(arguments: argparse.Namespace) -> None:
    if has_control(arguments) and arguments.window is not None:
        raise SemiparamError("Give a control sample or a --window, not both.")
    widths = [width for width in (arguments.width, arguments.relative_width) if width is not None]
    if len(widths) != 1 or not 0 < widths[0] < math.inf:
        raise SemiparamError("Give one positive --width or --relative-width.")
    if arguments.blind and arguments.global_toys:
        raise SemiparamError("--blind excludes --global-toys, which looks at the largest excess.")
    if arguments.shares and not arguments.category:
        raise SemiparamError("--shares needs --category.")
    require_writable(arguments.plot, arguments.json)


def _positions(arguments: argparse.Namespace, limits: Limits) -> np.ndarray:
    """Even in the observable or, for a relative width, in its logarithm."""
    relative = arguments.relative_width
    if arguments.positions:
        lower, upper = arguments.positions
    elif relative:
        lower = limits[0] / max(1 - _MARGIN * relative, 1e-9)
        upper = limits[1] / (1 + _MARGIN * relative)
    else:
        lower, upper = limits[0] + _MARGIN * arguments.width, limits[1] - _MARGIN * arguments.width
    if not limits[0] < lower <= upper < limits[1] or (relative and lower <= 0):
        raise SemiparamError(
            f"The positions from {lower:g} to {upper:g} must ascend within the range {limits}"
            f"{', above zero' if relative else ''}; give --positions LO HI."
        )
    widths = math.log(upper / lower) / relative if relative else (upper - lower) / arguments.width
    if not arguments.points and 2 * widths > _MOST_POINTS:
        raise SemiparamError(
            f"Two positions to a width would be {2 * widths:.0f}; give --points or --positions."
        )
    count = arguments.points or math.ceil(2 * widths - 1e-9) + 1
    return (np.geomspace if relative else np.linspace)(lower, upper, count)


def _shape(
    arguments: argparse.Namespace, mean: float, width: float, limits: Limits
) -> list[Function]:
    """The checked values of a peak's parameters, the mean and the width first."""
    peak = {"mean": mean, "width": width, "fix": [], "simulated": None, "window": None}
    starts = starting_values(argparse.Namespace(**{**vars(arguments), **peak}), limits)
    return [constant(own.start if isinstance(own, Parameter) else own) for own in starts.values()]


def _model(arguments: argparse.Namespace, inputs: Inputs, first: float) -> tuple[Model, Samples]:
    """The signal follows the parameter ``mean``."""
    relative, limits, kind = arguments.relative_width, inputs.limits, arguments.signal
    _, width, *tails = _shape(arguments, first, arguments.width or relative * first, limits)
    if outside := [mean for mean, _ in arguments.known if not limits[0] < mean < limits[1]]:
        raise SemiparamError(f"--known {outside[0]:g} lies outside the range {limits}.")
    known = {
        f"peak at {mean:g}": build_signal(kind, _shape(arguments, mean, own, limits), limits)
        for mean, own in arguments.known
    }
    mass = Parameter("mean", first)
    width = itself(mass, relative) if relative else width
    signal = build_signal(kind, [itself(mass), width, *tails], limits)
    return model_of(arguments, inputs, lambda *_: signal, known)
