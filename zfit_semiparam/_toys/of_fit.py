"""Toy experiments of a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._exceptions import SemiparamError
from .._inference.solution import Solution
from .._model.model import Model
from .experiment import Experiment
from .truth import truth_at


def with_signal(model: Model, n_signal: Any, sizes: Sequence[float]) -> Model:
    """The model, starting at these means of its signals, in channels of these total sizes.

    A total is shared out like the present yields; ``None`` keeps those, but for a deficit.
    """
    signals = [signal for channel in model.channels for signal in channel.signals]
    means = present = np.maximum(model.events(signals, model.start), 0.0)
    if n_signal is not None:
        means = np.array(n_signal, dtype=float, ndmin=1)
        if not np.isfinite(means).all() or len(means) not in (1, len(present)):
            raise SemiparamError(
                f"n_signal must be a number, or one for each of the {len(present)} signals, not "
                f"{n_signal!r}."
            )
        shares = present if (present > 0).all() else np.ones(len(present))
        means = means if len(means) == len(present) else means * shares / shares.sum()
    if min(means) < 0 or sum(means) > sum(sizes):
        raise SemiparamError(
            f"n_signal must lie between 0 and n_events ({sum(sizes):g}), not {means.tolist()}."
        )
    return model.starting_at([signal.events for signal in signals], means.tolist()).filling(sizes)


def experiment_of(
    solution: Solution,
    x: np.ndarray,
    n_signal: float | Sequence[float] | None = None,
    *,
    fix_signal: bool = False,
    fixed_size: bool | None = None,
) -> Experiment:
    """Toys of the model at ``x``, as large as the data, each of which learns its shapes anew.

    ``n_signal`` replaces the yields there, and ``fix_signal`` freezes the signals' shapes. The
    number of events is by default fixed where that changes nothing: in one unconstrained channel.
    """
    model = replace(solution.declared, start=x[: len(solution.named)])
    model = with_signal(model, n_signal, [channel.data.total for channel in solution.channels])
    if fixed_size is None:
        fixed_size = len(model.channels) == 1 and model.constraint is None
        fixed_size &= not solution.likelihood.is_weighted
    point = solution.at(np.concatenate((model.start, x[len(model.start) :])))
    if fix_signal:
        model = model.fixing(model.free_shape())
    return Experiment(model.afresh(), truth_at(point, fixed_size=fixed_size))
