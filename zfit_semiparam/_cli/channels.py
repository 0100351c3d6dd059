"""From the command's samples and options to a model."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from .._cells.observed import require_data
from .._cells.samples import Samples
from .._exceptions import SemiparamError, warn
from .._functions.numbers import Function, constant, itself
from .._functions.parameters import Parameter
from .._model.channel import Channel, Component
from .._model.declaration import Declaration
from .._model.model import Model
from .._shapes.options import Options
from .._shapes.shape import Shape
from .inputs import Inputs
from .signals import Signal, parameter_names, starting_values
from .templates import fixed_shapes

_OPTIONS = ("method", "window", "bandwidth", "adaptive", "tails", "transfer", "safeguard")


def model_of_fit(arguments: argparse.Namespace, inputs: Inputs) -> tuple[Model, Samples]:
    """Build a channel for each category, with the signal that the arguments describe."""
    starts = starting_values(arguments, inputs.limits)
    separate = parameter_names(arguments.separate)
    if foreign := separate - starts.keys():
        raise SemiparamError(f"--separate: the signal has no {', '.join(sorted(foreign))}.")
    if (separate or arguments.shares) and "" in inputs.data:
        raise SemiparamError("--separate and --shares need --category.")

    def values(channel: str) -> dict[str, Parameter | float]:
        return {
            name: replace(start, name=f"{name}_{channel}")
            if name in separate and isinstance(start, Parameter)
            else start
            for name, start in starts.items()
        }

    return model_of(arguments, inputs, Signal(arguments, inputs), values, {})


def model_of(
    arguments: argparse.Namespace,
    inputs: Inputs,
    signal: Signal,
    values: Callable[[str], Mapping[str, Parameter | float | Function]],
    peaks: Mapping[str, Shape],
) -> tuple[Model, Samples]:
    """Build a channel for each category. ``values`` gives its signal's parameters by its name."""
    is_simulated = arguments.simulated or arguments.known_simulated or arguments.base
    if arguments.simulated_weights and not is_simulated:
        warn("--simulated-weights has no effect without --simulated.")
    if arguments.base and arguments.method != "profiled":
        raise SemiparamError("--base is corrected by a floating shape: use --method profiled.")
    if not 0 <= arguments.leakage < math.inf:
        raise SemiparamError(f"leakage must be a number from zero up, not {arguments.leakage!r}.")
    declaration, space, channels = Declaration(), inputs.space, []
    options = Options(**{name: getattr(arguments, name) for name in _OPTIONS})
    recipe = options.recipe(space.box, has_control=bool(inputs.controls))
    shares = _shares(arguments.shares, list(inputs.data))
    known = {name: dict.fromkeys(inputs.data, shape) for name, shape in peaks.items()}
    for label in dict(arguments.known_simulated):
        places = [place for name, place in arguments.known_simulated if name == label]
        known[label] = fixed_shapes(arguments, inputs, declaration, places, f"component {label!r}")
    bases = arguments.base and fixed_shapes(arguments, inputs, declaration, arguments.base, "base")
    for name, data in inputs.data.items():
        require_data(data)
        declaration.add_data(name, data)
        if (control := inputs.controls[name] if inputs.controls else None) is not None:
            recipe.check(control, space.obs)
        background = declaration.estimated(recipe, control, bases[name] if bases else None)
        events = shares.get(name) or itself(declaration.default_yield(name, "signal", "signal"))
        shape = signal.shape(name, declaration, values(name))
        components = (
            Component("signal", "signal", shape, events, signal.label),
            *(declaration.component(name, key, "known", known[key][name]) for key in known),
            declaration.component(name, "background", "background", background),
        )
        leakage = constant(arguments.leakage) if arguments.leakage else None
        channels.append(Channel(name, space, components, leakage))
    return declaration.model(channels), declaration.samples


def _shares(shares: list[float] | None, names: list[str]) -> dict[str, Function]:
    """Each category's share of one signal yield; empty if each has a yield of its own."""
    if not shares:
        return {}
    if len(shares) != len(names) or not all(0 < share < math.inf for share in shares):
        raise SemiparamError(f"--shares needs a positive number for each of {', '.join(names)}.")
    size = Parameter("signal_yield", 1.0)
    return {n: itself(size, share / sum(shares)) for n, share in zip(names, shares, strict=True)}
