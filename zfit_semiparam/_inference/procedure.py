"""The whole way from samples to a minimum, which a fit and each of its toys take alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._background.shape import FloatingShape
from .._cells.observed import Cells, cells_of, counted
from .._cells.table import Table
from .._likelihood.components import Component, Parametric, density_of, table_of
from .._likelihood.functions import Combination, as_line, constant, total
from .._likelihood.likelihood import Likelihood
from .._likelihood.model import ChannelModel, Model
from .analysis import Analysis, Category, Observation
from .backgrounds import Draft, first_draft, revised
from .solution import Solution

FIT_CELLS, TOY_CELLS = 4096, 512  # see points_of
_REVISIONS = 3


def solve(
    analysis: Analysis,
    observations: Sequence[Observation],
    *,
    n_cells: int = FIT_CELLS,
    guess_yields: bool = True,
    plain: Sequence[Component | None] | None = None,
) -> Solution:
    """Make the estimated components, fit, and revise the backgrounds for what the fit has found.

    ``plain`` may give what `plain_backgrounds` does, which serves any signal.
    """
    model = analysis.model
    parts = zip(model.channels, analysis.categories, observations, strict=True)
    drafts = [
        first_draft(*part, model.start, None if plain is None else plain[number])
        for number, part in enumerate(parts)
    ]
    model = replace(model, channels=tuple(draft.channel for draft in drafts))
    if guess_yields:
        model = _guessed(model, drafts, observations)
    solution = _fitted(model, drafts, observations, n_cells)
    for _ in range(_REVISIONS):
        if not math.isfinite(solution.best.value):
            break
        before = drafts
        drafts = [revised(*pair) for pair in zip(drafts, solution.channels, strict=True)]
        if all(new is old for new, old in zip(drafts, before, strict=True)):
            break
        channels = tuple(draft.channel for draft in drafts)
        start = solution.named if solution.best.converged else model.start
        solution = _fitted(replace(model, channels=channels), drafts, observations, n_cells, start)
    return solution


def plain_backgrounds(
    analysis: Analysis, observations: Sequence[Observation]
) -> list[Component | None]:
    """Each background that is to be made from a control, before any safeguard; else ``None``."""
    backgrounds: list[Component | None] = []
    for channel, category, observed in zip(
        analysis.model.channels, analysis.categories, observations, strict=True
    ):
        last = len(channel.signals)
        wanted = last in observed.controls and last not in category.ready_made
        backgrounds.append(
            category.recipes[last].build(observed.controls[last]) if wanted else None
        )
    return backgrounds


def _fitted(
    model: Model,
    drafts: Sequence[Draft],
    observations: Sequence[Observation],
    n_cells: int,
    start: np.ndarray | None = None,
) -> Solution:
    analysis = Analysis(model, tuple(draft.category for draft in drafts))
    likelihood = likelihood_of(analysis, observations, [d.signals for d in drafts], n_cells)
    model = likelihood.model
    for named in ([] if start is None else [start]) + [model.start]:
        best = likelihood.fit(model.padded(np.clip(named, *model.limits)))
        if best.converged:
            break
    return Solution(analysis, observations, likelihood, best)


def likelihood_of(
    analysis: Analysis,
    observations: Sequence[Observation],
    signals: Sequence[Sequence[Table]],
    n_cells: int,
) -> Likelihood:
    """The likelihood of an analysis whose components are all made.

    ``signals`` tell roughly where each channel's signals lie.
    """
    model, channels, controls = analysis.model, [], []
    cells: list[Cells] = []
    for channel, category, observed, tables in zip(
        model.channels, analysis.categories, observations, signals, strict=True
    ):
        nodes = [table.grid.nodes[0] for table in tables]
        if isinstance(background := channel.background, FloatingShape):
            nodes.append(background.base.grid.nodes[0])
        cells.append(cells_of(observed.data, n_cells, nodes))
        if category.leakage is not None:
            control = observed.controls[len(tables)]
            channel, leaking = _with_leakage(channel, category, control.total)
            controls.append((leaking, cells_of(control, n_cells, nodes)))
        channels.append(channel)
    limits = (_floors(model, observations, signals), model.limits[1])
    model = replace(model, channels=(*channels, *(c for c, _ in controls)), limits=limits)
    return Likelihood(model, [*cells, *(own for _, own in controls)])


def _with_leakage(
    channel: ChannelModel, category: Category, size: float
) -> tuple[ChannelModel, ChannelModel]:
    """A control that holds signal becomes a channel, and no longer holds the shape by itself."""
    assert isinstance(channel.background, FloatingShape)
    assert category.leakage is not None
    shape = replace(channel.background, counts=np.zeros_like(channel.background.counts))
    leaked = tuple(Combination((own,), category.leakage) for own in channel.signal_yields)
    rest = total([constant(size, len(category.leakage.used)), total(leaked, -1.0)])
    control = ChannelModel(channel.signals, shape, leaked, rest, is_control=True)
    return replace(channel, background=shape), control


def _background_of(channel: ChannelModel, named: np.ndarray) -> tuple[Component, np.ndarray]:
    """A channel's background before the fit, and its own parameters."""
    if isinstance(background := channel.background, Parametric):
        return background, named[background.indices]
    return background.base if isinstance(background, FloatingShape) else background, named[:0]


def _floors(
    model: Model, observations: Sequence[Observation], signals: Sequence[Sequence[Table]]
) -> np.ndarray:
    """Lower limits for the yields that have none: the likelihood would grow without bound.

    A background stops at zero, and a signal at twice the deficit that would empty its peak.
    """
    floors = np.full(len(model.names), np.inf)
    for channel, observed, tables in zip(model.channels, observations, signals, strict=True):
        background = density_of(*_background_of(channel, model.start))
        depths = [background(point)[0] / height for point, height in (t.peak for t in tables)]
        for function, depth in zip(channel.yields, [*depths, 0.0], strict=True):
            if (line := as_line(function)) is not None and line.used.sum() == 1:
                i = line.used.argmax()
                lowest = (
                    line.centre[i] + (-2 * observed.data.total * depth - line.value) / line.slope[i]
                )
                floors[i] = min(floors[i], lowest if line.slope[i] > 0 else -np.inf)
    return np.where(
        (model.limits[0] == -np.inf) & (floors < model.limits[1]), floors, model.limits[0]
    )


def _guessed(model: Model, drafts: Sequence[Draft], observations: Sequence[Observation]) -> Model:
    """Start from the excess round each peak: the user's starting yields may be far off."""
    targets = []
    for draft, observed in zip(drafts, observations, strict=True):
        data, sizes = observed.data, []
        background = table_of(*_background_of(draft.channel, model.start))
        for signal in draft.signals:
            core = counted(
                data, [c + w * np.array([-1.5, 1.5]) for c, w in zip(*signal.extent, strict=True)]
            )
            expected, inside = data.total * core.of(background)[0], max(core.of(signal)[0], 0.5)
            noise = math.sqrt(data.typical_weight * (expected + data.typical_weight))
            sizes.append(min(max((core.total - expected) / inside, noise), 0.9 * data.total))
        targets += [*sizes, max(data.total - sum(sizes), 0.1 * data.total)]
    return model.starting_at([y for channel in model.channels for y in channel.yields], targets)
