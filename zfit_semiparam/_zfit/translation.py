"""Channels of zfit PDFs and parameters, translated into a model."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import zfit

from .._cells.space import Space
from .._cells.table import Table
from .._cells.transforms import box_of
from .._exceptions import SemiparamError, warn
from .._functions.numbers import Function, itself, product
from .._functions.parameters import Parameter
from .._model import channel as declared
from .._model.channel import Component, Role
from .._model.declaration import COUNTED_TWICE, Declaration
from .._model.model import Model
from .._shapes.estimated import Estimated
from .._shapes.fixed import Fixed, Kernel
from .._shapes.shape import Shape
from .._shapes.spline import Spline
from .._shapes.tailed import Tailed
from .background import Background
from .base import DensityPDF, distinct, nested_in, own_pdfs
from .channel import Channel
from .compiled import independent_parameters, values_of
from .densities import parametric
from .floating import FloatingPDF
from .free_tails import FreeTails
from .functions import Variables, variables_of
from .kde import ControlPDF
from .signals import chosen_label, is_pdf
from .template import Template


class Origin(NamedTuple):
    """What the user gave for a component, or for a sum that was taken apart."""

    source: Any
    """A zfit PDF, a sample or a `Background`."""
    factors: tuple[Any, ...]
    """The zfit parameters, or a `Parameter` of ours, whose product is its yield."""


class Translation:
    """The model of some channels, its samples, and the zfit objects behind it.

    Attributes
    ----------
    variables
        The user's parameters.
    given
        For each channel's name, the `Origin` of each component and each sum of them.
    pdfs
        The user's PDF behind each shape that has one.
    constraints
        The user's, and those of our PDFs that are nested in others.
    """

    def __init__(
        self,
        channels: Mapping[str, Channel],
        constraints: Any = (),
        poi: Any = None,
        scanned: Any = None,
    ) -> None:
        given = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
        if wrong := [c for c in given if not hasattr(c, "get_params")]:
            raise SemiparamError(f"constraints must be zfit constraints, not {wrong[0]!r}.")
        _require_separate_controls(list(channels.values()))
        self.spaces = {name: channel._space for name, channel in channels.items()}
        self.variables, self._scanned = Variables(scanned), scanned
        self.given: dict[str, dict[str, Origin]] = {name: {} for name in channels}
        self.pdfs: dict[Shape, Any] = {}
        self._shapes: dict[Any, Shape] = {}
        self._nested: list[Any] = []
        self._priors: list[Any] = []
        self._order: list[Parameter] = []
        self._declaration = Declaration(_names_in_use(list(channels.values()), given))
        translated = [self._channel(name, channel) for name, channel in channels.items()]
        exact = {id(c) for s, pdf in self.pdfs.items() if s.n_modes for c in pdf.constraints}
        nested = [constraint for pdf in self._nested for constraint in pdf.constraints]
        self.constraints = [
            c for c in distinct([*nested, *self._priors, *given]) if id(c) not in exact
        ]
        self.has_nested_estimates = bool(self._nested)
        self._order += self.variables.named([v for c in self.constraints for v in variables_of(c)])
        terms = [self.variables.function(constraint) for constraint in self.constraints]
        self.model = self._declaration.model(translated, terms, self._order)
        self.samples = self._declaration.samples
        modes = [p.name for shape, pdf in self.pdfs.items() for p in modes_of(shape, pdf)]
        if len({*self.model.names, *modes}) < len(self.model.names) + len(modes):
            raise SemiparamError(
                "Several parameters of the model have one name; give each its own."
            )
        if poi is not None:
            self.model = replace(self.model, poi=self.function(poi))

    def present(self, model: Model) -> np.ndarray:
        """Return the model's starting vector, with free tails at their zfit parameters' values."""
        x = model.padded(model.start)
        for shape, place in model.modes.items():
            if isinstance(pdf := self.pdfs.get(shape), FreeTails) and shape.n_modes:
                x[place][-len(pdf._modes) :] = values_of(pdf._modes)
        return x

    def function(self, param: Any) -> Function:
        """Translate a floating parameter, its name, or a composed parameter into a function."""
        # A plain parameter goes by its name, so that one from an earlier, equal fit will do.
        if (name := getattr(param, "name", param)) in self.model.names:
            return self.model.parameter(name)
        origins = (origin for channel in self.given.values() for origin in channel.values())
        by_name = {factor.name: factor for origin in origins for factor in origin.factors}
        found = by_name.get(name, None if isinstance(param, str | zfit.Parameter) else param)
        if found is not None:
            function = self.variables.function(found)
            foreign = set(function.names) - set(self.model.names)
            function = function.fixing(
                {p.name: p.start for p in function.parameters if p.name in foreign}
            )
            if function.parameters:
                return function
        return self.model.parameter(name)  # which says what is wrong

    def _channel(self, name: str, channel: Channel) -> declared.Channel:
        self._declaration.add_data(name, channel._data)
        is_numbered, components = len(channel._signals) > 1, []
        for number, (key, source) in enumerate(channel._signals.items(), 1):
            number *= is_numbered
            components += self._components(channel, name, key, "signal", source, number)
        for key, source in channel._known.items():
            components += self._components(channel, name, key, "known", source)
        source = channel._background
        key = (
            source.name if isinstance(source, Background) else chosen_label(source) or "background"
        )
        components += self._components(channel, name, key, "background", source)
        leakage = channel._leakage
        function = None if leakage is None else self.variables.function(leakage)
        result = declared.Channel(name, Space.of(channel._space), tuple(components), function)
        self._order += [p for component in result.others for p in component.events.parameters]
        for pdf in filter(is_pdf, (self.given[name][c.name].source for c in components)):
            if not is_direct(pdf, channel._space):
                self._order += self.variables.named(independent_parameters(pdf, is_yield=False))
        self._order += result.background.events.parameters
        return result

    def _components(
        self, channel: Channel, where: str, name: str, role: Role, source: Any, number: int = 0
    ) -> list[Component]:
        """Make one component of channel ``where``, or one for each part of a sum of our PDFs."""
        if is_pdf(source) and source.is_extended:
            factors = (source.get_yield(),)
        else:
            factors = (self._declaration.default_yield(where, name, role, number),)
        parts, given = list(_summands(Origin(source, factors), channel._space)), self.given[where]
        names, roles, label = [name], [role], source.label if is_pdf(source) else ""
        if len(parts) > 1:
            names = [chosen_label(part.source) or f"{name} {i + 1}" for i, part in enumerate(parts)]
            roles = [role] * len(parts)
            if role == "background":
                ranks = [
                    2 * isinstance(p.source, FloatingPDF)
                    + 2 * is_direct(p.source, channel._space)
                    - isinstance(p.source, Template | FreeTails)
                    for p in parts
                ]
                roles = ["known"] * len(parts)
                roles[ranks.index(max(ranks))] = role
        origins = {name: Origin(source, factors), **dict(zip(names, parts, strict=True))}
        for key, origin in origins.items():
            if given.setdefault(key, origin) is not origin:
                raise SemiparamError(
                    f"Several components are named {[key]}; give each its own name."
                )
        whole = name if len(parts) > 1 else ""
        return [
            Component(key, role, self._shape(part.source, channel), self._yield(part), label, whole)
            for key, role, part in zip(names, roles, parts, strict=True)
        ]

    def _yield(self, part: Origin) -> Function:
        return functools.reduce(
            product,
            (
                itself(f) if isinstance(f, Parameter) else self.variables.function(f)
                for f in part.factors
            ),
        )

    def _shape(self, source: Any, channel: Channel) -> Shape:
        """Return the shape of a PDF, sample or `Background`: one, however many channels have it."""
        space, key = channel._space, id(source)
        if isinstance(source, Background):
            recipe, control, base = source._in_range(space)
            if key not in self._shapes:
                base = None if base is None else self._shape(base, channel)
                self._shapes[key] = self._declaration.estimated(recipe, control, base)
            if (first := self._shapes[key].recipe) and first.settings.box != box_of(space):
                raise SemiparamError(
                    "Channels that share a Background must have the same range, not "
                    f"{first.settings.box} and {box_of(space)}."
                )
            return self._shapes[key]
        if not is_pdf(source):
            return self._declaration.simulated(source, Space.of(space), channel._method)
        # Twins of one of our PDFs with other yields share its arrays.
        identity: tuple[Any, ...] = key, space.obs
        make: Callable[[Any], Shape] = functools.partial(self._of_zfit, space=space)
        if is_direct(source, space) and isinstance(source, FreeTails):
            identity = id(source.core), *map(id, source._modes)
            make = functools.partial(self._of_free_tails, channel=channel)
        elif is_direct(source, space):
            is_template = isinstance(source, Template)
            arrays = source._simulations if is_template else source._density
            identity = id(arrays), *map(id, source.params.values())
            make = self._of_template if is_template else self._of_estimate
        if identity not in self._shapes:
            self._shapes[identity] = make(source)
            self.pdfs[self._shapes[identity]] = source
        return self._shapes[identity]

    def _of_free_tails(self, pdf: FreeTails, channel: Channel) -> Shape:
        return Tailed(self._shape(pdf.core, channel), box_of(pdf.space)[0])

    def _of_template(self, pdf: Template) -> Shape:
        motion = {key: self.variables.function(param) for key, param in pdf._motion.items()}
        if (series := pdf._series) is not None and not self._follows_scan(motion["over"]):
            series.require(float(pdf._motion["over"].value()))
            motion["over"] = series.confined(motion["over"])
        return self._declaration.template(pdf._simulations, box_of(pdf.space)[0], series, **motion)

    def _follows_scan(self, function: Function) -> bool:
        return self._scanned is not None and self._scanned.name in function.names

    def _of_zfit(self, pdf: Any, space: Any) -> Shape:
        self._nested += own_pdfs(pdf)
        self._priors += [tails._prior for tails in nested_in(pdf, FreeTails)]
        if nested_in(pdf, Template):
            warn(
                f"A Template inside {pdf.name!r} is taken as exact: the errors leave out its "
                "simulation's uncertainty. Give it as a component of its own, or in a SumPDF."
            )
        return parametric(pdf, space, self.variables)

    def _of_estimate(self, pdf: Any) -> Shape:
        control = pdf._control if isinstance(pdf, ControlPDF) else None
        name = None if control is None else self._declaration.add_sample(control)
        # Toys make it anew, and decide for themselves on a safeguard that was not asked for.
        recipe = pdf._recipe
        for_toys = Estimated(recipe if recipe.safeguard else replace(recipe, guarded=()), name)
        control = None if name is None else self._declaration.sample(name)
        if isinstance(pdf, FloatingPDF):
            return Spline(pdf._shape, for_toys, recipe, control)
        return Fixed(pdf._density) if control is None else Kernel(pdf._density, for_toys, control)


def is_direct(part: Any, space: Any) -> bool:
    """Whether this is a PDF of ours whose own arrays the likelihood can use."""
    if isinstance(part, Template):
        return bool(part.obs == space.obs)
    if isinstance(part, FreeTails):
        return part.obs == space.obs and all(mode.floating for mode in part._modes)
    ours = (
        isinstance(part, DensityPDF) and isinstance(part._density, Table) and part.obs == space.obs
    )
    return ours and all(param.floating for param in part.params.values())


def modes_of(shape: Shape, pdf: Any) -> list[Any]:
    """The PDF's own parameters that stand for the shape's last modes, if it has them."""
    if isinstance(pdf, Template):
        return [param for param in pdf._modes if param.floating][: shape.n_modes]
    return list(pdf.params.values()) if shape.n_modes else []


def _summands(whole: Origin, space: Any) -> Iterator[Origin]:
    """The parts of a sum that holds our PDFs, each with its share of the yield; else the whole."""
    pdf = whole.source
    if not (
        type(pdf) is zfit.pdf.SumPDF
        and any(is_direct(p, space) for p in nested_in(pdf, DensityPDF | Template | FreeTails))
        and all(part.obs == space.obs and part.norm == space for part in pdf.pdfs)
    ):
        yield whole
        return
    has_yields = (
        pdf.is_extended and pdf._automatically_extended and whole.factors[0] is pdf.get_yield()
    )
    for part, fraction in zip(pdf.pdfs, pdf.params.values(), strict=True):
        factors = (part.get_yield(),) if has_yields else (*whole.factors, fraction)
        yield from _summands(Origin(part, factors), space)


def _names_in_use(channels: Sequence[Channel], constraints: Sequence[Any]) -> set[str]:
    """Those of all the user's parameters, which ours must avoid."""
    parts = [(*c._signals.values(), *c._known.values(), c._background) for c in channels]
    pdfs = filter(is_pdf, (getattr(p, "_base", p) for p in itertools.chain(*parts)))
    names = {
        param.name
        for pdf in distinct(pdfs)
        for param in pdf.get_params(floating=None, extract_independent=None)
    }
    owners = (*constraints, *(channel._leakage for channel in channels))
    return names | {variable.name for owner in owners for variable in variables_of(owner)}


def _require_separate_controls(channels: Sequence[Channel]) -> None:
    """Refuse one control in overlapping ranges: the samples differ, yet its events count twice."""
    uses: dict[tuple[int, tuple[str, ...]], set[Any]] = {}
    for channel in channels:
        background = channel._background
        control = background._control if isinstance(background, Background) else None
        if control is not None and channel._method != "kde":
            key = id(control), channel._space.obs
            uses.setdefault(key, set()).add(box_of(channel._space))
    for boxes in uses.values():
        for first, second in itertools.combinations(boxes, 2):
            if all(a[0] < b[1] and b[0] < a[1] for a, b in zip(first, second, strict=True)):
                raise SemiparamError(COUNTED_TWICE)
