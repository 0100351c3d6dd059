"""A channel's estimated components: made from its samples, then revised in the light of a fit."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._background.recipe import Recipe
from .._background.safeguard import peaks_shown
from .._background.shape import FloatingShape
from .._background.spectrum import Known
from .._cells.table import Table
from .._exceptions import SemiparamError, silenced
from .._likelihood.components import Component, Parametric
from .._likelihood.model import ChannelModel
from .analysis import Category, Observation
from .solution import FittedChannel

_SHIFT = 0.1  # of a signal's half-width, below which its window or safeguard stays
_VISIBLE = 1.0  # the χ² that a known signal must add to a sample for it to matter there


@dataclass(frozen=True, eq=False)
class Draft:
    """A channel with its components made, and what they were made for."""

    channel: ChannelModel
    category: Category
    signals: Sequence[Table]
    plain: FloatingShape | None = None
    """The background before any safeguard, if it can be revised."""
    known: Known = ()


def first_draft(
    channel: ChannelModel,
    category: Category,
    observed: Observation,
    named: np.ndarray,
    plain: Component | None = None,
) -> Draft:
    """Make each component that has a recipe, with the signals as they start."""
    recipes, last = category.recipes, len(channel.signals)
    missing = recipes.keys() - category.ready_made
    signals = [
        recipes[i].build(observed.controls[i]) if i in missing else signal
        for i, signal in enumerate(channel.signals)
    ]
    tables = [_starting_table(signal, named) for signal in signals]
    draft = Draft(replace(channel, signals=tuple(signals)), category, tables)
    if last not in missing:
        return draft
    recipe = recipes[last].facing(tables)
    if plain is None:
        plain = recipe.build(observed.controls.get(last, observed.data))
    if not isinstance(plain, FloatingShape):
        return replace(draft, channel=replace(draft.channel, background=plain))
    if category.leakage is None:
        recipe = _guarding(recipe, plain, observed, tables, ())
    return _with_background(draft, recipe, plain, observed)


def _starting_table(signal: Component, named: np.ndarray) -> Table:
    if isinstance(signal, Parametric):
        return signal.table(named[signal.indices])
    return signal.base if isinstance(signal, FloatingShape) else signal


def _guarding(
    recipe: Recipe,
    plain: FloatingShape,
    observed: Observation,
    signals: Sequence[Table],
    known: Known,
) -> Recipe:
    """The recipe, with the safeguard on for each signal whose peak the control shows."""
    if recipe.from_sidebands or recipe.safeguard:
        return recipe
    peaks = peaks_shown(observed.controls[len(signals)], plain.base, signals, known)
    return replace(recipe, guarded=peaks) if peaks else recipe


def _with_background(
    draft: Draft, recipe: Recipe, plain: FloatingShape, observed: Observation
) -> Draft:
    last = len(draft.signals)
    shape = plain if recipe.from_sidebands else recipe.guard(plain, observed.controls[last])
    return replace(
        draft,
        channel=replace(draft.channel, background=shape),
        category=replace(draft.category, recipes={**draft.category.recipes, last: recipe}),
        plain=plain,
    )


def revised(draft: Draft, fitted: FittedChannel) -> Draft:
    """The same draft, or a new one if the fitted signals call for another background.

    Windows and safeguards follow a signal that has moved. A signal that shows in the sidebands or
    leaks into the control is subtracted before their smoothness is judged.
    """
    if draft.plain is None or (old := fitted.recipe) is None:
        return draft
    recipe, plain, tables = old, draft.plain, fitted.signal_tables
    if moved := any(map(_differs, tables, draft.signals)):
        with contextlib.suppress(SemiparamError):  # it has wandered too near a limit
            if not old.auto_window or _is_clear(fitted):
                recipe = old.facing(tables)
    known = fitted.signals if old.from_sidebands else fitted.leaked
    if rebuild := recipe.windows != old.windows or _matters(fitted, known, draft.known):
        try:
            with silenced():
                rebuilt = recipe.build(fitted.background_sample, known)
        except SemiparamError:
            return draft
        assert isinstance(rebuilt, FloatingShape)
        plain = rebuilt
    if moved or fitted.leaked:
        guarding = _guarding(recipe, plain, fitted.observation, tables, fitted.leaked)
        recipe = guarding if moved or len(guarding.guarded) != len(recipe.guarded) else recipe
    if not rebuild and recipe is old:
        return draft
    draft = replace(draft, signals=tables, known=known if rebuild else draft.known)
    return _with_background(draft, recipe, plain, fitted.observation)


def _differs(table: Table, other: Table) -> bool:
    if table is other:
        return False
    return bool((np.abs(np.subtract(table.extent, other.extent)) > _SHIFT * other.extent[1]).any())


def _is_clear(fitted: FittedChannel) -> bool:
    """Whether the signals stand out enough for their fitted shapes to mean something."""
    return _visibility(fitted, fitted.signals, (), fitted.data.total, ()) > 16


def _matters(fitted: FittedChannel, known: Known, subtracted: Known) -> bool:
    """Whether subtracting ``known`` instead would visibly change the sample."""
    if not known:
        return False
    assert fitted.recipe is not None
    size = fitted.background_sample.total
    return _visibility(fitted, known, subtracted, size, fitted.recipe.windows) > _VISIBLE


def _visibility(
    fitted: FittedChannel, known: Known, subtracted: Known, size: float, windows: Sequence
) -> float:
    """The χ² between two sets of signals, outside the windows, in a sample of this size."""
    background = fitted.background_table
    points, volumes = background.grid.points, background.grid.volumes
    for lower, upper in windows:
        volumes = volumes * ((points[:, 0] < lower) | (points[:, 0] > upper))
    new, old = (sum(n * table(points) for n, table in signals) for signals in (known, subtracted))
    noise = fitted.background_sample.typical_weight * (size * background.values + np.abs(new))
    return float(volumes @ ((new - old) ** 2 / np.maximum(noise, 1e-300)))
