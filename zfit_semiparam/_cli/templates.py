"""The shapes that the command takes from simulation."""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._cells.observed import Observed
from .._exceptions import SemiparamError
from .._functions.numbers import Function
from .._model.declaration import Declaration
from .._shapes.shape import Shape
from .._shapes.simulation import Simulation
from .._shapes.template import Series
from .inputs import Inputs, for_each, read_simulated


def by_mass(texts: Sequence[str]) -> dict[float, list[str]]:
    """The sources of words like ``MASS=SOURCE``, by ascending mass; empty if none has a mass."""
    sources: dict[float, list[str]] = {}
    for text in texts:
        mass, _, source = text.partition("=")
        try:
            if source and math.isfinite(float(mass)):
                sources.setdefault(float(mass), []).append(source)
        except ValueError:  # a path with an equals sign in it
            continue
    if sources and (len(sources) < 2 or sum(map(len, sources.values())) < len(texts)):
        raise SemiparamError(
            "--simulated takes either plain sources, or MASS=SOURCE for two or more masses."
        )
    return dict(sorted(sources.items()))


def samples_of(
    arguments: argparse.Namespace, inputs: Inputs, places: list[str], role: str, *, moves: bool
) -> dict[str, Observed]:
    """A simulated sample for each channel."""
    samples = read_simulated(arguments, places, role, inputs.limits, moves=moves)
    if missing := inputs.data.keys() - (samples := for_each(inputs.data, samples)).keys():
        raise SemiparamError(f"The {role} has no event in {', '.join(sorted(missing))}.")
    return samples


class MovingTemplate(NamedTuple):
    """One channel's simulations, fitted."""

    simulations: list[Simulation]
    series: Series | None

    def shape(
        self, declaration: Declaration, inputs: Inputs, motion: Mapping[str, Function]
    ) -> Shape:
        """Make the shape, given a function for any of ``shift``, ``smear`` and ``mean``."""
        named = {"over" if name == "mean" else name: value for name, value in motion.items()}
        return declaration.template(self.simulations, inputs.limits, self.series, **named)

    def positions(self, lower: float, upper: float) -> np.ndarray:
        """Masses from ``lower`` to ``upper``, two to a width."""
        assert self.series is not None
        masses = np.linspace(lower, upper, 1000)
        centres, widths = self.series.place(masses).T
        # The second term keeps masses apart at which only the shape changes.
        steps = np.append(0.0, np.cumsum(2 * np.abs(np.diff(centres)) / widths[1:] + 1e-3))
        return np.interp(np.linspace(0, steps[-1], math.ceil(steps[-1]) + 1), steps, masses)


def moving_templates(arguments: argparse.Namespace, inputs: Inputs) -> dict[str, MovingTemplate]:
    """For each channel, the signal that shifts, smears or slides from mass to mass."""
    if arguments.method == "kde":
        raise SemiparamError("--shift, --smear and several masses need --method profiled.")
    masses = by_mass(arguments.simulated)
    by_channel: dict[str, dict[float, Simulation]] = {name: {} for name in inputs.data}
    for mass, places in (masses or {0.0: arguments.simulated}).items():
        role = "simulated signal" + f" at {mass:g}" * bool(masses)
        samples = samples_of(arguments, inputs, places, role, moves=True)
        fitted = {
            sample: Simulation.of(sample, inputs.limits, role, moves=True)
            for sample in dict.fromkeys(samples[name] for name in inputs.data)
        }
        for name, simulations in by_channel.items():
            simulations[mass] = fitted[samples[name]]
    return {
        name: MovingTemplate(list(found.values()), Series.of("mean", found) if masses else None)
        for name, found in by_channel.items()
    }


def fixed_shapes(
    arguments: argparse.Namespace,
    inputs: Inputs,
    declaration: Declaration,
    places: list[str],
    role: str,
) -> dict[str, Shape]:
    """For each channel, the shape of a simulation as it is."""
    samples = samples_of(arguments, inputs, places, role, moves=False)
    return {
        name: declaration.simulated(samples[name], inputs.space, arguments.method)
        for name in inputs.data
    }
