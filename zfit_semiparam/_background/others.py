"""What a sample holds beside the background that is learnt from it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._cells.table import Table


class Other(NamedTuple):
    """A signal or a known component in a sample."""

    events: float
    table: Table
    freedom: Sequence[Callable[[np.ndarray], np.ndarray]] = ()
    """Functions of points, of which the fit is free to add any amount."""
