"""``zfit-semiparam scan``."""

from __future__ import annotations

import argparse
import math
from typing import Any

import numpy as np

from .._cells.samples import Samples
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._functions.numbers import constant, itself
from .._functions.parameters import Parameter
from .._limits import require_size
from .._model.model import Model
from .._report.scan import scan_of
from .._search.moving import Moving
from .channels import model_of
from .fit import print_and_save
from .inputs import Inputs, has_control, read_inputs
from .outputs import require_writable, save_json, save_plot, use_style
from .signals import Signal, build_signal, constraint_widths, starting_values
from .templates import by_mass

_MARGIN = 4.0  # widths between a limit of the range and the nearest position
_MOST_POINTS = 5000


def run(arguments: argparse.Namespace) -> int:
    """Read, scan, print and save."""
    _check(arguments)
    use_style(arguments.style)
    inputs = read_inputs(arguments)
    signal = Signal(arguments, inputs)
    if arguments.simulated:
        values = _between_templates(arguments, signal)
    else:
        values = _positions(arguments, inputs.limits)
    model, samples = _model(arguments, inputs, signal, values[0])
    moving = Moving(model, "mean", arguments.label or inputs.observable)
    options = {name: getattr(arguments, name) for name in ("blind", "cl", "workers")}
    result = scan_of(moving, samples, values, **options)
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
        if arguments.hepdata:
            result.to_hepdata(arguments.hepdata)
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
    if arguments.simulated:
        if widths or not by_mass(arguments.simulated):
            raise SemiparamError(
                "A scan takes --simulated MASS=SOURCE for two or more masses, and then no width."
            )
    elif len(widths) != 1 or not 0 < widths[0] < math.inf:
        raise SemiparamError("Give one positive --width or --relative-width, or --simulated.")
    moving = {"mean", "width"} if arguments.relative_width else {"mean"}
    if held := moving & constraint_widths(arguments).keys():
        raise SemiparamError(f"--constrain {min(held)}: that follows the scan.")
    require_size("scan positions", arguments.points or 1)
    if arguments.blind and arguments.global_toys:
        raise SemiparamError("--blind excludes --global-toys, which looks at the largest excess.")
    if arguments.shares and not arguments.category:
        raise SemiparamError("--shares needs --category.")
    require_writable(arguments.plot, arguments.json, folder=arguments.hepdata)


def _positions(arguments: argparse.Namespace, limits: Limits) -> np.ndarray:
    """Return positions that are even in the observable or, for a relative width, its logarithm."""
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


def _between_templates(arguments: argparse.Namespace, signal: Signal) -> np.ndarray:
    """Return the positions, by default from the first simulated mass to the last."""
    template = next(iter(signal.templates.values()))
    assert template.series is not None
    lower, upper = arguments.positions or template.series.values[[0, -1]]
    if not lower <= upper:
        raise SemiparamError(f"--positions needs LO <= HI, not {lower:g} {upper:g}.")
    template.series.require(lower)
    template.series.require(upper)
    if arguments.points:
        return np.linspace(lower, upper, arguments.points)
    return np.unique(template.positions(lower, upper))


def _values(arguments: argparse.Namespace, limits: Limits, **given: Any) -> dict[str, Any]:
    """The checked values of a peak's parameters, of which only the constrained ones float."""
    flags = argparse.Namespace(**{**vars(arguments), "fix": [], "window": None, **given})
    starts, held = starting_values(flags, limits).items(), constraint_widths(flags)
    return {
        name: start if name in held else getattr(start, "start", start) for name, start in starts
    }


def _model(
    arguments: argparse.Namespace, inputs: Inputs, signal: Signal, first: float
) -> tuple[Model, Samples]:
    """The signal follows the parameter ``mean``."""
    relative, limits, known = arguments.relative_width, inputs.limits, {}
    formula: dict[str, Any] = dict.fromkeys(("simulated", "shift", "smear")) | {"constrain": []}
    for mean, width in arguments.known:
        if not limits[0] < mean < limits[1]:
            raise SemiparamError(f"--known {mean:g} lies outside the range {limits}.")
        shape_values = _values(arguments, limits, mean=mean, width=width, **formula).values()
        known[f"peak at {mean:g}"] = build_signal(
            arguments.signal, [*map(constant, shape_values)], limits
        )
    width = relative * first if relative else arguments.width
    values, mass = _values(arguments, limits, mean=first, width=width), Parameter("mean", first)
    values |= {"mean": itself(mass), **({"width": itself(mass, relative)} if relative else {})}
    return model_of(arguments, inputs, signal, lambda _: values, known)
