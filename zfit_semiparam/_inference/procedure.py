"""The whole way from a model and its samples to a minimum, which fits and toys take alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._cells.observed import Cells, cells_of, counted
from .._cells.points import Points
from .._cells.sample import Sample
from .._cells.samples import Samples
from .._cells.table import Grid, Table
from .._functions.numbers import constant, product, total
from .._likelihood.likelihood import Likelihood
from .._model.channel import Channel, Component
from .._model.model import Model
from .._shapes.shape import Shape
from .fitted import FittedChannel, Point
from .solution import Solution

FIT_CELLS, TOY_CELLS = 4096, 512  # see points_of
_REVISIONS = 3
_PROBES = {1: np.linspace(-4, 4, 25), 2: np.linspace(-3, 3, 9), 3: np.linspace(-3, 3, 5)}
_MOST_PROBES = 300


def solve(
    declared: Model,
    samples: Samples,
    learnt: dict[Shape, Shape] | None = None,
    *,
    n_cells: int = FIT_CELLS,
    guess_yields: bool = True,
) -> Solution:
    """Learn the shapes unless they are ``learnt``, fit, and revise them for what the fit found."""
    learnt = learnt or learn(declared, samples)
    first = _before_fit(declared.with_shapes(learnt.__getitem__), samples)
    if guess_yields:
        first = _before_fit(_guessed(first), samples)
    solution = _fitted(declared, learnt, first, n_cells, [first.model.start])
    for _ in range(_REVISIONS):
        if not math.isfinite(solution.best.value):
            break
        before, point = learnt, solution.point
        learnt = {
            shape: shape.revised(made, samples, point.around(made))
            for shape, made in before.items()
        }
        if all(learnt[shape] is made for shape, made in before.items()):
            break
        starts = [solution.named] * solution.best.converged + [first.model.start]
        model = replace(declared, start=starts[0]).with_shapes(learnt.__getitem__)
        solution = _fitted(declared, learnt, _before_fit(model, samples), n_cells, starts, point)
    return solution


def _before_fit(model: Model, samples: Samples) -> Point:
    return Point(model, samples, model.padded(model.start), is_fitted=False)


def learn(declared: Model, samples: Samples) -> dict[Shape, Shape]:
    """What the samples make of each shape; of the backgrounds last, in view of the others."""
    point = _before_fit(declared, samples)
    learnt = {
        shape: shape if shape in declared.users else shape.learnt(samples, point.around(shape))
        for shape in declared.modes
    }
    if (model := declared.with_shapes(learnt.__getitem__)) is not declared:
        point = _before_fit(model, samples)
    return learnt | {s: s.learnt(samples, point.around(s)) for s in declared.users}


def _fitted(
    declared: Model,
    learnt: dict[Shape, Shape],
    point: Point,
    n_cells: int,
    starts: Sequence[np.ndarray],
    earlier: Point | None = None,
) -> Solution:
    likelihood = _likelihood(point, n_cells)
    model = likelihood.model
    for i, named in enumerate(starts):
        start = model.padded(np.clip(named, *model.limits))
        if earlier is not None and i < len(starts) - 1:  # such as free tails, which take long
            for shape in model.modes.keys() & earlier.model.modes.keys():
                start[model.modes[shape]] = earlier.x[earlier.model.modes[shape]]
        best = likelihood.fit(start)
        if best.converged:
            break
    return Solution(declared, point.samples, learnt, likelihood, best)


def _likelihood(point: Point, n_cells: int) -> Likelihood:
    """Of a model whose shapes are all learnt; ``point`` tells roughly where they lie."""
    model, samples = point.model, point.samples
    controls = [
        _control_channel(shape, users, samples[shape.control].total)
        for shape, users in model.users.items()
        if shape.control and (not shape.holds_control or any(c.leakage for c in users))
    ]
    channels = (*model.channels, *controls)
    cells: list[Cells] = []
    for channel in channels:
        nodes = [point.table(own.shape).grid.nodes[0] for own in channel.components]
        cells.append(cells_of(samples[channel.sample], n_cells, nodes))
    probes = [_probes(fitted) for fitted in point.channels] + [None] * len(controls)
    limits = _floors(point), model.limits[1]
    return Likelihood(replace(model, channels=channels, limits=limits), cells, probes)


def _control_channel(shape: Shape, users: Sequence[Channel], size: float) -> Channel:
    """A control as a channel of its own, with the signal that leaks into it."""
    leaked = [
        replace(own, events=product(own.events, channel.leakage))
        for channel in users
        if channel.leakage
        for own in channel.signals
    ]
    rest = total([constant(size), *(total([own.events], -1.0) for own in leaked)])
    background = Component(users[0].background.name, "background", shape, rest)
    return replace(users[0], components=(*leaked, background), leakage=None, control_of=shape)


def _probes(fitted: FittedChannel) -> Points | None:
    """Points wherever a negative yield could outweigh the background, with their volumes."""
    if not isinstance(fitted.data, Sample) or not fitted.channel.others:
        return None
    others, background = fitted.channel.others, fitted.background_table
    tables, nodes = [fitted.point.table(own.shape) for own in others], []
    offsets = _PROBES[len(background.grid.shape)]
    for axis, own in enumerate(background.grid.nodes):
        x = np.concatenate([t.extent[0][axis] + t.extent[1][axis] * offsets for t in tables])
        if len(background.grid.shape) == 1 and any(own.shape.parameters for own in others):
            gap = x[1] - x[0]
            x = x[0] + gap * (np.arange(_MOST_PROBES) - (_MOST_PROBES - len(offsets)) // 2)
        nodes.append(np.unique(x.clip(own[0], own[-1])))
    grid = Grid(nodes)
    return Points(grid.points, grid.volumes, grid.volumes)


def _floors(point: Point) -> np.ndarray:
    """Lower limits for the yields that have none: nothing else would stop them.

    A background stops at zero, and a peak at twice the deficit that would empty it.
    """
    model, floors = point.model, np.full(len(point.model.names), np.inf)
    for fitted in point.channels:
        for component in fitted.channel.components:
            if component.events.is_linear and len(component.events.parameters) == 1:
                deficit = 0.0
                if component.role != "background":
                    place, height = point.table(component.shape).peak
                    deficit = 2 * fitted.data.total * fitted.background_table(place)[0] / height
                (i,) = model.indices(component.events.names)
                at_zero, (slope,), _ = component.events(np.zeros(1))
                floors[i] = min(floors[i], (-deficit - at_zero) / slope if slope > 0 else -np.inf)
    return np.where(
        (model.limits[0] == -np.inf) & (floors < model.limits[1]), floors, model.limits[0]
    )


def _guessed(point: Point) -> Model:
    """Start from the excess round each peak: the user's starting yields may be far off."""
    channels = point.channels
    functions = [own.events for fitted in channels for own in fitted.channel.others]
    targets = [_excess(fitted, table) for fitted in channels for _, table in fitted.others]
    model = point.model.starting_at(functions, targets)
    return model.filling([fitted.data.total for fitted in channels], least=0.1)


def _excess(fitted: FittedChannel, peak: Table) -> float:
    data = fitted.data
    core = counted(data, [c + w * np.array([-1.5, 1.5]) for c, w in zip(*peak.extent, strict=True)])
    expected = data.total * core.of(fitted.background_table)[0]
    noise = math.sqrt(data.typical_weight * (expected + data.typical_weight))
    return min(max((core.total - expected) / max(core.of(peak)[0], 0.5), noise), 0.9 * data.total)
