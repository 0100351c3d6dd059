"""What the sidebands alone expect in the windows."""

from __future__ import annotations

import math

import numpy as np

from .._cells.observed import Observed, require_events
from .._cells.table import hat_integrals
from .._kernel.estimate import MIN_EVENTS
from .._tables import Measured
from .adaptive import shape_of_data
from .recipe import Recipe
from .shape import FloatingShape
from .windows import sidebands_of


def shape_of_sidebands(sidebands: Observed, recipe: Recipe) -> FloatingShape:
    """The background that best fits a sample outside the recipe's windows."""
    return shape_of_data(recipe.averaged(sidebands), recipe.settings.box)


def expected_in_windows(data: Observed, recipe: Recipe) -> Measured:
    """The background in the windows and the error of that expectation."""
    sidebands, hidden = sidebands_of(data, recipe.windows, recipe.settings.box[0])
    require_events(sidebands, MIN_EVENTS, "sample in the sidebands")
    shape = shape_of_sidebands(sidebands, recipe)
    (nodes,), values = shape.base.grid.nodes, shape.base.values
    inside, unseen = (
        values * sum(hat_integrals(nodes, *w) for w in ws) for ws in (recipe.windows, hidden)
    )
    outside = np.maximum(values * shape.base.grid.volumes - unseen, 0.0)
    value = sidebands.total * inside.sum() / outside.sum()
    # The base is already the best fit to the sidebands; what remains is its covariance.
    shares = outside / outside.sum()
    centred = shape.basis - (shape.basis @ shares)[:, None]
    information = sidebands.effective_size * (centred * shares) @ centred.T + shape.ridge
    slope = centred @ inside / inside.sum()
    variance = 1 / sidebands.effective_size + slope @ np.linalg.solve(information, slope)
    return Measured(float(value), float(value) * math.sqrt(variance))
