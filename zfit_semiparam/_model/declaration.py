"""The builder of models, which zfit's objects and the command's flags both go through."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._background.recipe import Recipe
from .._cells.bins import Bins
from .._cells.observed import Observed, require_known
from .._cells.samples import Samples
from .._cells.space import Space
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._functions.numbers import Function, Polynomial, itself
from .._functions.parameters import Parameter
from .._shapes.estimated import Estimated
from .._shapes.options import Options
from .._shapes.shape import Shape
from .._shapes.simulation import Simulation
from .._shapes.template import Series, Template
from .channel import Channel, Component, Role, data_name
from .digest import digest
from .model import Model


class Declaration:
    """Gathers a model's samples, shapes, yields and constraints, and then makes the model.

    It names the parameters that nobody gave, avoiding those ``taken``, and sees to it that no
    sample is counted twice.
    """

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._samples: dict[str, Observed] = {}
        self._alike: dict[tuple[float, ...], list[str]] = {}
        self._estimated: dict[str, list[Estimated]] = {}
        self._templates: dict[str, Shape] = {}
        self._constraints: dict[str, Function] = {}

    @property
    def samples(self) -> Samples:
        """The data, controls and simulations that were added."""
        return Samples(self._samples)

    def sample(self, name: str) -> Observed:
        """Return the sample that was added under this name."""
        return self._samples[name]

    def add_data(self, channel: str, data: Observed) -> None:
        """Add the data of the channel with this name."""
        require_known(data)
        self._samples[data_name(channel)] = data

    def add_sample(self, sample: Observed) -> str:
        """Add a control or a simulation, and return its name; equal samples get the same one."""
        content = sample.counts if isinstance(sample, Bins) else sample.points
        alike = self._alike.setdefault((sample.total, *content.ravel()[:3].tolist()), [])
        for name in alike:
            if self._samples[name] is sample or digest(self._samples[name]) == digest(sample):
                return name
        alike.append(name := f"sample {len(self._samples)}")
        self._samples[name] = sample
        return name

    def estimated(
        self, recipe: Recipe, sample: Observed | None, base: Shape | None = None
    ) -> Shape:
        """Make the shape that is learnt from a sample, or without one from the channel's data.

        It is one object, however often that sample is given.
        """
        if sample is None:
            return Estimated(recipe, None, base)
        shape = Estimated(recipe, name := self.add_sample(sample), base)
        earlier = self._estimated.setdefault(name, [])
        if not (same := [other for other in earlier if digest(other) == digest(shape)]):
            earlier.append(shape)
        return (*same, shape)[0]

    def simulated(self, sample: Observed, space: Space, method: str) -> Shape:
        """Make the shape of a simulated signal, known component or base."""
        if method == "profiled" and space.n_obs == 1:
            name = self.add_sample(sample)
            if name not in self._templates:
                (limits,) = space.box
                simulation = Simulation.of(self._samples[name], limits, "simulation", moves=False)
                self._templates[name] = self.template([simulation], limits)
            return self._templates[name]
        recipe = Options(method).recipe(space.box, has_control=True)
        recipe.check(sample, space.obs)
        return self.estimated(recipe, sample)

    def template(
        self,
        simulations: Sequence[Simulation],
        limits: Limits,
        series: Series | None = None,
        **motion: Any,
    ) -> Shape:
        """Make the shape of these simulations, with any ``shift``, ``smear`` and ``over``."""
        names = tuple(self.add_sample(simulation.observed) for simulation in simulations)
        # An equal sample may have been added before, and a fit knows its samples by identity.
        pairs = zip(simulations, map(self._samples.__getitem__, names), strict=True)
        unified = tuple(s if s.observed is same else replace(s, observed=same) for s, same in pairs)
        return Template(unified, names, limits, series=series, **motion)

    def free_yield(self, stem: str, channel: str) -> Parameter:
        """Make a new parameter for a component that has no yield."""
        name = re.sub(r"[^A-Za-z0-9]", "_", f"{stem}_{channel}" if channel else stem)
        name = next(n for i in itertools.count() if (n := name + "_" * i) not in self._taken)
        self._taken.add(name)
        return Parameter(name, 1.0)

    def default_yield(self, channel: str, name: str, role: Role, number: int = 0) -> Parameter:
        """Make the free yield of a component; ``number`` tells a channel's signals apart."""
        stem = f"{name if role == 'known' else role}_yield"
        return self.free_yield(f"{stem}_{number}" if number else stem, channel)

    def component(self, channel: str, name: str, role: Role, shape: Shape) -> Component:
        """Make a component with a free yield."""
        return Component(name, role, shape, itself(self.default_yield(channel, name, role)))

    def constrain(self, parameter: Parameter, width: float) -> None:
        """Add a Gaussian constraint round a parameter's starting value, once for each name."""
        parabola = np.array([parameter.start]), 0.0, np.zeros(1), np.array([[width**-2]])
        self._constraints[parameter.name] = Polynomial((parameter,), *parabola)

    def model(
        self,
        channels: Sequence[Channel],
        constraints: Sequence[Function] = (),
        order: Sequence[Parameter] = (),
    ) -> Model:
        """Make the model of these channels, and check it. The parameters of ``order`` lead."""
        model = Model.of(channels, [*self._constraints.values(), *constraints], order)
        roles: dict[str, str] = {}
        for channel in channels:
            names = [component.name for component in channel.components]
            if repeated := sorted({name for name in names if names.count(name) > 1}):
                raise SemiparamError(
                    channel.about(
                        f"Several components are named {repeated}; give each its own name."
                    )
                )
            for component in channel.components:
                if (role := roles.setdefault(component.name, component.role)) != component.role:
                    raise SemiparamError(
                        f"The component {component.name!r} is {component.role} in one channel and "
                        f"{role} in another; give each its own name."
                    )
            recipe = channel.background.shape.recipe
            if channel.leakage and (not recipe or recipe.from_sidebands or recipe.method == "kde"):
                raise SemiparamError("leakage needs a control sample and method='profiled'.")
        controls = [s.control for s in model.modes if s.recipe and s.recipe.method == "profiled"]
        if len(set(filter(None, controls))) < len(list(filter(None, controls))):
            raise SemiparamError(COUNTED_TWICE)
        if not model.signal_yield.parameters:
            raise SemiparamError(
                "The signal's yield is fixed; make it a floating zfit.Parameter, or leave the "
                "signal unextended."
            )
        return model


COUNTED_TWICE = (
    "The same control sample stands behind two shapes with different options, ranges or PDFs, "
    "which would count it twice. Give the channels one sp.Background(control) to share, or "
    "independent controls."
)
