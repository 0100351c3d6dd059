"""The background under a peak that has not been looked at."""

from __future__ import annotations

from typing import Any

from .._density.estimate import Settings
from .._density.sidebands import Bridge, checked_windows
from .._density.transforms import box_of, choose_transforms
from .._reading.arrays import event_sample, space_of
from .._tables import Measured


def expected_background(
    data: Any,
    window: Any,
    *,
    obs: Any = None,
    weights: Any = None,
    bandwidth: Any = "scott",
    transform: Any = None,
) -> Measured:
    """The expected number of background events in a window, as ``(value, error)``.

    No event inside the window is used, and the data may lack them. The error is that of the
    expectation; the observed count also has its Poisson fluctuation. Any signal in the
    sidebands counts as background.

    Parameters
    ----------
    data, window, obs, weights, bandwidth, transform
        As for `fit`. With several windows the result is their total.
    """
    space = space_of(data, obs)
    box = box_of(space)
    settings = Settings(box, choose_transforms(transform, box), bandwidth)
    return Measured(
        *Bridge(
            event_sample(data, space, weights), settings, checked_windows(window, box)
        ).expected()
    )
