"""The backgrounds that a bias study takes for the truth."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._cells.bins import Bins
from .._cells.observed import Observed, counted
from .._cells.table import Grid, Table, subdivided
from .._cells.tabulating import tabulate
from .._cells.transforms import Box
from .._exceptions import SemiparamError
from .._inference.fitted import FittedChannel
from .._toys.truth import Generated, Source
from .families import FITS_BADLY, candidates, chosen

TrueShape = Table | Source
"""A background, as a density or as a generator of events."""

_BINS = 400  # in which events are fitted
_SIMULATED_BINS = 100
_NODES = 2000


class TrueBackground(NamedTuple):
    """A background for each channel."""

    name: str
    shapes: Sequence[TrueShape]
    p_value: float = float("nan")
    """The p-value of its fit to the data, in the worst channel; NaN if the user gave it."""
    sizes: Sequence[float] = ()
    """The effective events in each channel, if it is a simulation."""


def usual_truths(
    channels: Sequence[FittedChannel], peaks: Sequence[Sequence[Table]]
) -> tuple[list[TrueBackground], dict[str, float]]:
    """Fit one function of each family to data with these peaks; also return those left out."""
    fits = []
    for channel, channel_peaks in zip(channels, peaks, strict=True):
        box, data = channel.channel.space.box, channel.data
        if len(box) > 1 or not np.isfinite(box).all() or not data.total > 0:
            raise SemiparamError(
                "The usual functions need data in a finite range of one observable; give truths."
            )
        bins = data if isinstance(data, Bins) else counted(data, [np.linspace(*box[0], _BINS + 1)])
        bins = bins.merged([np.unique(bins.edges[0])])
        fits.append(
            {name: chosen(orders) for name, orders in candidates(bins, channel_peaks).items()}
        )
    truths, left_out = [], {}
    for family in (name for name in fits[0] if all(name in by_family for by_family in fits)):
        functions = [function for by_family in fits if (function := by_family[family]) is not None]
        p_value = min(f.p_value for f in functions) if len(functions) == len(fits) else 0.0
        name = functions[0].name if len(functions) == len(fits) == 1 else family
        if p_value >= FITS_BADLY / len(fits):
            truths.append(TrueBackground(name, [function.table for function in functions], p_value))
        else:
            left_out[name] = p_value
    if not truths:
        raise SemiparamError(
            f"None of the usual functions ({', '.join(fits[0])}) fits these data. Give truths, "
            "add the spectrum's peaks as known ones, or narrow the range."
        )
    return truths, left_out


def shape_of_function(function: Callable[..., Any], box: Box, name: str) -> TrueShape:
    """A density ``f(x)``, or a generator ``(rng, n) -> events``."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return Generated(function, box)
    except ValueError:  # a NumPy function has no signature
        pass

    def density(points: np.ndarray) -> np.ndarray:
        values = np.asarray(function(points[:, 0] if len(box) == 1 else points), dtype=float)
        if values.shape not in ((), (len(points),)):
            raise SemiparamError(
                f"The truth {name!r} must return one density for each point; for {len(points)} it "
                f"gave shape {values.shape}."
            )
        return np.broadcast_to(values, len(points))

    return tabulate(density, box, name)


def shape_of_simulation(simulated: Observed, box: Box, name: str) -> Table:
    """A density with the simulation's bin contents, but no steps that would look like peaks."""
    if len(box) > 1 or not np.isfinite(box).all():
        raise SemiparamError(
            f"The truth {name!r} is a sample, which needs a finite range of one observable; give a "
            "PDF or a function."
        )
    if not isinstance(simulated, Bins):
        simulated = counted(simulated, [np.linspace(*box[0], _SIMULATED_BINS + 1)])
    if not simulated.total > 0:
        raise SemiparamError(f"The truth {name!r} has no event in the range {box[0]}.")
    edges, first = np.unique(simulated.edges[0], return_index=True)
    below = np.concatenate(([0.0], simulated.counts.clip(0).cumsum()))[first]
    nodes = subdivided(edges, 8 + _NODES // len(edges))
    values = PchipInterpolator(edges, below)(nodes, 1).clip(0)
    return Table(Grid([nodes]), values).normalised()
