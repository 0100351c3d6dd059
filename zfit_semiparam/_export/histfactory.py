"""HistFactory's model: its parts, its JSON, and what its own fit will find."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import KroghInterpolator

from .._functions.differences import Derivatives
from .._likelihood.matrices import inverse_hessian
from .._likelihood.newton import minimise

CONSTRAINED_REACH = 5.0  # HistFactory's usual limits of a constrained parameter
_STEP = 1e-3  # of a parameter's error, for derivatives


class Names:
    """Hands out names that are distinct, and safe as ROOT objects and as file names."""

    def __init__(self) -> None:
        # The XML route takes these for its own luminosity, and drops a modifier of that name.
        self._taken = {"lumi", "Lumi"}

    def __call__(self, wanted: str) -> str:
        name = re.sub(r"\W+", "_", wanted, flags=re.ASCII).strip("_")
        name = name if name[:1].isalpha() else f"p{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


class Setting(NamedTuple):
    """A parameter: where it starts, its limits, and roughly its error."""

    start: float
    lower: float
    upper: float
    error: float = 1.0
    is_constrained: bool = False


def constrained(pull: float) -> Setting:
    """A parameter under a unit normal constraint."""
    reach = max(CONSTRAINED_REACH, 2 * abs(pull))
    return Setting(pull, -reach, reach, is_constrained=True)


@dataclass(frozen=True, eq=False)
class Template:
    """What HistFactory calls a sample: (nominal + shapes) × norms × factors."""

    name: str
    nominal: np.ndarray
    factors: Sequence[str]
    norms: Mapping[str, tuple[float, float]]
    """The factor at −1 and at +1."""
    shapes: Mapping[str, tuple[np.ndarray, np.ndarray]]
    """The change at −1 and at +1."""

    def __call__(self, values: Mapping[str, float]) -> np.ndarray:
        contents = self.nominal.copy()
        for name, (down, up) in self.shapes.items():
            alpha = values[name]
            even = abs(alpha)
            if even < 1:
                even = alpha**2 * (15 - 10 * alpha**2 + 3 * alpha**4) / 8
            contents += (even + alpha) / 2 * up + (even - alpha) / 2 * down
        for name, (down_factor, up_factor) in self.norms.items():
            alpha = values[name]
            if abs(alpha) < 1:
                contents *= _between(down_factor, up_factor)(alpha)
            else:
                contents *= (up_factor if alpha > 0 else down_factor) ** abs(alpha)
        return contents * math.prod(values[name] for name in self.factors)

    def to_dict(self) -> dict[str, Any]:
        """As pyhf takes it."""
        modifiers: list[tuple[str, str, Any]] = [(n, "normfactor", None) for n in self.factors]
        modifiers += [(n, "normsys", {"lo": lo, "hi": hi}) for n, (lo, hi) in self.norms.items()]
        for name, changes in self.shapes.items():
            lo, hi = ((self.nominal + change).tolist() for change in changes)
            modifiers.append((name, "histosys", {"lo_data": lo, "hi_data": hi}))
        return {
            "name": self.name,
            "data": self.nominal.tolist(),
            "modifiers": [{"name": n, "type": kind, "data": data} for n, kind, data in modifiers],
        }


@functools.lru_cache(maxsize=256)
def _between(down: float, up: float) -> Any:
    """The polynomial that joins a ``normsys``'s two exponentials smoothly."""
    left = [down * (-math.log(down)) ** order for order in range(3)]
    right = [up * math.log(up) ** order for order in range(3)]
    return KroghInterpolator([-1, -1, -1, 0, 1, 1, 1], [*left, 1.0, *right])


class Region(NamedTuple):
    """What HistFactory calls a channel."""

    name: str
    counts: np.ndarray
    templates: Sequence[Template]


class Outcome(NamedTuple):
    """The fit of a workspace. Its value and error are NaN if there is no minimum."""

    value: float
    error: float
    parameters: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Workspace:
    """Regions and parameters; the first parameter is the one of interest."""

    regions: Sequence[Region]
    parameters: Mapping[str, Setting]

    @functools.cached_property
    def outcome(self) -> Outcome:
        """What pyhf will find, so that a difference from our fit can be told without it."""
        start, lower, upper, errors, held = map(
            np.array, zip(*self.parameters.values(), strict=True)
        )
        counts = np.concatenate([region.counts for region in self.regions])
        filled = counts > 0

        def objective(x: np.ndarray) -> Derivatives:
            expected, steps = self._expected(x), np.diag(_STEP * errors)
            if not (expected[filled] > 0).all():
                return math.inf, x, steps
            slopes = np.array([self._expected(x + s) - self._expected(x - s) for s in steps])
            slopes /= 2 * _STEP * errors[:, None]
            inverse = np.divide(1.0, expected, out=np.zeros(len(counts)), where=filled)
            ratios = counts * inverse
            value = (expected - counts + special.xlogy(counts, ratios)).sum() + held @ x**2 / 2
            hessian = (slopes * ratios * inverse) @ slopes.T + np.diag(1.0 * held)
            return value, slopes @ (1 - ratios) + held * x, hessian

        found = minimise(objective, start, (lower, upper))
        variance = inverse_hessian(found.hessian)[0, 0]
        if not (found.converged and variance > 0):
            return Outcome(math.nan, math.nan, dict(zip(self.parameters, start, strict=True)))
        values = dict(zip(self.parameters, found.x, strict=True))
        return Outcome(float(found.x[0]), math.sqrt(variance), values)

    def _expected(self, x: np.ndarray) -> np.ndarray:
        values = dict(zip(self.parameters, x.tolist(), strict=True))
        return np.concatenate([sum(t(values) for t in region.templates) for region in self.regions])

    def to_dict(self) -> dict[str, Any]:
        """As pyhf takes it. Every parameter starts at the best fit."""
        parameters = []
        for name, (_, lower, upper, error, _) in self.parameters.items():
            start = float(self.outcome.parameters[name])
            # Minuit's first step is a share of the value, so nearly zero would spoil its errors.
            if abs(start) < 0.01 * error and lower <= 0 <= upper:
                start = 0.0
            parameters.append(
                {"name": name, "inits": [start], "bounds": [[float(lower), float(upper)]]}
            )
        config = {"poi": parameters[0]["name"], "parameters": parameters}
        return {
            "channels": [
                {"name": region.name, "samples": [t.to_dict() for t in region.templates]}
                for region in self.regions
            ],
            "observations": [{"name": r.name, "data": r.counts.tolist()} for r in self.regions],
            "measurements": [{"name": "measurement", "config": config}],
            "version": "1.0.0",
        }
