"""The background under a peak that has not been looked at."""

from __future__ import annotations

from typing import Any

from .._background.bridge import expected_in_windows
from .._cells.observed import require_known
from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .._reading.arrays import to_observed
from .._shapes.options import Options
from .._tables import Measured
from .._zfit.data import space_of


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

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> value, error = sp.expected_background(rng.random(10_000), (0.3, 0.4), obs=obs)
    >>> abs(value - 1000) < 2 * error
    True
    """
    space = space_of(data, obs)
    recipe = Options(window=window, bandwidth=bandwidth, transform=transform).recipe(
        box_of(space), has_control=False
    )
    if not recipe.windows:
        raise SemiparamError(
            f"Without a signal the window must be given as (lo, hi), not {window!r}."
        )
    observed = to_observed(data, space, weights)
    require_known(observed, recipe.windows)
    return expected_in_windows(observed, recipe)
