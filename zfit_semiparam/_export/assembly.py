"""Templates and parameters, put together from a fit's yields, shapes and constraints."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._functions.numbers import Function
from .._inference.solution import Solution
from .binning import BinnedChannel
from .coordinates import Coordinates
from .histfactory import Names, Region, Setting, Template, Workspace, constrained
from .modes import Place, modes_of

Variations = dict[str, tuple[np.ndarray, np.ndarray]]
"""By a constrained parameter's name, the change of each bin at −1 and at +1."""

_REACH = 10.0  # errors, from a free factor to its limits
_WIDE = 0.15  # a relative uncertainty at which an exponential departs from a line
_STEP = 0.02  # of a constraint's width, for derivatives


class Assembly:
    """A fit in some bins, from which workspaces are made."""

    def __init__(
        self, solution: Solution, own: Coordinates, channels: Sequence[BinnedChannel], poi: str
    ) -> None:
        self._solution, self._own, self._channels = solution, own, channels
        model, name = solution.model, Names()
        self._regions = [*map(Names(), (*(channel.name for channel in channels), "constraint"))]
        # A background's yield is a factor near 1, as is usual and as optimisers need it.
        is_scale = ~model.quantity(model.signal_yield).used[own.free] & (own.values > own.errors)
        is_scale[0] = False
        self._units = np.where(is_scale, own.values, 1.0)
        if model.poi is None and own.values[0] == solution.named[own.free[0]]:
            poi = model.names[own.free[0]]  # the only signal's yield has a name of its own
        wanted = [
            model.names[i] + "_scale" * bool(scale)
            for i, scale in zip(own.free, is_scale, strict=True)
        ]
        self._factors = [*map(name, (poi, *wanted[1:]))]
        self._systematics = {name(model.names[s.parameter]): s for s in own.systematics}
        self._settings = {key: constrained(s.pull) for key, s in self._systematics.items()}
        self._modes: dict[Place, dict[str, np.ndarray]] = {}
        for modes in modes_of(solution, channels):
            channel, component = next(iter(modes.changes))
            stem = f"{channel.name}_{component.name}_shape"
            keys = [name(f"{stem}_{k + 1}") for k in range(len(modes.pulls))]
            self._settings.update(zip(keys, map(constrained, modes.pulls.tolist()), strict=True))
            for place, changes in modes.changes.items():
                self._modes.setdefault(place, {}).update(zip(keys, changes, strict=True))

    def workspace(self, *, tangent: bool) -> Workspace:
        """A constrained shape has its own templates at ∓1, or its ``tangent`` at the best fit."""
        regions = []
        for name, channel in zip(self._regions, self._channels, strict=False):
            templates: list[Template] = []
            names = Names()
            for component in channel.model.components:
                shape, variations = self._shape((channel, component), tangent)
                sample = names(component.name)
                templates += self._templates(sample, component.events, shape, variations)
            regions.append(Region(name, channel.counts, templates))
        if (count := self._own.own_constraint) is not None:
            templates = list(self._templates("count", count, np.ones(1), {}))
            regions.append(Region(self._regions[-1], np.array([count.value]), templates))
        used = {n for r in regions for t in r.templates for n in (*t.factors, *t.norms, *t.shapes)}
        settings = {**self._factor_settings(regions), **self._settings}
        return Workspace(regions, {name: own for name, own in settings.items() if name in used})

    def _shape(self, place: Place, tangent: bool) -> tuple[np.ndarray, Variations]:
        """A component's nominal contents for each unit of its yield, and their variations."""
        (channel, component), best = place, self._solution.best.x
        nominal, slopes = channel.shapes[component], dict(self._modes.get(place, {}))
        indices = self._solution.model.indices(component.shape.names)
        moving = {key: s for key, s in self._systematics.items() if s.up[indices].any()}
        variations: Variations = {}

        def at(x: np.ndarray, change: np.ndarray) -> np.ndarray:
            return channel.shape(component, x + self._solution.model.padded(change))

        if tangent:
            for key, systematic in moving.items():
                step = _STEP * (systematic.up if systematic.pull > 0 else -systematic.down)
                slopes[key] = (at(best, step) - at(best, -step)) / (2 * _STEP)
        elif moving:
            centre = np.concatenate((self._own.centre, best[len(self._own.centre) :]))
            nominal = channel.shape(component, centre)
            for key, (_, down, up, _) in moving.items():
                variations[key] = at(centre, down) - nominal, at(centre, up) - nominal
        for key, slope in slopes.items():
            nominal = nominal - self._settings[key].start * slope
            variations[key] = -slope, slope
        return nominal, variations

    def _templates(
        self, role: str, function: Function, shape: np.ndarray, variations: Variations
    ) -> Iterator[Template]:
        """One for each term of a yield."""
        terms = self._own.terms(function) or {(): np.zeros(1 + 2 * len(self._systematics))}
        for product, coefficients in terms.items():
            central, *varied = (coefficients * self._units[list(product)].prod()).tolist()
            shapes = {key: (central * lo, central * hi) for key, (lo, hi) in variations.items()}
            norms, has_line = {}, bool(variations)
            sides = zip(self._systematics, varied[::2], varied[1::2], strict=True)
            for key, down, up in sorted(sides, key=lambda side: -abs(side[2] - side[1])):
                if abs(up - central) + abs(down - central) <= 1e-7 * abs(central):
                    continue
                # Only a histosys is linear. Several would add and not multiply, so one must do.
                is_line = abs(up + down - 2 * central) < 1e-3 * abs(up - down)
                is_wide = is_line and abs(up - central) > _WIDE * abs(central) and not has_line
                if is_wide or min(down * central, up * central) <= 0:
                    lo, hi = shapes.get(key, (0.0, 0.0))
                    shapes[key] = lo + (down - central) * shape, hi + (up - central) * shape
                    has_line = True
                else:
                    norms[key] = down / central, up / central
            factors = [self._factors[i] for i in product]
            name = role if len(terms) == 1 else "_times_".join([role, *factors])
            yield Template(name, central * shape, factors, norms, shapes)

    def _factor_settings(self, regions: Sequence[Region]) -> dict[str, Setting]:
        """Limits that hold the best fit and zero, and beyond which bins would be empty."""
        own, limits = self._own, self._solution.model.limits
        values, errors = own.values / self._units, own.errors / self._units
        starts = {key: setting.start for key, setting in self._settings.items()}
        starts.update(zip(self._factors, values.tolist(), strict=True))

        def expected(changed: dict[str, float]) -> np.ndarray:
            at = {**starts, **changed}
            return np.concatenate([sum(t(at) for t in region.templates) for region in regions])

        fitted, settings = expected({}), {}
        for i, (name, value, error) in enumerate(zip(self._factors, values, errors, strict=True)):
            slope = (expected({name: value + error}) - fitted) / error
            rising = (slope > 0) & (fitted > 0)
            emptying = value - (fitted[rising] / slope[rising]).min(initial=np.inf)
            lower = min(max(min(value, 0.0) - _REACH * error, 0.9 * emptying), value, 0.0)
            upper = max(value, 0.0) + _REACH * error
            if i:  # it may have to take over the events of a signal that is tested at zero
                upper += 2 * fitted[rising].sum() / (slope[rising].sum() or np.inf)
            allowed = np.array(limits)[:, own.free[i]] / self._units[i]
            least, most = allowed if i else self._solution.profile.reach
            lower, upper = max(lower, min(least, value)), min(upper, max(most, value))
            settings[name] = Setting(value, lower, upper, error)
        return settings
