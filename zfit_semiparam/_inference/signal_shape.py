"""Whether the data want another position, width or tails than a clear signal's shape allows.

Each is a score test at the fit's minimum, with all that floats profiled, and so costs one
evaluation of the likelihood. Only a shape that fails is fitted again.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._background.cores import core_of
from .._cells.table import Grid, Table
from .._exceptions import SemiparamError, silenced
from .._functions import warping
from .._functions.numbers import total
from .._likelihood.likelihood import Likelihood
from .._model.channel import Component
from .._shapes.shape import Shape
from .._shapes.tailed import Tailed
from .._shapes.template import Template
from .._shapes.varied import Varied
from .._tables import Measured
from .fitted import FittedChannel
from .procedure import solve
from .solution import Solution
from .widths import place_slopes

LEVEL = 0.015  # the share of sound fits with a clear signal that raise a false alarm
_CLEAR = 5.0  # the yield, in errors, from which a signal's shape can be judged
_WING = 2.5  # how much wider than the peak the tail is that is looked for
_FREE = 0.01  # of a variation's information, below which the fit already makes it
_ROUND = np.array([-6.0, -4.0, -2.0, 2.0, 4.0, 6.0])  # a peak and its flanks, in its widths
_BUMP = 0.1  # of the higher flank, by which a background must peak to be suspected
_SHAPED = 3.5  # the yield, in errors, below which a floating width can follow a fluctuation
_IN_TAILS = 0.5  # the most of a yield for which broad tails could account
_PEAKING = (
    "The fitted background peaks under {}, by {:.0f} events above its flanks. If that is a broad "
    "tail of the signal, the yield is too low by more than that, which the data cannot tell. Widen "
    "the range, or give a control sample."
)
_GUESSED = " A wrong PDF for the background looks the same; to tell, leave that PDF out."

# What the data may want: a combination of the variations, its sign, and its share of the level.
# Heavier tails get most of it, since they are common and cost the most yield.
_POSITION, _WIDTH, _LEFT, _RIGHT, _FLANKS = np.eye(5)
_SHAPE_ALTERNATIVES = {
    "a higher position": (_POSITION, 0.05),
    "a lower position": (-_POSITION, 0.05),
    "a greater width": (_WIDTH, 0.1),
    "a smaller width": (-_WIDTH, 0.05),
    "a heavier tail on the left": (_LEFT, 0.2),
    "a heavier tail on the right": (_RIGHT, 0.2),
    "heavier tails": (_LEFT + _RIGHT, 0.3),
    "lighter tails": (-_FLANKS, 0.05),
}
_DIRECTIONS, _SHARES = map(np.array, zip(*_SHAPE_ALTERNATIVES.values(), strict=True))
_MOVES = _DIRECTIONS[:, :2].any(axis=1)


class Verdict(NamedTuple):
    """The test of one signal's shape, in all channels that have it."""

    subject: str
    p_value: float
    problem: str
    """What is wrong and what to do; empty if it passed."""


class _Test(NamedTuple):
    p_value: float
    alternative: str
    """Empty if none is significant."""
    sigmas: float
    moves: bool
    """Whether the position or the width is wrong."""


Uses = Sequence[tuple[FittedChannel, Component]]
_VERDICTS: weakref.WeakKeyDictionary[Solution, list[Verdict]] = weakref.WeakKeyDictionary()


def signal_shapes(solution: Solution) -> list[Verdict]:
    """A verdict for each clear signal of one observable."""
    if solution not in _VERDICTS:
        _VERDICTS[solution] = _verdicts(solution)
    return _VERDICTS[solution]


def undetermined_widths(solution: Solution) -> list[str]:
    """Return a message for each free width whose peaks are together too weak to determine it."""
    model = solution.model
    weak: dict[str, None] = {}
    uses, free = _uses(solution), set(itertools.compress(model.names, ~model.constrained))
    for shape in (shape for shape in uses if free.intersection(shape.names)):
        value, error = _events(solution, uses[shape])
        if not value > _SHAPED * error:
            weak |= dict.fromkeys(n for n in _motion_of(solution, shape)[1] if n in free)
    messages = []
    for name in weak:
        sharing = [use for shape in uses if name in shape.names for use in uses[shape]]
        value, error = _events(solution, sharing)
        if not value > _SHAPED * error and not any(_is_clear(solution, [use]) for use in sharing):
            text = (
                f"The data do not determine the signal's shape: the peak is so weak that {name!r} "
                "can follow a fluctuation, and the yield's error is then too small. Fix or "
                "constrain it."
            )
            channels = {fitted.channel for fitted, _ in sharing}
            messages.append(channels.pop().about(text) if len(channels) == 1 else text)
    return messages


def _motion_of(solution: Solution, shape: Shape) -> tuple[list[str], list[str]]:
    """The floating parameters that move a peak, and those that only widen it."""
    point = solution.point
    shifts, stretches = np.abs(place_slopes(shape, point.values(shape), point.table(shape)))
    moves = shifts > stretches
    return tuple(  # type: ignore[return-value]
        list(itertools.compress(shape.names, mask)) for mask in (moves, ~moves & (stretches > 0))
    )


def _uses(solution: Solution) -> dict[Shape, list[tuple[FittedChannel, Component]]]:
    """For each signal shape of one observable, the channels and the components that have it."""
    uses: dict[Shape, list[tuple[FittedChannel, Component]]] = {}
    for fitted in solution.channels:
        for signal in fitted.channel.signals if fitted.channel.space.n_obs == 1 else ():
            uses.setdefault(signal.shape, []).append((fitted, signal))
    return uses


def _verdicts(solution: Solution) -> list[Verdict]:
    uses = _uses(solution)
    clear = [shape for shape, shape_uses in uses.items() if _is_clear(solution, shape_uses)]
    sigmas = _sigmas(solution, clear) if clear else {}
    tests = {shape: _test(pulls, LEVEL / len(clear)) for shape, pulls in sigmas.items()}
    bumps = {s: sum(_bump(channel, s) for channel, _ in uses[s]) for s in tests}
    moves = {s: test.moves for s, test in tests.items() if test.alternative}
    freed = _freed(solution, moves, uses)
    verdicts = []
    for shape, test in tests.items():
        fitted, signal = uses[shape][0]
        subject = "the signal" if len(uses) == 1 else f"the signal {signal.name!r}"
        subject += f" in {fitted.channel.name}" * (len(uses) > 1 and len(solution.channels) > 1)
        problem = test.alternative and (
            f"The data want {test.alternative} than the shape of {subject} allows "
            f"({test.sigmas:.1f}σ), so the yield can be biased. "
            f"{_outcome(solution, freed, moves)}{_advice(solution, shape, test)}"
        )
        if problem and not all(channel.recipe for channel, _ in uses[shape]):
            problem += _GUESSED
        p_value = float(test.p_value)
        if not problem and 0 < bumps[shape] < _IN_TAILS * _events(solution, uses[shape]).value:
            p_value, problem = 0.0, _PEAKING.format(subject, bumps[shape])
        if problem and len(uses[shape]) == 1 < len(solution.channels):
            problem = fitted.channel.about(problem)  # which puts it on that channel's plot
        verdicts.append(Verdict(subject, p_value, problem))
    return verdicts


def _events(solution: Solution, uses: Uses) -> Measured:
    return solution.measured(total([signal.events for _, signal in uses]))


def _is_clear(solution: Solution, uses: Uses) -> bool:
    value, error = _events(solution, uses)
    return value > _CLEAR * error


def _test(sigmas: np.ndarray, level: float) -> _Test:
    """The level is shared out among the alternatives that could be tested."""
    if not np.isfinite(sigmas).any():
        return _Test(1.0, "", 0.0, False)
    p_values = np.fmin(special.ndtr(-sigmas) * _SHARES[np.isfinite(sigmas)].sum() / _SHARES, 1.0)
    if not (failed := p_values < level).any():
        return _Test(p_values.min(), "", 0.0, False)
    # A wrong width looks much like wrong tails, so the strongest of either kind is named.
    kinds = [mask for mask in (failed & _MOVES, failed & ~_MOVES) if mask.any()]
    alternative = " or ".join(
        list(_SHAPE_ALTERNATIVES)[np.where(mask, sigmas, -np.inf).argmax()] for mask in kinds
    )
    return _Test(p_values.min(), alternative, sigmas[failed].max(), bool(failed[_MOVES].any()))


def _bump(fitted: FittedChannel, shape: Shape) -> float:
    """The events by which a background that was learnt from the data clearly peaks at a signal."""
    if not fitted.is_from_sidebands or fitted.shape.base is not None:
        return 0.0
    centre, width = core_of(fitted.point.table(shape))
    edges = (centre + width * _ROUND).clip(*fitted.channel.space.box[0])
    if not ((lengths := np.diff(edges)) > 0).all():
        return 0.0
    events = fitted.background_events * fitted.background_table.bin_contents([edges])
    flank = (events / lengths)[[0, -1]].max() * lengths[2]
    noise = math.sqrt(abs(events[2]) * fitted.data.typical_weight)
    return float((excess := events[2] - flank) * (excess > max(_CLEAR * noise, _BUMP * flank)))


def _variations(table: Table) -> tuple[Grid, np.ndarray]:
    """What a shift, a wider peak, a wing on either side and stretched flanks add to a density."""
    (nodes,) = table.grid.nodes
    centre, width = warping.place_of(nodes, table.grid.volumes, table.values)
    grid = Grid([warping.nodes_round(centre, width, nodes[[0, -1]])[0]])
    t = (grid.nodes[0] - centre) / width

    def at(places: np.ndarray) -> np.ndarray:
        return np.interp(centre + width * places, nodes, table.values)

    heights, wing, right = at(t), at(t / _WING), special.expit(3 * t)
    slope = np.gradient(heights, t)
    flanks = -slope * t**3 / (4 + t**2)
    rows = np.array([-slope, -t * slope, wing * (1 - right), wing * right, flanks])
    return grid, rows - np.outer(rows @ grid.volumes, heights / (heights @ grid.volumes))


def _sigmas(solution: Solution, shapes: Sequence[Shape]) -> dict[Shape, np.ndarray]:
    """How strongly the data prefer each alternative; NaN where the fit allows it already."""
    model, fitted = solution.model, solution.likelihood
    varied = {shape: Varied(shape, *_variations(solution.point.table(shape))) for shape in shapes}
    wider = model.with_shapes(lambda shape: varied.get(shape, shape))
    count, is_added = len(_POSITION), np.zeros(wider.size, bool)
    places = {shape: wider.slot(new)[-count:] for shape, new in varied.items()}
    is_added[np.concatenate(list(places.values()))] = True
    x = np.zeros(wider.size)
    x[~is_added] = solution.best.x
    likelihood = Likelihood(wider, [term.cells for term in fitted.terms])
    with np.errstate(all="ignore"):
        _, gradient, hessian = likelihood(x)
        noise, sigmas = likelihood.score_variance(x), {}
    # The Hessian itself also holds the scores, which would inflate them for a modest signal.
    hessian = hessian if fitted.is_weighted else noise
    of_fit = hessian[~is_added][:, ~is_added]
    inverse = fitted.inverse_hessian(solution.best._replace(hessian=of_fit))
    for shape, added in places.items():
        # Each alternative, with the change of all else that best makes up for it.
        alone = np.zeros((wider.size, len(_SHAPE_ALTERNATIVES)))
        alone[added] = _DIRECTIONS.T
        pushed, steps = hessian @ alone, alone.copy()
        steps[~is_added] = -inverse.dot(pushed[~is_added])
        is_open = (steps * pushed).sum(axis=0) > _FREE * (alone * pushed).sum(axis=0)
        variances = (steps * (noise @ steps)).sum(axis=0) * _inflation(solution)
        is_open &= variances > 0
        sigmas[shape] = -gradient @ steps / np.sqrt(np.where(is_open, variances, np.nan))
    return sigmas


def _inflation(solution: Solution) -> float:
    """A kernel estimate freezes its control's fluctuations into the model."""
    ratios = (
        channel.data.effective_size / channel.control.effective_size
        for channel in solution.channels
        if channel.recipe and channel.recipe.method == "kde" and channel.control is not None
    )
    return 1 + max(ratios, default=0.0)


def _freed(
    solution: Solution, moves: Mapping[Shape, bool], uses: Mapping[Shape, Uses]
) -> Solution | None:
    """The fit in which these shapes have free tails, and if need be a free position and width."""

    def freed(declared: Shape) -> Shape:
        if (shape := solution.learnt[declared]) not in moves:
            return declared
        limits = uses[shape][0][0].channel.space.box[0]
        return Tailed(declared.without_free_tails(), limits, moves[shape])

    if any(moving or shape.without_free_tails() is shape for shape, moving in moves.items()):
        model = replace(solution.declared, start=solution.named).with_shapes(freed)
        with silenced(), contextlib.suppress(SemiparamError):
            if (again := solve(model, solution.samples)).converged:
                return again
    return None


def _outcome(solution: Solution, freed: Solution | None, moves: Mapping[Shape, bool]) -> str:
    if freed is None:
        return ""
    before, after = (fit.measured(fit.model.signal_yield) for fit in (solution, freed))
    freedom = "free tails, position and width" if any(moves.values()) else "free tails"
    return f"With {freedom} it is {after}, not {before}. "


def _advice(solution: Solution, shape: Shape, test: _Test) -> str:
    """How to allow the alternative that the data prefer, short of what is allowed already."""
    core, steps = shape.without_free_tails(), []
    if test.moves:
        is_template, moving, widening = isinstance(core, Template), *_motion_of(solution, shape)
        if is_template and "smaller width" in test.alternative:
            return (
                "The data are sharper than the simulation, and smearing can only widen it. Use a "
                "simulation with a better resolution, or a formula."
            )
        if "position" in test.alternative and not moving:
            steps.append(f"let its {'shift' if is_template else 'position'} float")
        if "width" in test.alternative and not widening:
            steps.append(f"let its {'smear' if is_template else 'width'} float")
        if limited := [name for name in shape.names if solution.is_cut_off(name)]:
            steps.append(f"widen the limits of {', '.join(map(repr, limited))}")
    if core is shape:
        steps.append("wrap it in FreeTails (the command's --free-tails)")
    if not steps:
        return "Its tails are free already, so look for a further peak or an edge beside it."
    return f"To allow for that, {', or '.join(steps)}."
