"""From the command's samples and options to channels."""

from __future__ import annotations

import argparse
import math
import os
import tempfile
from typing import Any, NamedTuple

from .._exceptions import SemiparamError
from .inputs import Inputs, read_simulated
from .signals import build_signal, parameter_names, starting_values

OPTIONS = ("method", "window", "bandwidth", "adaptive", "tails", "transfer", "safeguard")


class Setup(NamedTuple):
    """What is to be fitted."""

    channels: list[Any]
    shared: dict[str, Any]
    """The zfit parameters that all channels have in common, by name."""


def import_zfit_quietly() -> Any:
    """TensorFlow greets from C++, before any setting can reach it, so stderr itself is diverted."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")
    stderr = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            import zfit

            zfit.z.constant(0.0)  # the search for a GPU waits for the first tensor
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
    return zfit


def set_up(arguments: argparse.Namespace, inputs: Inputs) -> Setup:
    """A `Channel` for each category. Whatever can be checked without zfit is checked first."""
    starts = starting_values(arguments, inputs.limits)
    separate = parameter_names(arguments.separate)
    if foreign := separate - starts.keys():
        raise SemiparamError(f"--separate: the signal has no {', '.join(sorted(foreign))}.")
    if (separate or arguments.shares) and not arguments.category:
        raise SemiparamError("--separate and --shares need --category.")
    shares = shares_of(arguments, list(inputs.data))
    simulated = read_simulated(arguments, inputs.limits) if arguments.simulated else {}
    if simulated and (missing := inputs.data.keys() - simulated.keys()):
        raise SemiparamError(f"The simulated signal has no event in {', '.join(sorted(missing))}.")

    zfit = import_zfit_quietly()
    from .. import Channel

    def parameter(name: str, suffix: str = "") -> Any:
        value, lower, upper, floating = starts[name]
        return zfit.Parameter(name + suffix, value, lower, upper, floating=floating)

    obs = zfit.Space(inputs.observable, *inputs.limits)
    shared = {name: parameter(name) for name in starts if name not in separate}
    if shares:
        shared["signal_yield"] = zfit.Parameter("signal_yield", 1.0)
    options = {name: getattr(arguments, name) for name in (*OPTIONS, "leakage")}
    channels = []
    for name, data in inputs.data.items():
        if simulated:
            signal = simulated[name]
        else:
            params = [shared[n] if n in shared else parameter(n, f"_{name}") for n in starts]
            size = share_of(shared["signal_yield"], shares[name], name) if shares else None
            signal = build_signal(arguments.signal, params, obs, size)
        control = inputs.controls.get(name)
        channels.append(Channel(data, signal, control, name=name or None, obs=obs, **options))
    return Setup(channels, shared)


def shares_of(arguments: argparse.Namespace, names: list[str]) -> dict[str, float]:
    """Each category's share of the signal; empty if each has a yield of its own."""
    if not (shares := arguments.shares):
        return {}
    if arguments.simulated:
        raise SemiparamError("--shares needs a parametric signal, not --simulated.")
    if len(shares) != len(names) or not all(0 < share < math.inf for share in shares):
        raise SemiparamError(f"--shares needs a positive number for each of {', '.join(names)}.")
    return {name: share / sum(shares) for name, share in zip(names, shares, strict=True)}


def share_of(total: Any, share: float, name: str) -> Any:
    """A category's yield, as a composed parameter."""
    import zfit

    return zfit.ComposedParameter(
        f"signal_yield_{name}", lambda size: share * size, params=[total], unpack_params=True
    )
