"""Starting values that put each floating peak on a clear bump of the data.

A background that is learnt with the peak in the wrong place takes up the real one, and the fit
then has no reason to move. Where no bump is clear the start stays: a search would bias a null fit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._background.bumps import Bump, find_bumps, overlap
from .._background.cores import top_of
from .._background.spectrum import Known
from .._cells.table import Table
from .._exceptions import SemiparamError
from .._model.channel import Channel
from .._model.model import Model
from .._shapes.shape import Shape
from .fitted import Point
from .widths import place_slopes, table_at

_CLEAR = 14.0  # the χ² that a bump at the start needs; one further off adds its trials factor
_NEAR = 4.0  # widths, beyond which a broad bump may well be a hump of the background
_BEYOND_HUMPS = 12.0  # standard deviations, which the corner of a turn-on does not reach
_CONSTRAINED_REACH = 4.0  # standard deviations, by which the search may move a constrained value
_ON_BUMP = 0.05  # in widths, so that the pilot fit forgets the start
_OFF_CENTRE, _OFF_WIDTH = 1.5, 4.0  # in widths and as a factor: a peak that stays further missed it


class _Candidate(NamedTuple):
    """A bump that a shape could move to."""

    distance: float
    """Squared, in widths and e-folds of the width."""
    shape: Shape
    axis: int
    bump: Bump
    channels: tuple[Channel, ...]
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
    model = point.model
    named, (lower, upper) = model.start.copy(), _reach(model)
    placed: list[_Candidate] = []
    while True:
        n_placed = len(placed)
        for candidate in sorted(_candidates(point, placed), key=lambda found: found.distance):
            _, shape, axis, bump, _ = candidate
            if any(_excludes(other, candidate) for other in placed):
                continue
            slot = model.indices(shape.names)
            if moved := _moved_onto(shape, axis, bump, named[slot], lower[slot], upper[slot]):
                named[slot], used = moved[0], slot[moved[1]]
                # A further peak that shares these parameters must leave this one where it is.
                lower[used] = upper[used] = named[used]
                placed.append(candidate)
        # A strong peak hides a weak neighbour, which may show once the first is allowed for.
        left = {part.shape for part in model.peaks} - {candidate.shape for candidate in placed}
        if len(placed) == n_placed or not any(shape.parameters for shape in left):
            return named
        point = Point(model, point.samples, model.padded(named), is_fitted=False)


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


def _candidates(point: Point, placed: Sequence[_Candidate]) -> Iterator[_Candidate]:
    """The clear bumps for each peak that is not yet placed, beside those that are."""
    for shape, groups in _channel_groups(point.model).items():
        for axis in range(groups[0][0].space.n_obs):
            if any((other.shape, other.axis) == (shape, axis) for other in placed):
                continue
            centre, width = top_of(point.table(shape).marginal(axis))
            for group in groups:
                known = [
                    (other.bump.events, point.table(other.shape).marginal(axis))
                    for other in placed
                    if (other.channels, other.axis) == (group, axis)
                ]
                found = [
                    _Candidate(_distance(bump, centre, width), shape, axis, bump, group)
                    for bump in bumps_in(point, group, axis, known)
                ]
                if clear := [c for c in found if _is_clear(c) and not _is_shared(point, c)]:
                    yield from clear
                    break


def _channel_groups(model: Model) -> dict[Shape, list[tuple[Channel, ...]]]:
    """For each peak, the channels to sum in turn: its own, then all that share a parameter."""
    users: dict[Shape, list[Channel]] = {}
    sharing: dict[str, list[Channel]] = {}
    for channel in model.channels:
        for shape in (part.shape for part in channel.others):
            users.setdefault(shape, []).append(channel)
            for name in shape.names:
                sharing.setdefault(name, []).append(channel)
    groups = {}
    for shape, channels in users.items():
        widest = max((sharing[name] for name in shape.names), key=len, default=channels)
        alike = (
            tuple(channel for channel in dict.fromkeys(group) if channel.space == channels[0].space)
            for group in (channels, widest)
        )
        groups[shape] = list(dict.fromkeys(alike))
    return groups


def _distance(bump: Bump, centre: float, width: float) -> float:
    return ((bump.centre - centre) / bump.width) ** 2 + math.log(bump.width / width) ** 2


def _is_clear(candidate: _Candidate) -> bool:
    if candidate.bump.is_broad and candidate.distance > _NEAR**2:
        return candidate.bump.sigmas > _BEYOND_HUMPS
    return candidate.bump.sigmas**2 > _CLEAR + 2 * math.log1p(candidate.distance)


def _is_shared(point: Point, candidate: _Candidate) -> bool:
    """Whether another floating peak starts within a bump, which may then be the two together."""
    _, shape, axis, bump, channels = candidate
    others = {part.shape for part in channels[0].others if part.shape.parameters} - {shape}
    centres = (top_of(point.table(other).marginal(axis))[0] for other in others)
    return any(abs(centre - bump.centre) < 2 * bump.width for centre in centres)


def _excludes(first: _Candidate, second: _Candidate) -> bool:
    """Whether both would place one peak, or put two peaks of one channel on one bump."""
    if first.axis != second.axis or first.shape is second.shape:
        return first.axis == second.axis
    return overlap(first.bump, second.bump) and any(
        {first.shape, second.shape} <= {component.shape for component in channel.others}
        for channel in first.channels
    )


def _moved_onto(
    shape: Shape, axis: int, bump: Bump, values: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The values that put a peak on a bump and which of them matter; none if it is out of reach."""
    target, values = np.array([bump.centre, bump.width]), np.clip(values, lower, upper)
    is_used = np.zeros(len(values), bool)
    try:
        place = np.array(top_of((table := table_at(shape, values)).marginal(axis)))
        for _ in range(4 if (lower < upper).any() else 0):
            if (np.abs(target - place) < _ON_BUMP * bump.width).all():
                break
            slopes = place_slopes(shape, values, table, axis) * shape.steps * (lower < upper)
            step = shape.steps * np.linalg.lstsq(slopes, target - place, rcond=0.05)[0]
            # Not quite to a limit, where a width may be zero.
            moved = np.clip(values + step, (9 * lower + values) / 10, (9 * upper + values) / 10)
            if not (slopes.any() and (moved != values).any()):
                break
            values, table, is_used = moved, table_at(shape, moved), slopes.any(axis=0)
            place = np.array(top_of(table.marginal(axis)))
    except SemiparamError:  # the shape has no density there
        return None
    is_near = abs(place[0] - bump.centre) < _OFF_CENTRE * bump.width
    return (
        (values, is_used)
        if is_near and 1 / _OFF_WIDTH < place[1] / bump.width < _OFF_WIDTH
        else None
    )
