"""Samples that are probably not what their user takes them for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._cells.observed import counted
from .._cells.sample import Sample
from .fitted import FittedChannel

_FEWEST_ENTRIES = 10  # from which a coincidence is no chance
_MOST_BINS = 1000  # that anybody types or pastes as a list
_ROUNDING_BIAS = 0.3  # of the yield's noise, from which rounding spoils a fit
_AS_HISTOGRAM = "give them with their edges, as (contents, edges)"


def is_own_control(channel: FittedChannel) -> bool:
    """Whether the control holds the very events of the data."""
    data, control = channel.data, channel.control
    if control is None or data.total != control.total or data.n_events < _FEWEST_ENTRIES:
        return False
    wanted = channel.background_table.quantiles(np.linspace(0, 1, 33))
    edges = counted(control.along(0), counted(data.along(0), [wanted]).edges).edges
    first, second = (counted(sample.along(0), edges).counts for sample in (data, control))
    return bool(np.count_nonzero(first) > 3 and np.allclose(first, second, rtol=1e-9, atol=0))


def misread_data(channel: FittedChannel) -> Iterator[str]:
    """Say so if the range misses the data, or if these look like a histogram's contents."""
    data = channel.data
    if not data.n_events and data.n_outside:
        yield (
            f"All {data.n_outside} events lie outside the range {channel.channel.space.box}. Check "
            f"the column and its unit. If the numbers are bin contents, {_AS_HISTOGRAM}."
        )
    elif (
        isinstance(data, Sample)
        and _FEWEST_ENTRIES <= len(data) + data.n_outside <= _MOST_BINS
        and not data.is_weighted
        and not (data.points % 1).any()
    ):
        yield (
            "The data are a few whole numbers, and each was taken for one event. If they are bin "
            f"contents, {_AS_HISTOGRAM}."
        )


def coarse_rounding(channel: FittedChannel) -> Iterator[str]:
    """Say so if the events are rounded to steps that a peak can tell from a smooth density."""
    if not isinstance(data := channel.data, Sample) or data.n_axes > 1:
        return
    x = data.ordered.points[:, 0]
    for signal in channel.signal_tables:
        (centre,), (width,) = signal.extent
        # The nearest few values show the step, however narrow the peak is.
        values = _distinct_near(x, centre)
        if len(values) < 3 or not np.allclose(steps := np.diff(values), steps[0], rtol=1e-2):
            continue
        step, nearest = steps.mean(), values[len(values) // 2]
        n_events = (x.searchsorted(values[-1], "right") - x.searchsorted(values[0])) / len(values)
        if n_events < 2:
            continue
        # On a flat background, the fit finds as signal what the grid adds to the peak's integral.
        reach = np.ceil(8 * width / step) + 2
        shares = step * signal((nearest + step * np.arange(-reach, reach + 1))[:, None])
        exact = signal.bin_contents([nearest + step * (reach + 0.5) * np.array([-1, 1])])[0]
        noise = np.sqrt(shares @ shares / n_events)
        if abs(shares.sum() - exact) > _ROUNDING_BIAS * noise and step > width:
            yield (
                f"The data are rounded to steps of {step:.3g}, too coarse for a peak of width "
                f"{width:.3g}: the steps can pass for signal. Fit a histogram with one bin round "
                "each rounded value."
            )


def _distinct_near(ordered: np.ndarray, centre: float, count: int = 4) -> np.ndarray:
    """Up to ``count`` distinct values on either side of ``centre``."""
    values = []
    for side, offset in (("left", -1), ("right", 0)):
        index = int(ordered.searchsorted(centre)) + offset
        for _ in range(count):
            if not 0 <= index < len(ordered):
                break
            values.append(ordered[index])
            index = int(ordered.searchsorted(ordered[index], side)) + offset  # type: ignore[call-overload]
    return np.sort(values)
