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
from .._shapes.estimated import Estimated
from .._shapes.options import Options
from .._shapes.shape import Shape
from .inputs import Inputs, for_each, read_simulated
from .signals import as_function, build_signal, parameter_names, signal_label, starting_values

_OPTIONS = ("method", "window", "bandwidth", "adaptive", "tails", "transfer", "safeguard")


def model_of_fit(arguments: argparse.Namespace, inputs: Inputs) -> tuple[Model, Samples]:
    """A channel for each category, with the signal that the arguments describe."""
    starts = starting_values(arguments, inputs.limits)
    separate = parameter_names(arguments.separate)
    if foreign := separate - starts.keys():
        raise SemiparamError(f"--separate: the signal has no {', '.join(sorted(foreign))}.")
    if (separate or arguments.shares) and "" in inputs.data:
        raise SemiparamError("--separate and --shares need --category.")
    if arguments.shares and arguments.simulated:
        raise SemiparamError("--shares needs a parametric signal, not --simulated.")
    if arguments.simulated_weights and not arguments.simulated:
        warn("--simulated-weights has no effect without --simulated.")
    simulated = read_simulated(arguments, inputs.limits) if arguments.simulated else {}
    simulated = for_each(inputs.data, simulated)
    if simulated and (missing := inputs.data.keys() - simulated.keys()):
        raise SemiparamError(f"The simulated signal has no event in {', '.join(sorted(missing))}.")

    def signal(channel: str, declaration: Declaration) -> Shape:
        if simulated:
            return declaration.simulated(simulated[channel], inputs.space, arguments.method)
        own = (
            replace(start, name=f"{name}_{channel}")
            if name in separate and isinstance(start, Parameter)
            else start
            for name, start in starts.items()
        )
        return build_signal(arguments.signal, list(map(as_function, own)), inputs.limits)

    return model_of(
        arguments, inputs, signal, {}, "" if simulated else signal_label(arguments.signal)
    )


def model_of(
    arguments: argparse.Namespace,
    inputs: Inputs,
    signal: Callable[[str, Declaration], Shape],
    known: Mapping[str, Shape],
    label: str = "",
) -> tuple[Model, Samples]:
    """A channel for each category, with the signal that is made for its name."""
    if not 0 <= arguments.leakage < math.inf:
        raise SemiparamError(f"leakage must be a number from zero up, not {arguments.leakage!r}.")
    declaration, space, channels = Declaration(), inputs.space, []
    options = Options(**{name: getattr(arguments, name) for name in _OPTIONS})
    recipe = options.recipe(space.box, has_control=bool(inputs.controls))
    shares = _shares(arguments.shares, list(inputs.data))
    for name, data in inputs.data.items():
        require_data(data)
        declaration.add_data(name, data)
        background: Shape = Estimated(recipe)
        if inputs.controls:
            recipe.check(inputs.controls[name], space.obs)
            background = declaration.estimated(recipe, inputs.controls[name])
        events = shares.get(name) or itself(declaration.free_yield("signal_yield", name))
        components = [Component("signal", "signal", signal(name, declaration), events, label)]
        for own, shape in known.items():
            events = itself(declaration.free_yield(f"{own}_yield", name))
            components.append(Component(own, "known", shape, events))
        events = itself(declaration.free_yield("background_yield", name))
        components.append(Component("background", "background", background, events))
        leakage = constant(arguments.leakage) if arguments.leakage else None
        channels.append(Channel(name, space, tuple(components), leakage))
    return declaration.model(channels), declaration.samples


def _shares(shares: list[float] | None, names: list[str]) -> dict[str, Function]:
    """Each category's share of one signal yield; empty if each has a yield of its own."""
    if not shares:
        return {}
    if len(shares) != len(names) or not all(0 < share < math.inf for share in shares):
        raise SemiparamError(f"--shares needs a positive number for each of {', '.join(names)}.")
    size = Parameter("signal_yield", 1.0)
    return {n: itself(size, share / sum(shares)) for n, share in zip(names, shares, strict=True)}
