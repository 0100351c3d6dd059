"""What is gathered while a model is declared: its samples, and the yields that nobody gave."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from .._background.recipe import Recipe
from .._cells.bins import Bins
from .._cells.observed import Observed, require_known
from .._cells.samples import Samples
from .._cells.space import Space
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._functions.numbers import Function
from .._functions.parameters import Parameter
from .._shapes.estimated import Estimated
from .._shapes.options import Options
from .._shapes.shape import Shape
from .._shapes.simulation import Simulation
from .._shapes.template import Series, Template
from .channel import Channel, data_name
from .digest import digest
from .model import Model


class Declaration:
    """Gives out names, and sees to it that no sample is counted twice."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._samples: dict[str, Observed] = {}
        self._alike: dict[tuple[float, ...], list[str]] = {}
        self._estimated: dict[str, list[Estimated]] = {}
        self._templates: dict[str, Shape] = {}

    @property
    def samples(self) -> Samples:
        """All that were added."""
        return Samples(self._samples)

    def sample(self, name: str) -> Observed:
        """The one that was added under this name."""
        return self._samples[name]

    def add_data(self, channel: str, data: Observed) -> None:
        """The data of the channel with this name."""
        require_known(data)
        self._samples[data_name(channel)] = data

    def add_sample(self, sample: Observed) -> str:
        """The name of a shape's own sample; equal samples get the same one."""
        content = sample.counts if isinstance(sample, Bins) else sample.points
        alike = self._alike.setdefault((sample.total, *content.ravel()[:3].tolist()), [])
        for name in alike:
            if self._samples[name] is sample or digest(self._samples[name]) == digest(sample):
                return name
        alike.append(name := f"sample {len(self._samples)}")
        self._samples[name] = sample
        return name

    def estimated(self, recipe: Recipe, sample: Observed, base: Shape | None = None) -> Shape:
        """The shape that a sample shows: one object, however often that sample is given."""
        shape = Estimated(recipe, name := self.add_sample(sample), base)
        earlier = self._estimated.setdefault(name, [])
        if not (same := [own for own in earlier if digest(own) == digest(shape)]):
            earlier.append(shape)
        return (*same, shape)[0]

    def simulated(self, sample: Observed, space: Space, method: str) -> Shape:
        """The shape of a simulated signal, known component or base."""
        if method == "profiled" and space.n_obs == 1:
            name = self.add_sample(sample)
            if name not in self._templates:
                own = Simulation.of(self._samples[name], space.box[0], "simulation", moves=False)
                self._templates[name] = self.template([own], space.box[0])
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
        """The shape of these simulations, with any ``shift``, ``smear`` and ``over``."""
        names = tuple(self.add_sample(own.observed) for own in simulations)
        # An equal sample may have been added before, and a fit knows its samples by identity.
        pairs = zip(simulations, map(self._samples.__getitem__, names), strict=True)
        own = tuple(s if s.observed is same else replace(s, observed=same) for s, same in pairs)
        return Template(own, names, limits, series=series, **motion)

    def free_yield(self, stem: str, channel: str) -> Parameter:
        """A new parameter for a component that has no yield."""
        name = re.sub(r"[^A-Za-z0-9]", "_", f"{stem}_{channel}" if channel else stem)
        name = next(n for i in itertools.count() if (n := name + "_" * i) not in self._taken)
        self._taken.add(name)
        return Parameter(name, 1.0)

    def model(
        self,
        channels: Sequence[Channel],
        constraints: Sequence[Function] = (),
        order: Sequence[Parameter] = (),
    ) -> Model:
        """The model of these channels, checked."""
        model = Model.of(channels, constraints, order)
        roles: dict[str, str] = {}
        for channel in channels:
            names = [component.name for component in channel.components]
            if repeated := sorted({name for name in names if names.count(name) > 1}):
                raise SemiparamError(
                    channel.about(
                        f"Several components are named {repeated}; give each its own name."
                    )
                )
            for own in channel.components:
                if roles.setdefault(own.name, own.role) != own.role:
                    raise SemiparamError(
                        f"The component {own.name!r} is {own.role} in one channel and "
                        f"{roles[own.name]} in another; give each its own name."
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
