"""Channels of zfit PDFs and parameters, translated for the likelihood."""

from __future__ import annotations

import itertools
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import zfit

from .._background.recipe import Recipe
from .._cells.observed import Observed
from .._cells.table import Grid, Table
from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .._inference.analysis import Analysis, Category
from .._likelihood.components import Component
from .._likelihood.functions import Function, total
from .._likelihood.model import ChannelModel, Model
from .base import DensityPDF, distinct, own_pdfs
from .compiled import limits_of, values_of
from .densities import component_of, shape_parameters_of
from .floating import FloatingPDF
from .functions import function_of, variables_of
from .kde import ControlPDF

_PLACEHOLDER = Table(Grid([np.array([0.0, 1.0])]), np.ones(2))


@dataclass(frozen=True, eq=False)
class Estimated:
    """A component that is yet to be made: from a control, or without one from the sidebands."""

    recipe: Recipe
    control: Observed | None
    label: str
    is_extended = False


@dataclass(frozen=True, eq=False)
class ChannelInput:
    """A channel as its user gave it. Each component is a zfit PDF, or `Estimated`."""

    name: str
    space: Any
    signals: Sequence[Any]
    background: Any
    leakage: Any = 0

    @property
    def components(self) -> list[Any]:
        """The signals, then the background."""
        return [*self.signals, self.background]

    @property
    def leaks(self) -> bool:
        """Whether signal leaks into its control."""
        return not isinstance(self.leakage, numbers.Real) or self.leakage != 0


class Translation:
    """The `Analysis` of some channels, and the zfit objects behind it.

    Attributes
    ----------
    named
        The zfit parameters behind the model's named parameters.
    yields
        For each channel, the zfit parameter of each component's yield.
    own_yields
        Those that were made here, for components that had none.
    controls
        For each channel, the sample behind each component that has one.
    constraints
        The user's, and those of our PDFs that are nested in others.
    fixed, fixed_values
        The parameters that do not float, and the values that the model has for them.
    """

    def __init__(
        self,
        channels: Sequence[ChannelInput],
        constraints: Any = (),
        poi: Any = None,
    ) -> None:
        self.channels = list(channels)
        parts = [(part, channel.space) for channel in channels for part in channel.components]
        direct = [part for part, space in parts if is_direct(part, space)]
        wrapped = [p for p, space in parts if not (isinstance(p, Estimated) or is_direct(p, space))]
        nested = [c for part in wrapped for pdf in own_pdfs(part) for c in pdf.constraints]
        exact = {id(constraint) for pdf in direct for constraint in pdf.constraints}
        given = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
        if wrong := [c for c in given if not hasattr(c, "get_params")]:
            raise SemiparamError(f"constraints must be zfit constraints, not {wrong[0]!r}.")
        self.constraints = [c for c in distinct([*nested, *given]) if id(c) not in exact]
        self.has_nested_estimates = any(map(own_pdfs, wrapped))

        others = [*self.constraints, *(channel.leakage for channel in channels)]
        self._taken = {v.name for owner in others for v in variables_of(owner)} | {
            param.name
            for pdf in (*direct, *wrapped)
            for param in pdf.get_params(floating=None, extract_independent=None)
        }
        self.own_yields: list[Any] = []
        self.yields = [self._yields_of(channel) for channel in channels]
        variables = []
        for channel, yields in zip(channels, self.yields, strict=True):
            shapes = [p for p in channel.components if any(p is pdf for pdf in wrapped)]
            variables += [v for own in yields[:-1] for v in variables_of(own)]
            variables += [v for pdf in shapes for v in shape_parameters_of(pdf)]
            variables += variables_of(yields[-1])
        variables += [v for owner in others for v in variables_of(owner)]
        self.named = distinct(v for v in variables if v.floating)
        self.fixed = distinct(
            v
            for owner in (*wrapped, *itertools.chain(*self.yields), *others)
            for v in variables_of(owner)
            if not v.floating
        )
        self.fixed_values = values_of(self.fixed)
        names = [
            p.name
            for p in (*self.named, *distinct(p for pdf in direct for p in pdf.params.values()))
        ]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise SemiparamError(
                f"Several parameters of the model are named {repeated}; give each its own name."
            )
        self.controls = [_controls_of(channel) for channel in channels]
        terms = [function_of(constraint, self.named) for constraint in self.constraints]
        model = Model(
            tuple(map(self._channel_model, channels, self.yields)),
            tuple(names[: len(self.named)]),
            values_of(self.named),
            limits_of(self.named),
            total(terms) if terms else None,
            None if poi is None else self.quantity(poi),
        )
        if not model.signal_yield.used.any():
            raise SemiparamError(
                "The signal's yield is fixed; make it a floating zfit.Parameter, or leave the "
                "signal unextended."
            )
        self.analysis = Analysis(model, tuple(map(self._category, channels)))

    def quantity(self, param: Any) -> Function:
        """A floating parameter, its name, or a composed parameter, as a function."""
        by_name = {own.name: own for own in (*itertools.chain(*self.yields), *self.named)}
        # A plain parameter goes by its name, so that one from an earlier, equal fit will do.
        name = getattr(param, "name", param)
        found = by_name.get(name, None if isinstance(param, str | zfit.Parameter) else param)
        if found is not None and (function := function_of(found, self.named)).used.any():
            return function
        raise SemiparamError(
            f"{name!r} is not a floating parameter of this fit; those are "
            f"{[own.name for own in self.named]}."
        )

    def _yields_of(self, channel: ChannelInput) -> list[Any]:
        count = len(channel.signals)
        suffix = re.sub(r"[^A-Za-z0-9]", "_", f"_{channel.name}") if channel.name else ""
        names = ["signal_yield"] if count == 1 else [f"signal_yield_{i + 1}" for i in range(count)]
        yields = []
        for part, name in zip(channel.components, [*names, "background_yield"], strict=True):
            if not part.is_extended:
                free = next(
                    n
                    for i in itertools.count()
                    if (n := name + suffix + "_" * i) not in self._taken
                )
                self._taken.add(free)
                self.own_yields.append(zfit.Parameter(free, 1.0, stepsize=1.0))
            yields.append(part.get_yield() if part.is_extended else self.own_yields[-1])
        return yields

    def _channel_model(self, channel: ChannelInput, yields: Sequence[Any]) -> ChannelModel:
        *signals, background = (self._component(part, channel.space) for part in channel.components)
        *signal_yields, background_yield = (function_of(own, self.named) for own in yields)
        return ChannelModel(tuple(signals), background, tuple(signal_yields), background_yield)

    def _component(self, part: Any, space: Any) -> Component:
        if isinstance(part, Estimated):
            return _PLACEHOLDER
        if is_direct(part, space):
            return part._shape if isinstance(part, FloatingPDF) else part._density
        return component_of(part, space, self.named)

    def _category(self, channel: ChannelInput) -> Category:
        parts = dict(enumerate(channel.components))
        ready = {i: part._recipe for i, part in parts.items() if is_direct(part, channel.space)}
        recipes = {i: part.recipe for i, part in parts.items() if isinstance(part, Estimated)}
        recipes, leakage = dict(sorted({**recipes, **ready}.items())), None
        if channel.leaks:
            recipe = recipes.get(len(channel.signals))
            if recipe is None or recipe.from_sidebands or recipe.method != "profiled":
                raise SemiparamError("leakage needs a control sample and method='profiled'.")
            leakage = function_of(channel.leakage, self.named)
        return Category(
            box_of(channel.space),
            recipes,
            frozenset(ready),
            leakage,
            channel.name,
            channel.space.obs,
        )


def is_direct(part: Any, space: Any) -> bool:
    """Whether this is a PDF of ours whose own arrays the likelihood can use."""
    ours = (
        isinstance(part, DensityPDF) and isinstance(part._density, Table) and part.obs == space.obs
    )
    return ours and all(param.floating for param in part.params.values())


def _controls_of(channel: ChannelInput) -> dict[int, Observed]:
    controls = {}
    for number, part in enumerate(channel.components):
        if isinstance(part, Estimated) and part.control is not None:
            controls[number] = part.control
        elif isinstance(part, ControlPDF) and is_direct(part, channel.space):
            controls[number] = part._control
    return controls
