"""When a fit's assumptions fail under the signal, so that its significance means nothing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._background.holes import describe_holes, overlapping
from .._background.safeguard import bins_near
from .._cells.observed import counted
from .._cells.table import Table
from .checks import pearson_terms
from .edges import is_unbridgeable
from .fitted import FittedChannel
from .solution import Solution

_MISFIT = 1e-5  # the p-value below which the model does not describe a sample near the signal
_DEEPEST_DEFICIT = 5.0  # in errors
_FEW_EVENTS = 5.0  # under a signal
_IN_WINDOW = 0.6  # the least share of a signal that its window should hold


def failed_assumptions(solution: Solution) -> list[str]:
    """Why the fit is not valid, and what to try; empty if it is."""
    return [
        channel.channel.about(message)
        for channel in solution.channels
        for message in (
            *_of_control(channel),
            *_of_sidebands(channel),
            *_of_deficit(solution, channel),
        )
    ]


def cautions(solution: Solution) -> list[str]:
    """What does not void the fit, but its user must know."""
    return [
        channel.channel.about(message)
        for channel in solution.channels
        for message in (*_of_support(solution, channel), *_of_base(channel), *_of_sign(channel))
    ]


def has_few_events(solution: Solution) -> bool:
    """Whether too few events lie under all the signals for the asymptotic formulae."""
    events = 0.0
    for channel in solution.channels:
        for signal in channel.signal_tables:
            core = counted(channel.data, _core(signal))
            background = channel.background_events * core.of(channel.background_table)[0]
            events += max(core.total, background) / channel.data.typical_weight
    return bool(events < _FEW_EVENTS)


def _core(signal: Table) -> list[np.ndarray]:
    """One bin that holds most of the signal."""
    return [
        centre + width * np.array([-2, 2]) for centre, width in zip(*signal.extent, strict=True)
    ]


def _misfits(terms: np.ndarray) -> bool:
    return bool(len(terms) and special.chdtrc(len(terms), terms.sum()) < _MISFIT)


def _of_control(channel: FittedChannel) -> Iterator[str]:
    if (control := channel.control) is None or channel.recipe is None:
        return
    holes, names = (
        channel.holes if channel.shape.base is None else [[]] * control.n_axes,
        channel.channel.space.obs,
    )
    background = channel.control_table
    for signal in channel.signal_tables:
        under = [overlapping(own, *core) for own, core in zip(holes, _core(signal), strict=True)]
        if any(under):
            yield from (
                describe_holes(h, n, "control sample")
                for h, n in zip(under, names, strict=False)
                if h
            )
            continue
        bins = bins_near(control, background, signal)
        leaked = sum(size * bins.of(table) for size, table in channel.leaked)
        size = control.total - sum(size for size, _ in channel.leaked)
        if _misfits(pearson_terms(bins, size * bins.of(background) + leaked)):
            advice = (
                "Use method='profiled', which follows narrow structure."
                if channel.recipe.method == "kde"
                else "Try safeguard=True, or a range that ends before any sharp edge."
            )
            yield f"The background model does not describe the control near the signal. {advice}"


def _of_sidebands(channel: FittedChannel) -> Iterator[str]:
    if channel.recipe is None or not (windows := channel.recipe.windows):
        return
    background = channel.background_table
    for lower, upper in windows:
        if channel.shape.base is None and is_unbridgeable(channel, (lower, upper)):
            yield (
                f"The background ends or bends sharply in or next to the window ({lower:.5g}, "
                f"{upper:.5g}), so the sidebands cannot tell what it does under the signal. End "
                "the range at that edge, or give a control sample."
            )
    for signal in channel.signal_tables:
        bins = bins_near(channel.data, background, signal)
        (edges,), expected = bins.edges, channel.expected(bins.edges)
        expected[[0, -1]] = 0.0  # their outer edges may cut through rounded values
        for lower, upper in windows:
            expected[(edges[1:] > lower) & (edges[:-1] < upper)] = 0.0
        if _misfits(pearson_terms(bins, expected)):
            yield (
                "The model does not describe the sidebands next to the window. Try a signal with "
                "longer tails, a wider window, or a control sample."
            )


def _of_deficit(solution: Solution, channel: FittedChannel) -> Iterator[str]:
    if channel.recipe is None or not channel.recipe.guarded:
        return
    for signal in channel.channel.signals:
        value, error = solution.measured(signal.events)
        if value < -_DEEPEST_DEFICIT * error:
            yield (
                "The control has a peak under the signal that the data lack, so it does not show "
                "their background. Tighten its selection, or use window='auto'."
            )


def _of_base(channel: FittedChannel) -> Iterator[str]:
    if channel.shape.base is None:
        return
    background = channel.background_table
    for signal in channel.signal_tables:
        bins = bins_near(channel.data, background, signal)
        if (events := bins.counts[bins.of(background) == 0].sum()) > 0:
            yield (
                f"{events:.4g} events near the signal lie where the background's base is zero, so "
                "they can only be signal. The significance rests on that zero being exact."
            )


def _of_sign(channel: FittedChannel) -> Iterator[str]:
    for part, (size, table) in zip(channel.channel.components, channel.parts, strict=True):
        if part.shape.runs_in_zfit and not table.values.all():
            values = part.shape.density(channel.point.values(part.shape))(table.grid.points)
            lost = -abs(size) * np.minimum(values, 0.0) @ table.grid.volumes
            if lost > channel.data.typical_weight:
                yield (
                    f"The fitted PDF {part.label or part.name!r} is negative in part of the "
                    f"range, by {lost:.3g} events. Limit its parameters, or narrow the range."
                )


def _of_support(solution: Solution, channel: FittedChannel) -> Iterator[str]:
    if (recipe := channel.recipe) is None:
        return
    # A ready-made PDF has named its holes already, and a base may be zero where it likes.
    if channel.shape not in solution.declared.modes and channel.shape.base is None:
        role = "data" if channel.control is None else "control sample"
        for holes, name in zip(channel.holes, channel.channel.space.obs, strict=False):
            if holes:
                yield describe_holes(holes, name, role)
    for signal in channel.signal_tables:
        if recipe.windows:
            share = sum(signal.bin_contents([np.array(window)])[0] for window in recipe.windows)
            if share < _IN_WINDOW:
                where = ", ".join(f"({lower:.5g}, {upper:.5g})" for lower, upper in recipe.windows)
                yield (
                    f"Only {share:.0%} of the signal lies inside the window {where}; widen or "
                    "move it."
                )
        elif channel.control is not None:
            for axis, (name, core) in enumerate(
                zip(channel.channel.space.obs, _core(signal), strict=False)
            ):
                if not counted(channel.control.along(axis), [core]).squares.any():
                    yield (
                        f"The control sample has no event with {name} in ({core[0]:.5g}, "
                        f"{core[1]:.5g}), under the signal, so the background there is an "
                        "extrapolation. If the control is the mass sidebands, fit the whole data "
                        "with window=(lo, hi) instead."
                    )
