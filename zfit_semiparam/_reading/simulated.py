"""A simulated sample, with what it holds beyond the fit's range."""

from __future__ import annotations

import math
from typing import Any

from .._cells.observed import Observed
from .._cells.space import Space
from .._cells.transforms import Limits
from .arrays import to_control
from .containers import as_histogram


def whole_range(sample: Any, limits: Limits) -> Limits:
    """Return the range from which a template that can shift may need events."""
    if (histogram := as_histogram(sample)) is None:
        return -math.inf, math.inf
    edges = histogram.edges[0]
    return min(limits[0], float(edges[0])), max(limits[1], float(edges[-1]))


def to_simulated(sample: Any, space: Space, role: str, weights: Any, *, moves: bool) -> Observed:
    """Return a simulated sample in the range or, if its shape ``moves``, also beyond it."""
    box = (whole_range(sample, space.box[0]),) if moves else space.box
    return to_control(sample, Space(space.obs, box), role, weights)
