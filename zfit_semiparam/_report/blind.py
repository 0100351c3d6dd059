"""A fit's record and curves without anything that tells its signal."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._search.blinding import united
from .._tables import Measured
from .inputs import inputs_of
from .projections import Panel, projections
from .record import ComponentRecord, FitRecord

_VISIBLE = 0.01  # of a signal's height, above which the data under it are hidden
_WITHHELD = Measured(math.nan, math.nan)


def blind_record(record: FitRecord, solution: Solution) -> FitRecord:
    """Return the completed record of a fit with errors in place of its values.

    The backgrounds' errors go too, since var(S) - var(B) = S - B.
    """
    of_backgrounds = {
        name for c in solution.declared.channels for name in c.background.events.names
    } - set(solution.model.interest.names)
    # What the checks say of sidebands, of limits and of the signal's shape would tell the peak.
    tells = any(channel.is_from_sidebands for channel in solution.channels)
    failed = [] if tells else record.failed_assumptions
    channels = [
        replace(
            channel,
            signal_yield=_error_of(channel.signal_yield),
            yields={name: _error_of(events) for name, events in channel.yields.items()},
            background_yield=_WITHHELD,
            components=_errors_of(channel.components),
            windows=[],
        )
        for channel in record.channels
    ]
    return replace(
        record,
        blind=True,
        valid=record.converged and not failed,
        failed_assumptions=failed,
        problems=failed if record.converged else record.problems,
        poi=_error_of(record.poi),
        signal_yield=_error_of(record.signal_yield),
        parameters={
            name: _WITHHELD if name in of_backgrounds else _error_of(measured)
            for name, measured in record.parameters.items()
        },
        components=_errors_of(record.components),
        channels=channels,
        nll=math.nan,
        covariance=None,
        inputs=[inputs_of(channel, blind=True) for channel in solution.channels],
    )


def _error_of(measured: Measured) -> Measured:
    return measured._replace(value=math.nan)


def _errors_of(components: Mapping[str, ComponentRecord]) -> dict[str, ComponentRecord]:
    return {
        name: ComponentRecord(role, _WITHHELD if role == "background" else _error_of(events))
        for name, (role, events) in components.items()
    }


def blind_panels(
    solution: Solution,
    channels: Sequence[FittedChannel],
    replaced: Sequence[Limits],
    **options: Any,
) -> list[Panel]:
    """Return the panels without the signals, and without data in the bins that they reach.

    The bins in the intervals where the data were ``replaced`` are hidden too.
    """
    if options.get("weighted") or options.get("sliced") or options.get("space") == "transformed":
        raise SemiparamError("A blind fit has no weighted, sliced or transformed plot.")
    panels = projections(solution, channels, blind=True, **options)
    return [
        _censored(panel, [*replaced, *_reaches(channels, axis)])
        for axis, panel in enumerate(panels)
    ]


def _reaches(channels: Sequence[FittedChannel], axis: int) -> list[Limits]:
    """Return the interval along one observable in which each signal would be seen."""
    tables = [table.marginal(axis) for channel in channels for table in channel.signal_tables]
    visible = [t.grid.nodes[0][t.values >= _VISIBLE * t.values.max()] for t in tables]
    return [(nodes[0], nodes[-1]) for nodes in visible]


def _censored(panel: Panel, intervals: Sequence[Limits]) -> Panel:
    curves, edges = panel.curves, panel.curves.edges
    hidden = np.any([(edges[1:] > low) & (edges[:-1] < high) for low, high in intervals], axis=0)
    binned: dict[str, Any] = {
        name: np.where(hidden, np.nan, getattr(curves, name))
        for name in ("data", "data_errors", "pulls")
    }
    windows = united(zip(edges[:-1][hidden].tolist(), edges[1:][hidden].tolist(), strict=True))
    return panel._replace(curves=replace(curves, **binned, windows=list(windows)))
