"""Toy experiments of a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._cells.sample import Sample
from .._cells.table import Table
from .._exceptions import SemiparamError
from .._inference.analysis import Analysis, Category
from .._inference.solution import FittedChannel, Solution
from .._likelihood.components import Parametric
from .._likelihood.functions import total
from .._likelihood.model import ChannelModel, Model
from .experiment import ChannelTruth, Experiment
from .sources import truth_like


def split_signal(n_signal: Any, present: np.ndarray) -> np.ndarray:
    """A mean for each signal; a total is shared out like the ``present`` yields."""
    means = np.array(n_signal, dtype=float, ndmin=1)
    if not np.isfinite(means).all() or len(means) not in (1, len(present)):
        raise SemiparamError(
            f"n_signal must be a number, or one for each of the {len(present)} signals, not "
            f"{n_signal!r}."
        )
    shares = present if (present > 0).all() else np.ones(len(present))
    return means if len(means) == len(present) else means * shares / shares.sum()


def with_signal(model: Model, means: Sequence[float], sizes: Sequence[float]) -> Model:
    """The model, starting at these means of its signals, in channels of these total sizes."""
    if min(means) < 0 or sum(means) > sum(sizes):
        raise SemiparamError(
            f"n_signal must lie between 0 and n_events ({sum(sizes):g}), not {list(means)}."
        )
    model = model.starting_at(
        [y for channel in model.channels for y in channel.signal_yields], means
    )
    rest = [
        max(size - model.yields(channel, model.start)[:-1].sum(), 0.0)
        for channel, size in zip(model.channels, sizes, strict=True)
    ]
    held = [y for channel in model.channels for y in channel.signal_yields]
    targets = [y(model.start)[0] for y in held]
    return model.starting_at([*held, *(c.background_yield for c in model.channels)], targets + rest)


def experiment_of(
    solution: Solution,
    x: np.ndarray,
    n_signal: float | Sequence[float] | None = None,
    *,
    fix_signal: bool = False,
    fixed_size: bool | None = None,
) -> Experiment:
    """Toys of the model at ``x``, as large as the data.

    ``n_signal`` replaces the yields there, and ``fix_signal`` freezes the signals' shapes. The
    number of events is by default fixed where that changes nothing: in one unconstrained channel.
    """
    if any(isinstance(c.data, Sample) and c.data.is_weighted for c in solution.channels):
        raise SemiparamError(
            "Toys cannot imitate weighted data; use bootstrap() to check the errors."
        )
    model = replace(solution.analysis.model, start=x[: len(solution.named)])
    present = np.concatenate([np.maximum(model.yields(c, x)[:-1], 0.0) for c in model.channels])
    means = present if n_signal is None else split_signal(n_signal, present)
    model = with_signal(
        model, means.tolist(), [channel.data.total for channel in solution.channels]
    )
    x = np.concatenate((model.start, x[len(model.start) :]))
    channels = [replace(channel, x=x) for channel in solution.channels]
    if fixed_size is None:
        fixed_size = len(channels) == 1 and model.constraint is None
    model = replace(model, channels=tuple(_to_be_made(c, fix_signal) for c in channels))
    return Experiment(
        Analysis(model, tuple(_category(channel) for channel in channels)),
        tuple(_truth(channel, fixed_size) for channel in channels),
    )


def _to_be_made(channel: FittedChannel, fix_signal: bool) -> ChannelModel:
    """Estimated components give way to placeholders, and with ``fix_signal`` signals to tables."""
    last = len(channel.model.signals)
    return channel.model.with_components(
        [
            table
            if number in channel.category.recipes
            or (fix_signal and number < last and isinstance(component, Parametric))
            else component
            for number, (component, table) in enumerate(
                zip(channel.model.components, channel.tables, strict=True)
            )
        ]
    )


def _category(channel: FittedChannel) -> Category:
    """Each toy decides for itself on a safeguard that was not asked for."""
    category = channel.category
    recipes = {i: r if r.safeguard else replace(r, guarded=()) for i, r in category.recipes.items()}
    leakage = category.leakage
    if leakage is not None and isinstance(control := channel.control, Sample):
        leakage = total([leakage], 1 / control.typical_weight)
    return replace(category, recipes=recipes, ready_made=frozenset(), leakage=leakage)


def _truth(channel: FittedChannel, fixed_size: bool) -> ChannelTruth:
    data = truth_like(
        channel.data, list(zip(channel.yields, channel.tables, strict=True)), fixed_size=fixed_size
    )
    controls = {}
    for number, control in channel.observation.controls.items():
        parts: list[tuple[float, Table]] = (
            list(channel.leaked) if control is channel.control else []
        )
        parts.append((control.total - sum(n for n, _ in parts), channel.control_table(number)))
        controls[number] = truth_like(control, parts, fixed_size=True)
    return ChannelTruth(data, controls)
