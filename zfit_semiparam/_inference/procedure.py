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
from .._functions.parameters import Bounds
from .._likelihood.likelihood import Likelihood
from .._likelihood.newton import Minimum
from .._model.channel import Channel, Component
from .._model.model import Model
from .._shapes.shape import Shape
from .fitted import FittedChannel, Point
from .peak_search import located
from .solution import Solution
from .widths import with_positive_widths

FIT_CELLS, TOY_CELLS = 4096, 512  # see points_of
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
    """Find the peaks, learn the backgrounds round them unless they are ``learnt``, and fit.

    A pilot fit gives the peaks their shapes, on backgrounds that are held so as not to take them.
    The backgrounds are then made for those shapes, and everything floats.
    """
    learnt = learnt or learn(declared, samples)
    start, limits = _start_and_limits(declared, samples)
    model = replace(declared, start=start, limits=limits).with_shapes(learnt.__getitem__)
    if guess_yields or start is not declared.start:
        model = _guessed(_before_fit(model, samples))
    likelihood = _likelihood(_before_fit(model, samples), n_cells)
    pilot = _pilot_fit(likelihood)
    point, provisional = Point(likelihood.model, samples, pilot.x), learnt
    if math.isfinite(pilot.value):
        learnt = {s: s.revised(made, samples, point.around(made)) for s, made in learnt.items()}
    if any(learnt[shape] is not made for shape, made in provisional.items()):
        named = pilot.x[: len(model.names)]
        model = replace(declared, start=named, limits=limits).with_shapes(learnt.__getitem__)
        likelihood = _likelihood(_before_fit(model, samples), n_cells)
        best = likelihood.minimum(_continued(point, likelihood))
    else:
        best = likelihood.minimum(pilot.x) if _held_in_pilot(model) else pilot
    return Solution(declared, samples, learnt, likelihood, best)


def _before_fit(model: Model, samples: Samples) -> Point:
    return Point(model, samples, model.padded(model.start), is_fitted=False)


def learn(declared: Model, samples: Samples) -> dict[Shape, Shape]:
    """Return what the samples make of each shape; of the backgrounds in view of the peaks."""
    learnt = _learnt_peaks(declared, samples)
    model = declared.with_shapes(learnt.__getitem__)
    if declared.shape_indices:
        model = replace(model, start=_start_and_limits(declared, samples, model)[0])
    point = _before_fit(model, samples)
    return learnt | {s: s.learnt(samples, point.around(s)) for s in declared.users}


def _learnt_peaks(declared: Model, samples: Samples) -> dict[Shape, Shape]:
    point = _before_fit(declared, samples)
    return {
        shape: shape if shape in declared.users else shape.learnt(samples, point.around(shape))
        for shape in declared.modes
    }


def _start_and_limits(
    declared: Model, samples: Samples, with_peaks: Model | None = None
) -> tuple[np.ndarray, Bounds]:
    """The start with the peaks on the data's bumps, and limits that keep their widths positive."""

    def search() -> tuple[np.ndarray, Bounds]:
        model = with_peaks or declared.with_shapes(_learnt_peaks(declared, samples).__getitem__)
        start = located(_before_fit(model, samples))
        return with_positive_widths(model, start)

    if not declared.shape_indices:
        return declared.start, declared.limits
    return samples.once(list(samples), declared, search)


def _peak_indices(model: Model) -> list[int]:
    """Where the values of the signals' and the known components' shapes stand in the vector."""
    return sorted({i for part in model.peaks for i in model.slot(part.shape).tolist()})


def _held_in_pilot(model: Model) -> list[int]:
    """The modes of the backgrounds that were learnt from the data, if a peak's shape floats."""
    shapes = [shape for shape in model.users if shape.recipe and shape.recipe.from_sidebands]
    modes = [i for shape in shapes for i in range(model.size)[model.modes[shape]]]
    return modes if _peak_indices(model) else []


def _pilot_fit(likelihood: Likelihood) -> Minimum:
    """Fit the yields, and then the peaks' shapes too."""
    model = likelihood.model
    x, held = model.padded(np.clip(model.start, *model.limits)), _held_in_pilot(model)
    if peaks := _peak_indices(model):
        x = likelihood.minimum(x, fixed=[*peaks, *held]).x
    return likelihood.minimum(x, fixed=held)


def _continued(pilot: Point, likelihood: Likelihood) -> np.ndarray:
    """The pilot's values as a start for a likelihood with other backgrounds."""
    model = likelihood.model
    x = model.padded(np.clip(model.start, *model.limits))
    for shape in model.modes.keys() & pilot.model.modes.keys():
        x[model.modes[shape]] = pilot.x[pilot.model.modes[shape]]
    yields = model.events(model.components, x)
    if yields.min() < 0 and math.isinf(likelihood(x)[0]):
        # A deficit that the pilot's background could bear has emptied the new one.
        lifted = model.starting_at([part.events for part in model.components], [*yields.clip(0)])
        x[: len(model.names)] = lifted.start
    return x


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
        nodes = [point.table(part.shape).grid.nodes[0] for part in channel.components]
        cells.append(cells_of(samples[channel.sample], n_cells, nodes))
    probes = [_probes(fitted) for fitted in point.channels] + [None] * len(controls)
    limits = _floors(point), model.limits[1]
    return Likelihood(replace(model, channels=channels, limits=limits), cells, probes)


def _control_channel(shape: Shape, users: Sequence[Channel], size: float) -> Channel:
    """A control as a channel of its own, with the signal that leaks into it."""
    leaked = [
        replace(signal, events=product(signal.events, channel.leakage))
        for channel in users
        if channel.leakage
        for signal in channel.signals
    ]
    rest = total([constant(size), *(total([signal.events], -1.0) for signal in leaked)])
    background = Component(users[0].background.name, "background", shape, rest)
    return replace(users[0], components=(*leaked, background), leakage=None, control_of=shape)


def _probes(fitted: FittedChannel) -> Points | None:
    """Points wherever a negative yield could outweigh the background, with their volumes."""
    if not isinstance(fitted.data, Sample) or not fitted.channel.others:
        return None
    others, background = fitted.channel.others, fitted.background_table
    tables, nodes = [fitted.point.table(peak.shape) for peak in others], []
    offsets = _PROBES[len(background.grid.shape)]
    for axis, axis_nodes in enumerate(background.grid.nodes):
        x = np.concatenate([t.extent[0][axis] + t.extent[1][axis] * offsets for t in tables])
        if len(background.grid.shape) == 1 and any(peak.shape.parameters for peak in others):
            gap = x[1] - x[0]
            x = x[0] + gap * (np.arange(_MOST_PROBES) - (_MOST_PROBES - len(offsets)) // 2)
        nodes.append(np.unique(x.clip(axis_nodes[0], axis_nodes[-1])))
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
    functions = [peak.events for fitted in channels for peak in fitted.channel.others]
    targets = [_excess(fitted, table) for fitted in channels for _, table in fitted.others]
    model = point.model.starting_at(functions, targets)
    return model.filling([fitted.data.total for fitted in channels], least=0.1)


def _excess(fitted: FittedChannel, peak: Table) -> float:
    data = fitted.data
    core = counted(data, [c + w * np.array([-1.5, 1.5]) for c, w in zip(*peak.extent, strict=True)])
    expected = data.total * core.of(fitted.background_table)[0]
    noise = math.sqrt(data.typical_weight * (expected + data.typical_weight))
    return min(max((core.total - expected) / max(core.of(peak)[0], 0.5), noise), 0.9 * data.total)
