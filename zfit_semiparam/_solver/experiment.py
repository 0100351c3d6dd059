"""One toy experiment: draw data and control samples, rebuild every estimate, and fit."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._density.estimate import Estimate, Settings
from .._density.newton import Minimum
from .._density.profiled import MODEL_VERSION, Focus, profiled_shape
from .._density.sample import Sample
from .._density.shape import FloatingShape
from .._density.sidebands import Bridge, Windows
from .._density.table import Table
from .._exceptions import SemiparamError
from .components import density_of, starting_density
from .fixed_peak import fit_fixed_peak, is_fixed_peak
from .likelihood import Likelihood, compress
from .model import Model, yield_floor
from .profile import Profile
from .sources import Source

METHODS = ("profiled", "kde")
SUMMARY_COLUMNS = ("yield", "error", "significance", "at_limit")
_EVENTS_AT_A_TIME = 12_000
_CELLS = 512


def require_method(method: object) -> None:
    """Refuse an unknown method."""
    if method not in METHODS:
        raise SemiparamError(f"method must be 'profiled' or 'kde', not {method!r}.")


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a component is made from a sample."""

    settings: Settings
    method: str = "profiled"
    transfer: int = 0
    focus: tuple[Focus, ...] = ()
    windows: Windows = ()
    """If given, the sample is the data itself."""

    def build(self, sample: Sample) -> Table | FloatingShape:
        """The component for this sample."""
        if self.windows:
            return Bridge(sample, self.settings, self.windows).shape()
        estimate = Estimate(sample, self.settings)
        return (
            estimate.table
            if self.method == "kde"
            else profiled_shape(estimate, self.transfer, self.focus)
        )


@dataclass(frozen=True, eq=False)
class Rebuild:
    """A component that each toy estimates afresh, from ``size`` events of ``source``."""

    recipe: Recipe
    source: Source
    size: int


@dataclass(frozen=True, eq=False)
class Search:
    """The places at which a peak of unknown position is first looked for."""

    parameter: int
    positions: np.ndarray
    templates: tuple[Table, ...]


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model, the truth that toys are drawn from, and what each toy rebuilds."""

    model: Model
    sources: tuple[Source, ...]
    """One for each component."""
    n_signals: tuple[float, ...]
    """Expected events of each signal; the rest of ``n_events`` is background."""
    n_events: int
    rebuilds: dict[int, Rebuild] = field(default_factory=dict)
    floors: dict[int, Table] = field(default_factory=dict)
    """Yields whose lower limit follows from the background, with their signal's shape."""
    search: Search | None = None
    needs_zfit: bool = False

    @property
    def columns(self) -> list[str]:
        """The summary of a toy, then each named parameter and its error."""
        return [
            *SUMMARY_COLUMNS,
            *(f"{kind}:{name}" for kind in ("value", "error") for name in self.model.names),
        ]

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The data, and the control sample of each component that has one."""
        shares = [n / self.n_events for n in self.n_signals]
        counts = rng.multinomial(self.n_events, [*shares, max(1 - sum(shares), 0.0)]).tolist()
        data = np.concatenate(
            [source(rng, n) for source, n in zip(self.sources, counts, strict=True) if n]
        )
        if data.shape[1] == 1:
            data.sort(axis=0)  # table look-ups are several times faster in order
        rebuilds = self.rebuilds.items()
        return data, {
            i: rebuild.source(rng, rebuild.size)
            for i, rebuild in rebuilds
            if not rebuild.recipe.windows
        }

    def likelihood(self, drawn: tuple[np.ndarray, dict[int, np.ndarray]]) -> Likelihood:
        """The likelihood of what ``draw`` gave."""
        return Likelihood(*self._rebuild(drawn), _CELLS)

    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        """Fit a fresh toy for each generator; a failed fit gives NaN throughout."""
        stages: list[Callable[[Any], Any]] = [self._rebuild, self._fit]
        # Taking small toys through one stage at a time keeps its code in the processor's cache.
        largest = max([self.n_events, *(rebuild.size for rebuild in self.rebuilds.values())])
        group, rows = max(_EVENTS_AT_A_TIME // largest, 1), []
        for start in range(0, len(rngs), group):
            toys: list[Any] = [self.draw(rng) for rng in rngs[start : start + group]]
            for stage in stages:
                toys = [toy and _attempt(stage, toy) for toy in toys]
            rows += [toy or [math.nan] * len(self.columns) for toy in toys]
        return rows

    def _rebuild(self, drawn: tuple[np.ndarray, dict[int, np.ndarray]]) -> tuple[Model, Sample]:
        points, controls = drawn
        components = list(self.model.components)
        for number, rebuild in self.rebuilds.items():
            components[number] = rebuild.recipe.build(Sample(controls.get(number, points)))
        lower = self.model.limits[0].copy()
        for index, signal in self.floors.items():
            lower[index] = yield_floor(
                signal, starting_density(components[-1], self.model.start), self.n_events
            )
        limits = (lower, self.model.limits[1])
        return replace(self.model, components=tuple(components), limits=limits), Sample(points)

    @cached_property
    def _is_fixed_peak(self) -> bool:
        return self.search is None and 0 not in self.rebuilds and is_fixed_peak(self.model)

    def _fit(self, rebuilt: tuple[Model, Sample]) -> list[float] | None:
        model, data = rebuilt
        if self._is_fixed_peak and (
            fit := fit_fixed_peak(model, *compress(data, model, _CELLS)[:2])
        ):
            summary = fit.yields[0], fit.errors[0], fit.significance
            return [*summary, float(bool(model.at_limit(fit.yields))), *fit.yields, *fit.errors]
        likelihood = Likelihood(model, data, _CELLS)
        best = (
            likelihood.fit(model.padded(model.start))
            if self.search is None
            else _largest_excess(likelihood, self.search)
        )
        return _summarise(Profile.of_signal(likelihood, best)) if best.converged else None

    def describe(self, rng: np.random.Generator) -> dict[str, Any]:
        """The settings, and a digest of the first toy and the shapes that stands for the truth."""
        data, controls = self.draw(rng)
        model, start = self.model, self.model.padded(self.model.start)
        shapes = [
            density_of(component, start[slot])(data)
            for number, (component, slot) in enumerate(
                zip(model.components, model.slots, strict=True)
            )
            if number not in self.rebuilds
        ]
        # Single precision, so that a file can move to a machine that rounds differently.
        sums = np.array(
            [array.sum() for array in (data, *controls.values(), *shapes)], dtype=np.float32
        )
        recipes = [rebuild.recipe for rebuild in self.rebuilds.values()]
        floats = any(recipe.method == "profiled" and not recipe.windows for recipe in recipes)
        return {
            "kind": "toys",
            **({"model_version": MODEL_VERSION} if floats else {}),
            "n_events": self.n_events,
            "n_signal": sum(self.n_signals),
            "start": [float(f"{value:.6g}") for value in model.start],
            "limits": [[f"{limit:.6g}" for limit in side] for side in model.limits],
            "estimates": [_describe(rebuild) for rebuild in self.rebuilds.values()],
            "samples": hashlib.sha256(sums.tobytes()).hexdigest()[:16],
        }


def _attempt(stage: Callable[[Any], Any], toy: Any) -> Any:
    try:
        return stage(toy)
    except SemiparamError:
        return None


def _summarise(profile: Profile) -> list[float] | None:
    if not math.isfinite(profile.error):
        return None
    model = profile.likelihood.model
    named = len(model.names)
    values, variances = (
        profile.best.x[:named].tolist(),
        profile.covariance.diagonal()[:named].tolist(),
    )
    errors = [math.sqrt(variance) if variance > 0 else math.nan for variance in variances]
    return [
        profile.estimate,
        profile.error,
        profile.significance(),
        float(bool(model.at_limit(profile.best.x))),
        *values,
        *errors,
    ]


def _describe(rebuild: Rebuild) -> dict[str, Any]:
    recipe, settings = rebuild.recipe, rebuild.recipe.settings
    return {
        "size": rebuild.size,
        "method": recipe.method,
        "transfer": recipe.transfer,
        "windows": recipe.windows,
        "transforms": [type(transform).__name__ for transform in settings.transforms],
        "bandwidth": str(settings.bandwidth),
        "adaptive": settings.adaptive,
        "tails": settings.tails,
    }


def _largest_excess(likelihood: Likelihood, search: Search) -> Minimum:
    """Score each template against the background-only fit, then fit from the best two peaks."""
    model = likelihood.model
    row = model.signal_row
    null = likelihood.minimum(np.where(row != 0, 0.0, model.padded(model.start)), hold=row)
    points = likelihood.points
    background = model.yields(null.x)[-1] * density_of(
        model.components[-1], null.x[model.slots[-1]]
    )(points)
    ratios = np.array([template(points) for template in search.templates]) / background
    information = np.maximum((ratios * ratios) @ likelihood.weights, 1e-300)
    scores = (ratios @ likelihood.weights - 1) / np.sqrt(information)
    padded = np.pad(scores, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((scores >= padded[:-2]) & (scores >= padded[2:]))
    fits = []
    for peak in peaks[np.argsort(-scores[peaks])[:2]]:
        start = null.x + row / (row @ row) * max(scores[peak], 0.5) / math.sqrt(information[peak])
        start[search.parameter] = search.positions[peak]
        fits.append(likelihood.best(np.clip(start, *model.bounds)))
    return min(fits, key=lambda fit: (not fit.converged, model.signal_yield(fit.x) < 0, fit.value))
