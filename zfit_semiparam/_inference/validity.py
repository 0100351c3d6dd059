"""When a fit's assumptions fail under the signal, so that its significance means nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from .._background.holes import describe_holes, overlapping
from .._background.peaks import SHAPE_PRECISION
from .._background.safeguard import bins_near
from .._cells.observed import counted
from .._cells.table import Table
from .._model.channel import Component
from .._shapes.template import Template
from .absorption import absorbed_peaks, step_beside
from .checks import pearson_terms
from .edges import is_unbridgeable
from .fitted import FittedChannel
from .mistakes import coarse_rounding, is_own_control
from .solution import Solution

_MISFIT = 1e-5  # the p-value below which the model does not describe a sample near the signal
_DEEPEST_DEFICIT = 5.0  # in errors
_FEW_EVENTS = 5.0  # under a signal
_TOWERING = 5.0  # signal over background in a window
_NEGATIVE = 0.002  # the share of a PDF that may be negative, as by rounding in a convolution
_IN_WINDOW = 0.6  # the least share of a signal that its window should hold


def failed_assumptions(solution: Solution) -> list[str]:
    """Why the fit is not valid, and what to try; empty if it is."""
    return [
        channel.channel.about(message)
        for channel in solution.channels
        for message in (
            *_of_samples(channel),
            *_of_absorption(channel),
            *_of_sign(channel, channel.channel.signals),
            *_of_control(channel),
            *(() if _towers(channel) else _of_edges(channel)),
            *_of_sidebands(channel),
            *_of_deficit(solution, channel),
        )
    ]


def cautions(solution: Solution) -> list[str]:
    """What does not void the fit, but its user must know."""
    return [
        channel.channel.about(message)
        for channel in solution.channels
        for message in (
            *(_of_edges(channel) if _towers(channel) else ()),
            *_of_steps(channel),
            *_of_support(solution, channel),
            *_of_base(channel),
            *_of_sign(channel, channel.channel.components),
        )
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


def _of_samples(channel: FittedChannel) -> Iterator[str]:
    yield from coarse_rounding(channel)
    if is_own_control(channel):
        yield (
            "The control holds the same events as the data, so any signal is in the background "
            "too. Leave out the control, or the PDF made of it, to learn the background from the "
            "data's sidebands."
        )


def _of_absorption(channel: FittedChannel) -> Iterator[str]:
    for bump in absorbed_peaks(channel) if channel.is_from_sidebands else ():
        is_template = any(isinstance(part.shape, Template) for part in channel.channel.signals)
        yield (
            f"The data have a peak of about {bump.events:.0f} events at {bump.centre:.5g}, of "
            f"width {bump.width:.2g}, which the background has taken instead of the signal. Let "
            f"its {'shift and smear' if is_template else 'position and width'} float that far, or "
            "fix them there. If it is another peak, add it with known=."
        )


def _towers(channel: FittedChannel) -> bool:
    """Whether the peaks so outweigh the background in the windows that it cannot fake them."""
    windows = [[np.array(window)] for window in channel.windows]
    signal, background = (
        sum(size * table.bin_contents(edges)[0] for size, table in parts for edges in windows)
        for parts in (channel.signals, [(channel.background_events, channel.background_table)])
    )
    return bool(signal > _TOWERING * abs(background))


def _of_edges(channel: FittedChannel) -> Iterator[str]:
    for lower, upper in channel.windows if channel.shape.base is None else ():
        if is_unbridgeable(channel, (lower, upper)):
            yield (
                f"The background ends or bends sharply in or next to the window ({lower:.5g}, "
                f"{upper:.5g}), so the sidebands cannot tell what it does under the signal. End "
                "the range at that edge, or give a control sample."
            )


def _of_steps(channel: FittedChannel) -> Iterator[str]:
    if not channel.is_from_sidebands or channel.shape.base is not None:
        return
    for signal in channel.signal_tables:
        if (place := step_beside(channel, signal)) is not None:
            yield (
                f"The background has a step or a shoulder at {place:.5g}, next to the signal. The "
                "sidebands cannot tell how it runs on under the peak, so the yield can be off by "
                "more than its error. Give its shape with known= or as a base, or use a control."
            )


def _of_control(channel: FittedChannel) -> Iterator[str]:
    if (control := channel.control) is None or channel.recipe is None:
        return
    holes, names = (
        channel.holes if channel.shape.base is None else [[]] * control.n_axes,
        channel.channel.space.obs,
    )
    background = channel.control_table
    for signal in channel.signal_tables:
        under = [
            overlapping(axis_holes, *core)
            for axis_holes, core in zip(holes, _core(signal), strict=True)
        ]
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
        expected = size * bins.of(background) + leaked
        expected[[0, -1]] = 0.0  # their outer edges may cut through rounded values
        if _misfits(pearson_terms(bins, expected)):
            advice = (
                "Use method='profiled', which follows narrow structure."
                if channel.recipe.method == "kde"
                else "Try safeguard=True, or a range that ends before any sharp edge."
            )
            yield f"The background model does not describe the control near the signal. {advice}"


def _of_sidebands(channel: FittedChannel) -> Iterator[str]:
    background, windows = channel.background_table, channel.windows
    for signal in channel.signal_tables if windows else ():
        bins = bins_near(channel.data, background, signal)
        (edges,), expected = bins.edges, channel.expected(bins.edges)
        expected[[0, -1]] = 0.0  # their outer edges may cut through rounded values
        for lower, upper in windows:
            expected[(edges[1:] > lower) & (edges[:-1] < upper)] = 0.0
        peaks = sum(size * bins.of(table) for size, table in channel.signals)
        if _misfits(pearson_terms(bins, expected, SHAPE_PRECISION * peaks)):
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


def _of_sign(channel: FittedChannel, components: Sequence[Component]) -> Iterator[str]:
    for part, (size, table) in zip(components, channel.point.parts(components), strict=True):
        if part.shape.formula is None or table.values.all():
            continue
        values = part.shape.exact_density(channel.point.values(part.shape))(table.grid.points)
        lost, name = -np.minimum(values, 0.0) @ table.grid.volumes, part.label or part.name
        if part.role == "signal" and lost > _NEGATIVE:
            yield (
                f"The PDF {name!r} is negative in part of the range, and a signal is a density. "
                "For a peak with a dip, give two signals with composed yields of opposite sign."
            )
        elif part.role != "signal" and abs(size) * lost > channel.data.typical_weight:
            yield (
                f"The fitted PDF {name!r} is negative in part of the range, by "
                f"{abs(size) * lost:.3g} events. Limit its parameters, or narrow the range."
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
        if recipe.auto_window:
            continue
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
