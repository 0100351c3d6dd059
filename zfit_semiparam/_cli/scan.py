"""``zfit-semiparam scan``."""

from __future__ import annotations

import argparse
import math
from typing import Any

import numpy as np

from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .channels import OPTIONS, import_zfit_quietly, share_of, shares_of
from .fit import print_and_save
from .inputs import Inputs, has_control, read_inputs
from .outputs import require_writable, save_json, save_plot, use_style
from .signals import build_signal, starting_values

_MARGIN = 4.0  # widths between a limit of the range and the nearest position
_MOST_POINTS = 5000


def run(arguments: argparse.Namespace) -> int:
    """Read, scan, print and save. Whatever can be checked without zfit is checked first."""
    _check(arguments)
    use_style(arguments.style)
    inputs = read_inputs(arguments)
    values = _positions(arguments, inputs.limits)
    channels, mass = _channels(arguments, inputs, values[0])
    from .. import scan

    options = {name: getattr(arguments, name) for name in ("blind", "cl", "workers")}
    result = scan(channels, over=mass, values=values, **options)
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


def _shape(arguments: argparse.Namespace, mean: float, width: float, limits: Limits) -> list[Any]:
    """The checked values of a peak's parameters, the mean and the width first."""
    peak = {"mean": mean, "width": width, "fix": [], "simulated": None, "window": None}
    starts = starting_values(argparse.Namespace(**{**vars(arguments), **peak}), limits)
    return [start.value for start in starts.values()]


def _channels(arguments: argparse.Namespace, inputs: Inputs, first: float) -> tuple[list[Any], Any]:
    """A `Channel` for each category, and the parameter that moves their signals."""
    relative, limits = arguments.relative_width, inputs.limits
    _, width, *tails = _shape(arguments, first, arguments.width or relative * first, limits)
    if outside := [mean for mean, _ in arguments.known if not limits[0] < mean < limits[1]]:
        raise SemiparamError(f"--known {outside[0]:g} lies outside the range {limits}.")
    known = [_shape(arguments, mean, own, limits) for mean, own in arguments.known]
    shares = shares_of(
        argparse.Namespace(shares=arguments.shares, simulated=None), list(inputs.data)
    )

    zfit = import_zfit_quietly()
    from .. import Channel

    obs = zfit.Space(inputs.observable, *limits)
    mass = zfit.Parameter("mean", first, label=arguments.label or inputs.observable)
    if relative:
        width = zfit.ComposedParameter("width", lambda m: relative * m, params=[mass])
    total = zfit.Parameter("signal_yield", 1.0)

    def peak(params: list[Any], size: Any = None) -> Any:
        fixed = [
            zfit.Parameter(f"shape_{i}", own, floating=False) if isinstance(own, float) else own
            for i, own in enumerate(params)
        ]
        return build_signal(arguments.signal, fixed, obs, size)

    options = {name: getattr(arguments, name) for name in (*OPTIONS, "leakage")}
    if not inputs.controls and options["window"] is None:
        options["window"] = "auto"
    channels = []
    for name, data in inputs.data.items():
        size = share_of(total, shares[name], name) if shares else None
        signals = [peak([mass, width, *tails], size), *map(peak, known)]
        control = inputs.controls.get(name)
        channels.append(Channel(data, signals, control, name=name or None, obs=obs, **options))
    return channels, mass
