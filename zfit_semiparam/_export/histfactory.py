"""A fit as a HistFactory workspace, for pyhf."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import optimize
from scipy.interpolate import KroghInterpolator

from .._model.channel import Channel, Component
from .assembly import WorkspaceBuilder, YieldTerm
from .exported import Exported
from .modes import Modes, Place
from .names import Names, UnspeltNames, identifier
from .templates import MorphedTemplate, Variation

_WIDE = 0.15  # a relative uncertainty at which an exponential departs from a line
_LEAST_NOMINAL = 0.2  # of the fitted content of a bin


def workspace_of(exported: Exported) -> dict[str, Any]:
    """Return the workspace as pyhf takes it. Every parameter starts at the best fit."""
    workspace, parameters = _HistFactoryBuilder.workspace_of(exported), []
    exported.warn_of_deficit("pyhf")
    best = workspace.best
    for name, (_, lower, upper, error, _) in workspace.parameters.items():
        # Minuit's first step is a share of the value, so nearly zero would spoil its errors.
        start = 0.0 if abs(best[name]) < 0.01 * error and lower <= 0 <= upper else best[name]
        parameters.append({"name": name, "inits": [start], "bounds": [[lower, upper]]})
    # pyhf joins measurements of one name only if their parameters start and end alike.
    first = workspace.regions[0].name
    title = f"measurement_{first}" if _can_be_combined(exported) else "measurement"
    return {
        "channels": [
            {"name": region.name, "samples": list(map(_sample, region.templates))}
            for region in workspace.regions
        ],
        "observations": [{"name": r.name, "data": r.counts.tolist()} for r in workspace.regions],
        "measurements": [
            {"name": title, "config": {"poi": parameters[0]["name"], "parameters": parameters}}
        ],
        "version": "1.0.0",
    }


def _can_be_combined(exported: Exported) -> bool:
    """Whether the user has named the channels and chosen a parameter of interest to share."""
    model = exported.solution.model
    is_named = model.channels[0].name not in ("", "channel_1")
    is_default = model.poi is None and identifier(exported.poi).startswith("signal_yield")
    return is_named and not is_default


def _sample(template: MorphedTemplate) -> dict[str, Any]:
    modifiers: list[tuple[str, str, Any]] = [(n, "normfactor", None) for n in template.factors]
    modifiers += [(n, "normsys", {"lo": lo, "hi": hi}) for n, (lo, hi) in template.norms.items()]
    for name, (down, up, _) in template.shapes.items():
        lo, hi = ((template.nominal + change).tolist() for change in (down, up))
        modifiers.append((name, "histosys", {"lo_data": lo, "hi_data": hi}))
    return {
        "name": template.name,
        "data": template.nominal.tolist(),
        "modifiers": [{"name": n, "type": kind, "data": data} for n, kind, data in modifiers],
    }


class _HistFactorySample(MorphedTemplate):
    """A HistFactory sample, whose contents are linear in the variations."""

    def morphed(self, change: np.ndarray) -> np.ndarray:
        return self.nominal + change

    def norm(self, down: float, up: float, alpha: np.ndarray) -> np.ndarray:
        outside = np.where(alpha > 0, up, down) ** np.abs(alpha)
        return np.where(np.abs(alpha) < 1, _between(down, up)(alpha), outside)


@functools.lru_cache(maxsize=256)
def _between(down: float, up: float) -> Any:
    """The polynomial that joins a ``normsys``'s two exponentials smoothly."""
    left = [down * (-math.log(down)) ** order for order in range(3)]
    right = [up * math.log(up) ** order for order in range(3)]
    return KroghInterpolator([-1, -1, -1, 0, 1, 1, 1], [*left, 1.0, *right])


class _HistFactoryBuilder(WorkspaceBuilder):
    """Users' programs look up its samples and parameters, so their names must not change."""

    NOUN = "workspace"
    RESERVED = "[Ll]umi"  # the XML route drops a modifier of this name
    TOLERATED = 0.04
    STEEPEST = 0.35  # beyond it a linear mode would empty the bin

    def names(self) -> Names:
        if _can_be_combined(self._exported):  # unspelt, one's B+ and another's B- would merge
            return Names(self.RESERVED, keeps_underscores=True)
        return UnspeltNames(self.RESERVED)

    def title(self, channel: Channel, component: Component) -> str:
        if component.role != "signal":
            return component.name
        signals = channel.signals
        return "signal" if len(signals) == 1 else f"signal_{signals.index(component) + 1}"

    def scales(self) -> dict[int, str]:
        if _can_be_combined(self._exported):
            return super().scales()
        coordinates, model = self._coordinates, self._solution.model
        is_scale = ~model.quantity(model.signal_yield).used[coordinates.free] & (
            coordinates.values > coordinates.errors
        )
        return {i: f"{model.names[i]}_scale" for i in coordinates.free[1:][is_scale[1:]].tolist()}

    def link(self, contents: np.ndarray) -> np.ndarray:
        return contents

    def variations(self, modes: Modes) -> tuple[np.ndarray, dict[Place, list[Variation]]]:
        changes = {
            (channel, component): slopes * modes.widths[:, None] * channel.shapes[component]
            for (channel, component), slopes in modes.slopes.items()
        }
        variations = {place: [Variation(-up, up) for up in rows] for place, rows in changes.items()}
        return _pulls_with_positive_nominal(modes), variations

    def template(self, term: YieldTerm, *, tangent: bool) -> MorphedTemplate:
        name, factors, central, sides, (nominal, variations, _) = term
        shapes = {key: Variation(central * v.down, central * v.up) for key, v in variations.items()}
        norms, has_line = {}, bool(variations)
        for key, (down, up) in sorted(sides.items(), key=lambda side: -np.ptp(side[1])):
            # Only a histosys is linear. Several would add and not multiply, so one must do.
            is_line = abs(up + down - 2 * central) < 1e-3 * abs(up - down)
            is_wide = is_line and abs(up - central) > _WIDE * abs(central) and not has_line
            if is_wide or min(down * central, up * central) <= 0:
                lo, hi, _ = shapes.get(key, (0.0, 0.0, 1.0))
                shapes[key] = Variation(
                    lo + (down - central) * nominal, hi + (up - central) * nominal
                )
                has_line = True
            else:
                norms[key] = down / central, up / central
        return _HistFactorySample(name, central * nominal, factors, norms, shapes)


def _pulls_with_positive_nominal(modes: Modes) -> np.ndarray:
    """Move the constraints' centres as little as keeps every nominal bin positive.

    Far from the best fit a straight line can pass zero, where other tools could not start. The
    move leaves the parameter of interest where it is.
    """
    relative = np.concatenate(list(modes.slopes.values()), axis=1).T * modes.widths
    room = 1 - _LEAST_NOMINAL - relative @ modes.pulls
    if room.min() >= 0:
        return modes.pulls
    found = optimize.minimize(
        lambda move: (move @ move / 2, move),
        np.zeros(len(modes.pulls)),
        jac=True,
        method="SLSQP",
        constraints=[
            optimize.LinearConstraint(relative * modes.widths, ub=room),
            optimize.LinearConstraint(modes.correlations, -1e-3, 1e-3),
        ],
    )
    return modes.pulls + found.x * modes.widths if found.success else 0 * modes.pulls
