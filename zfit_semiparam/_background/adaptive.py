"""From a control sample, or the data themselves, to a floating shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .._cells.bins import Bins
from .._cells.observed import Observed
from .._cells.table import Table
from .._cells.transforms import Box
from .averaged import Averaged
from .curves import product_of
from .joint import joint_shape_of_control
from .peaks import PeakComponent
from .shape import FloatingShape
from .spectrum import Known, spectrum_of
from .spline import fit_spline

MODEL_VERSION = 5  # rises whenever the same sample would give another floating shape

# By how much the prior's variance is widened; its eighth root shortens the smoothing length.
# A signal may lie on a control's structure, and no freedom can cost more than √(1 + 1/τ).
ALLOWANCE = 200.0


def shape_of_data(model: Averaged, box: Box, others: Sequence[PeakComponent] = ()) -> FloatingShape:
    """The background of data that also hold ``others``, or the factor on the model's base."""
    shape = product_of([model.curve(others)], box, model.spectrum.counts.sum())
    return shape if model.base is None else replace(shape, floor=None)


def shape_of_control(
    observed: Observed,
    box: Box,
    known: Known = (),
    stiffness: float = 1.0,
    base: Table | None = None,
) -> FloatingShape:
    """The shape that a control holds, or the factor on ``base`` that it is yet to hold.

    ``stiffness`` scales the prior's precision.
    """
    allowance = ALLOWANCE / stiffness
    if len(box) > 1:
        return joint_shape_of_control(observed, box, known, allowance)
    spectrum = spectrum_of(observed, box[0], known=known).over(base)
    edges = spectrum.edges
    is_fine = bool((edges[1:] > edges[:-1]).all()) and not isinstance(observed, Bins)
    curve = fit_spline(spectrum, allowance).at(edges if is_fine else spectrum.nodes())
    shape = product_of([curve], box, observed.effective_size)
    if base is not None:
        return replace(shape, floor=None)
    if shape.base.grid.nodes[0] is edges and not observed.is_weighted and not known:
        return shape.held_between_nodes(spectrum.counts, 1.0)
    return shape.held_by(observed)
