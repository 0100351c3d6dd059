"""Templates and parameters, put together from a fit's yields, shapes and constraints."""

from __future__ import annotations

import abc
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from .._exceptions import SemiparamError, warn
from .._functions.numbers import Function
from .._model.channel import Channel, Component
from .binning import BinnedChannel
from .exported import Exported
from .modes import Modes, Place, modes_of, near_best_fit, of_backgrounds_alone
from .names import Names
from .templates import MorphedTemplate, Region, Variation, Workspace, WorkspaceParameter

Variations = dict[str, Variation]
"""By a constrained parameter's name, the change of each bin's `WorkspaceBuilder.link`."""

# Neither tool has a free shape parameter. A constraint with this share of a mode's precision
# stands in for none, and takes at most 0.25% off an error.
_WEAKEST_CONSTRAINT = 0.005
# The difference in the best fit or its error that is aimed at, in errors.
_TARGET_DIFFERENCE = 0.015
_SECOND_ORDER_SHIFT = 0.2  # errors, up to which a shift of the best fit can be of second order
_STEP = 0.02  # of a constraint's width, for derivatives
_CONSTRAINED_REACH = 5.0
_DEFAULT_REACH = 10.0  # pyhf's upper limit of a factor for which it is given none


class Morphing(NamedTuple):
    """A component's shape, for each unit of its yield."""

    nominal: np.ndarray
    """The `WorkspaceBuilder.link` of its contents, where all constraints have their centres."""
    variations: Variations
    total: float
    """The sum of the contents at the best fit."""


class YieldTerm(NamedTuple):
    """One term of a component's yield: some free factors, times a coefficient, times a shape."""

    name: str
    factors: list[str]
    central: float
    sides: dict[str, tuple[float, float]]
    """By a constrained parameter's name, the coefficient at −1 and at +1."""
    shape: Morphing


class WorkspaceBuilder(abc.ABC):
    """A fit in some bins, from which workspaces are made. A subclass knows one tool's morphing."""

    NOUN: ClassVar[str]
    """What the tool's users call a workspace."""
    RESERVED: ClassVar[str]
    """A regular expression for the names that the tool takes for its own."""
    TOLERATED: ClassVar[float]
    """The difference from our result, in errors, beyond which the user is told."""
    STEEPEST: ClassVar[float]
    """The relative error of a bin up to which its morphing can follow."""

    @abc.abstractmethod
    def link(self, contents: np.ndarray) -> np.ndarray:
        """The function of the contents in which the variations add up."""

    @abc.abstractmethod
    def variations(self, modes: Modes) -> tuple[np.ndarray, dict[Place, list[Variation]]]:
        """The modes' pulls, and wherever they act the variation that each makes."""

    @abc.abstractmethod
    def template(self, term: YieldTerm, *, tangent: bool) -> MorphedTemplate:
        """The term in the tool's own modifiers."""

    def names(self) -> Names:
        """A new scope of names."""
        return Names(self.RESERVED)

    def title(self, channel: Channel, component: Component) -> str:
        """Return the stem of the names of a component's templates and modes."""
        return component.name

    def scales(self) -> dict[int, str]:
        """The names of the free parameters that become factors near 1, by their index.

        Optimisers need that, and pyhf assumes it for the second of two combined workspaces.
        """
        coordinates = self._coordinates
        is_large = coordinates.sizes + 5 * coordinates.errors > _DEFAULT_REACH
        return {i: self._scale_name(i) for i in coordinates.free[1:][is_large[1:]].tolist()}

    @classmethod
    def workspace_of(cls, exported: Exported) -> Workspace:
        """The plainest one that gives our result, with a warning if none does."""
        coordinates, model = exported.coordinates, exported.solution.model
        if not coordinates.scales_yields:
            raise SemiparamError(
                f"A {cls.NOUN}'s parameter of interest can only scale yields, and this one changes "
                "a shape. Fit again with poi= a yield or a signal strength, or use to_hs3()."
            )

        def approximations(channels: Sequence[BinnedChannel]) -> Iterator[Workspace]:
            builder = cls(exported, channels)
            for tangent in (False, True) if coordinates.systematics else (False,):
                yield (first := builder.workspace(tangent=tangent))
            # What moving the nominal costs at second order is made up for; what bins cost is not.
            binned = exported.refitted(channels, [channel.bins for channel in channels])
            if (
                _TARGET_DIFFERENCE / 3
                < abs(miss := (first.outcome.value - binned.value) / binned.error)
                < _SECOND_ORDER_SHIFT
            ):
                yield cls(exported, channels, miss).workspace(tangent=tangent)

        workspace = exported.closest(approximations, _TARGET_DIFFERENCE)
        if not all(
            coordinates.is_straight(part.events) for c in model.channels for part in c.components
        ):
            warn(
                f"The yields are not linear in {exported.poi_name}, as a {cls.NOUN}'s must be. It "
                "holds their tangent at the best fit, so its limits and significance differ from "
                "ours."
            )
        causes = []
        frozen = [model.names[i] for i in model.shape_indices if not model.constrained[i]]
        if frozen and workspace.outcome.error < exported.solution.profile.error:
            causes.append(
                f"A signal's shape cannot float in it, so {', '.join(frozen)} "
                f"{'is' if len(frozen) == 1 else 'are'} frozen at the best fit; a constrained "
                "parameter would be carried, and to_hs3() carries a free one."
            )
        exported.warn_of_losses(cls.NOUN, workspace.outcome, cls.TOLERATED, causes)
        return workspace

    def __init__(
        self, exported: Exported, channels: Sequence[BinnedChannel], miss: float = 0.0
    ) -> None:
        self._exported = exported
        solution, coordinates, name = exported.solution, exported.coordinates, self.names()
        self._solution, self._coordinates, self._channels = solution, coordinates, channels
        scales = self.scales()
        self._units = np.where(np.isin(coordinates.free, list(scales)), coordinates.sizes, 1.0)
        further = [scales.get(i, solution.model.names[i]) for i in coordinates.free[1:].tolist()]
        self._factors = list(map(name, [exported.poi, *further]))
        rows = np.column_stack([coordinates.values, exported.limits(channels), coordinates.errors])
        self.parameters = {
            key: WorkspaceParameter(*row)
            for key, row in zip(self._factors, (rows / self._units[:, None]).tolist(), strict=True)
        }
        self._systematics = {
            name(solution.model.names[s.parameter]): s for s in coordinates.systematics
        }
        self.parameters.update({key: _constrained(s.pull) for key, s in self._systematics.items()})
        self._modes: dict[Place, Variations] = {}
        options = {"weakest": _WEAKEST_CONSTRAINT, "steepest": self.STEEPEST}
        shapes = list(modes_of(solution, channels, of_backgrounds_alone(solution.model), **options))
        for modes in near_best_fit(shapes, miss):
            pulls, variations = self.variations(modes)
            stem = modes.stem(self.title)
            keys = [name(f"{stem}_{k + 1}") for k in range(len(pulls))]
            self.parameters.update(zip(keys, map(_constrained, pulls, modes.widths), strict=True))
            for place, changes in variations.items():
                self._modes.setdefault(place, {}).update(zip(keys, changes, strict=True))

    def _scale_name(self, index: int) -> str:
        """A scale is this fit's own, so it names a channel and stays apart in a combination."""
        model = self._solution.model
        name = model.names[index]
        users = (c.name for c in model.channels for p in c.components if name in p.events.names)
        channel = next(users, "")
        is_told = Names()(name).endswith(Names()(f"a_{channel}")[1:])
        return f"{name}_scale" if is_told else f"{name.rstrip('_')}_{channel}_scale"

    def workspace(self, *, tangent: bool) -> Workspace:
        """A constraint acts by its values at ∓1, or by its ``tangent`` at the best fit."""
        regions, region_names = [], self.names()
        for channel in self._channels:
            templates: list[MorphedTemplate] = []
            names = self.names()
            for component in channel.model.components:
                shape = self._shape((channel, component), tangent)
                title = self.title(channel.model, component)
                templates += self._templates(title, names, component.events, shape, tangent)
            regions.append(
                Region(region_names(channel.name), channel.edges, channel.counts, templates)
            )
        if (count := self._coordinates.poi_constraint) is not None:
            one = Morphing(self.link(np.ones(1)), {}, 1.0)
            templates = list(self._templates("count", Names(), count, one, tangent))
            name = region_names("constraint")
            regions.append(Region(name, np.arange(2.0), np.array([count.value]), templates))
        used = {name for region in regions for name in region.parameters}
        return Workspace(
            regions, {key: parameter for key, parameter in self.parameters.items() if key in used}
        )

    def _shape(self, place: Place, tangent: bool) -> Morphing:
        (channel, component), best = place, self._solution.best.x
        nominal, slopes = self.link(channel.shapes[component]), dict(self._modes.get(place, {}))
        indices = self._solution.model.indices(component.shape.names)
        moving = {key: s for key, s in self._systematics.items() if s.up[indices].any()}
        variations: Variations = {}

        def at(x: np.ndarray, change: np.ndarray) -> np.ndarray:
            return self.link(channel.shape(component, x + self._solution.model.padded(change)))

        if tangent:
            for key, systematic in moving.items():
                step = _STEP * (systematic.up if systematic.pull > 0 else -systematic.down)
                slope = (at(best, step) - at(best, -step)) / (2 * _STEP)
                slopes[key] = Variation(-slope, slope)
        elif moving:
            centre = np.concatenate(
                (self._coordinates.centre, best[len(self._coordinates.centre) :])
            )
            nominal = self.link(channel.shape(component, centre))
            for key, (_, down, up, _) in moving.items():
                variations[key] = Variation(at(centre, down) - nominal, at(centre, up) - nominal)
        for key, (_, slope, scale) in slopes.items():
            nominal = nominal - self.parameters[key].start * scale * slope
        return Morphing(nominal, variations | slopes, channel.shapes[component].sum())

    def _templates(
        self,
        stem: str,
        names: Names,
        function: Function,
        shape: Morphing,
        tangent: bool,
    ) -> Iterator[MorphedTemplate]:
        """Yield a template for each term of a component's yield."""
        terms = self._coordinates.terms(function) or {(): np.zeros(1 + 2 * len(self._systematics))}
        for product, coefficients in terms.items():
            central, *varied = (coefficients * self._units[list(product)].prod()).tolist()
            sides = {
                key: (down, up)
                for key, down, up in zip(self._systematics, varied[::2], varied[1::2], strict=True)
                if abs(up - central) + abs(down - central) > 1e-7 * abs(central)
            }
            factors = [self._factors[i] for i in product]
            name = names(stem if len(terms) == 1 else "_times_".join([stem, *factors]))
            yield self.template(YieldTerm(name, factors, central, sides, shape), tangent=tangent)


def _constrained(pull: float, width: float = 1.0) -> WorkspaceParameter:
    """A parameter under a unit normal constraint that is ``width`` times its fitted error."""
    reach = max(_CONSTRAINED_REACH, 2 * abs(pull))
    return WorkspaceParameter(float(pull), -reach, reach, 1 / width, is_constrained=True)
