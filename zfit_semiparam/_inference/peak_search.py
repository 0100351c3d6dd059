"""Starting values that put each floating peak on a clear bump of the data.

A background that is learnt with the peak in the wrong place takes up the real one, and the fit
then has no reason to move. Where no bump is clear the start stays: a search would bias a null fit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._background.bumps import Bump, find_bumps
from .._background.cores import top_of
from .._background.spectrum import Known
from .._cells.table import Grid, Table
from .._exceptions import SemiparamError
from .._functions.parameters import Bounds
from .._model.channel import Channel
from .._model.model import Model
from .._shapes.shape import Shape
from .fitted import Point

_CLEAR = 14.0  # the χ² that a bump at the start needs; one further off adds its trials factor
_NEAR = 4.0  # widths, beyond which a broad bump may well be a hump of the background
_BEYOND_HUMPS = 12.0  # standard deviations, which the corner of a turn-on does not reach
_CONSTRAINED_REACH = 4.0  # standard deviations, by which the search may move a constrained value
_STEPS = 30  # of a shape's own, which then change its density by about 3%
_FEW_NODES = 700  # of a table, which tell how its peak moves
_EFFECTIVE = 0.004  # the change of the place, in widths, from which such a change counts
_ON_BUMP = 0.05  # in widths, so that the pilot fit forgets the start
_PROPORTIONAL = 0.8  # the power of a parameter as which a width goes, if that is the width
_NARROWEST = 20.0  # the factor by which a width without a limit may shrink
_OFF_CENTRE, _OFF_WIDTH = 1.5, 4.0  # in widths and as a factor: a peak that stays further missed it


class _Candidate(NamedTuple):
    """A bump that a shape could move to."""

    distance: float
    """Squared, in widths and e-folds of the width."""
    shape: Shape
    axis: int
    bump: Bump
    channels: Sequence[Channel]
    """Those whose summed data show it."""


def bumps_in(
    point: Point, channels: Sequence[Channel], axis: int = 0, known: Known = ()
) -> list[Bump]:
    """Return the bumps of these channels' summed data, beyond what their backgrounds foresee."""
    samples, names = point.samples, [channel.sample for channel in channels]
    shapes = [channel.background.shape for channel in channels]
    # What was learnt from the data themselves foresees nothing.
    shapes = [s.afresh() if s.recipe and s.recipe.from_sidebands else s for s in shapes]

    def find() -> list[Bump]:
        tables = [shape.foreseen(samples, point.around(shape)) for shape in shapes]
        marginals, background = [table.marginal(axis) for table in tables if table], None
        if len(marginals) == len(channels):
            grid, sizes = marginals[0].grid, np.array([samples[name].total for name in names])
            background = Table(grid, sizes @ [marginal(grid.points) for marginal in marginals])
        data, limits = samples.pooled(names).along(axis), channels[0].space.box[axis]
        return find_bumps(data, limits, background, known)

    controls = [name for shape in shapes for name in shape.samples]
    return find() if known else samples.once([*names, *controls], ("bumps", axis), find)


def located(point: Point) -> np.ndarray:
    """Return the named parameters, with each peak on the nearest clear bump within its limits."""
    if not (model := point.model).shape_indices:
        return model.start
    named, (lower, upper) = model.start.copy(), _reach(model)
    placed: set[tuple[Shape, int]] = set()
    taken: list[_Candidate] = []
    for candidate in sorted(_candidates(point), key=lambda candidate: candidate.distance):
        _, shape, axis, bump, _ = candidate
        if (shape, axis) in placed or any(_is_same(candidate, other) for other in taken):
            continue
        own = model.indices(shape.names)
        if (moved := _moved_onto(shape, axis, bump, named[own], lower[own], upper[own])) is None:
            continue
        values, is_used = moved
        named[own] = values
        # A further peak that shares these parameters must leave this one where it is.
        lower[own[is_used]] = upper[own[is_used]] = values[is_used]
        placed.add((shape, axis))
        taken.append(candidate)
    return named


def _reach(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The parameters' limits, narrowed to what the constraints allow."""
    lower, upper = (side.copy() for side in model.limits)
    if model.constraint is not None:
        _, slopes, hessian = model.constraint_terms(model.start)
        held = hessian.diagonal() > 0
        variances = 1 / hessian.diagonal()[held]
        centres, reach = model.start[held] - slopes[held] * variances, np.sqrt(variances)
        lower[held], upper[held] = (
            np.clip(centres + sign * _CONSTRAINED_REACH * reach, lower[held], upper[held])
            for sign in (-1, 1)
        )
    return lower, upper


def _candidates(point: Point) -> Iterator[_Candidate]:
    """The clear bumps for each peak: in its own channels, else in all that share a parameter."""
    model, users = point.model, {}  # type: Model, dict[Shape, list[Channel]]
    for channel in model.channels:
        for component in channel.others:
            users.setdefault(component.shape, []).append(channel)
    sharing: dict[str, list[Channel]] = {}
    for shape, channels in users.items():
        for name in shape.names:
            sharing.setdefault(name, []).extend(channels)
    for shape, channels in users.items():
        space = channels[0].space
        widest = max((sharing[name] for name in shape.names), key=len, default=channels)
        groups = dict.fromkeys(
            tuple(channel for channel in dict.fromkeys(group) if channel.space == space)
            for group in (channels, widest)
        )
        for axis in range(space.n_obs):
            centre, width = top_of(point.table(shape).marginal(axis))
            for group in groups:
                found = [
                    _Candidate(distance, shape, axis, bump, group)
                    for bump in bumps_in(point, group, axis)
                    for distance in [_distance(bump, centre, width)]
                    if _is_clear(bump, distance)
                ]
                yield from found
                if found:
                    break


def _distance(bump: Bump, centre: float, width: float) -> float:
    return ((bump.centre - centre) / bump.width) ** 2 + math.log(bump.width / width) ** 2


def _is_clear(bump: Bump, distance: float) -> bool:
    if bump.is_broad and distance > _NEAR**2:
        return bump.sigmas > _BEYOND_HUMPS
    return bump.sigmas**2 > _CLEAR + 2 * math.log1p(distance)


def _is_same(first: _Candidate, second: _Candidate) -> bool:
    """Whether two peaks of one channel would lie on one bump."""
    return (
        first.axis == second.axis
        and abs(first.bump.centre - second.bump.centre) < first.bump.width
        and any(
            {first.shape, second.shape} <= {component.shape for component in channel.others}
            for channel in first.channels
        )
    )


def place_slopes(shape: Shape, values: np.ndarray, table: Table, axis: int = 0) -> np.ndarray:
    """Return the derivatives of a peak's centre and width by each named parameter, as columns.

    ``table`` is the shape at these values. A slight effect, such as a tail's, counts as none.
    """
    grid = Grid([nodes[:: len(nodes) // _FEW_NODES + 1] for nodes in table.grid.nodes])

    def place(at: np.ndarray) -> np.ndarray:
        heights = shape.density(_padded(shape, at))(grid.points)
        return np.array(top_of(Table(grid, np.nan_to_num(heights)).marginal(axis)))

    slopes, before = np.zeros((2, len(shape.parameters))), place(values)
    for i, parameter in enumerate(shape.parameters):
        step, moved = _STEPS * shape.steps[i], values.copy()
        step *= 1 if values[i] + step <= parameter.upper else -1
        moved[i] += step
        change = place(moved) - before
        slopes[:, i] = change / step * (np.abs(change) > _EFFECTIVE * before[1])
    return slopes


def _moved_onto(
    shape: Shape, axis: int, bump: Bump, values: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The values that put a peak on a bump and which of them matter; none if it is out of reach."""
    target, values = np.array([bump.centre, bump.width]), np.clip(values, lower, upper)
    is_used = np.zeros(len(values), bool)
    try:
        place = np.array(top_of((table := _table(shape, values)).marginal(axis)))
        for _ in range(4 if (lower < upper).any() else 0):
            if (np.abs(target - place) < _ON_BUMP * bump.width).all():
                break
            slopes = place_slopes(shape, values, table, axis) * shape.steps * (lower < upper)
            step = shape.steps * np.linalg.lstsq(slopes, target - place, rcond=0.05)[0]
            # Not quite to a limit, where a width may be zero.
            moved = np.clip(values + step, (9 * lower + values) / 10, (9 * upper + values) / 10)
            if not (slopes.any() and (moved != values).any()):
                break
            values, table, is_used = moved, _table(shape, moved), slopes.any(axis=0)
            place = np.array(top_of(table.marginal(axis)))
    except SemiparamError:  # the shape has no density there
        return None
    is_near = abs(place[0] - bump.centre) < _OFF_CENTRE * bump.width
    return (
        (values, is_used)
        if is_near and 1 / _OFF_WIDTH < place[1] / bump.width < _OFF_WIDTH
        else None
    )


def with_positive_widths(model: Model, start: np.ndarray) -> tuple[np.ndarray, Bounds]:
    """Return the start, and limits for the widths and smearings that their users let pass zero.

    A peak's own width stops well before: on one event, a spike has an unbounded likelihood.
    """
    start, lower = start.copy(), model.limits[0].copy()
    for shape in {part.shape: None for part in model.components if part.role != "background"}:
        own = model.indices(shape.names)
        if not (lower[own] <= 0).any() or len((table := _table(shape, start[own])).grid.shape) > 1:
            continue
        values = start[own]
        shifts, stretches = place_slopes(shape, values, table) * values / top_of(table)[1]
        for i in np.flatnonzero((lower[own] <= 0) & (values > 0)).tolist():
            if stretches[i] > max(abs(shifts[i]), _PROPORTIONAL):
                lower[own[i]] = values[i] / _NARROWEST
            elif not shifts[i] and lower[own[i]] < 0 and _has_no_sign(shape, values, i, table):
                lower[own[i]] = 0.0
    return start, (lower, model.limits[1])


def _has_no_sign(shape: Shape, values: np.ndarray, index: int, table: Table) -> bool:
    """Whether a parameter's negative gives the same density, or none."""
    flipped, points = values.copy(), table.quantiles(np.linspace(0.01, 0.99, 9))[:, None]
    flipped[index] *= -1
    before, after = (shape.density(_padded(shape, own))(points) for own in (values, flipped))
    return bool(np.isnan(after).any() or np.allclose(after, before, rtol=1e-9, atol=0))


def _padded(shape: Shape, values: np.ndarray) -> np.ndarray:
    return np.pad(values, (0, shape.size - len(values)))


def _table(shape: Shape, values: np.ndarray) -> Table:
    return shape.table(_padded(shape, values))
