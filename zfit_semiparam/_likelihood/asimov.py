"""Data, controls and constraints at their expectation (Cowan et al., arXiv:1007.1727)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Cells
from .._cells.points import Points
from .._cells.quadrature import gauss_points
from .._cells.table import Table
from .likelihood import Likelihood
from .term import Term

_PANELS = 64  # that follow each component
_DRAWN = 4000  # points from each component, where there are several observables


def asimov(observed: Likelihood, x: np.ndarray) -> Likelihood:
    """The likelihood whose minimum is exactly ``x``.

    The shape of a signal with no yield stays fixed, unless another peak or a constraint tells it.
    """
    model = observed.model
    cells = [_expected_cells(observed, term, x) for term in observed.terms]
    likelihood = Likelihood(model, cells)
    _, gradient, hessian = likelihood(x)
    bends = hessian.diagonal()
    if idle := [i for i in model.shape_indices if not bends[i] > 0]:
        lower, upper = (side.copy() for side in model.limits)
        lower[idle] = upper[idle] = x[idle]
        likelihood.model = replace(model, limits=(lower, upper))
    return likelihood.tilted(-gradient)


def _expected_cells(observed: Likelihood, term: Term, x: np.ndarray) -> Cells:
    """They fluctuate like events of the typical weight, and so need no sandwich."""
    model, unit = observed.model, term.cells.typical_weight
    if isinstance(term.cells, Bins):
        counts = term.expected(x)
        return Bins(term.cells.edges, counts, unit * counts if term.cells.is_weighted else None)
    peaks, (background,) = (
        [part.shape.table(x[model.slot(part.shape)]) for part in components]
        for components in (term.channel.others, [term.channel.background])
    )
    points, volumes = _integration_points(peaks, background)
    density = Term(model, term.channel, Points(points, volumes, volumes)).expected(x)
    counts = density * volumes
    return Points(points, counts, unit * counts, unit)


def _integration_points(peaks: Sequence[Table], background: Table) -> tuple[np.ndarray, np.ndarray]:
    if len(background.grid.shape) > 1:
        rng, tables = np.random.default_rng(0), [*peaks, background]
        points = np.concatenate([table.draw(rng, _DRAWN) for table in tables])
        return points, 1 / (_DRAWN * np.sum([table(points) for table in tables], axis=0))
    # A table's nodes already lie where it has structure; a spiky background needs many of them.
    background_nodes, *of_peaks = (table.grid.nodes[0] for table in (background, *peaks))
    edges = [nodes[:: 1 + len(nodes) // _PANELS] for nodes in of_peaks]
    edges += [
        background_nodes[:: min(1 + len(background_nodes) // _PANELS, 8)],
        background_nodes[-1:],
    ]
    points, volumes = gauss_points(
        np.unique(np.concatenate(edges)).clip(*background_nodes[[0, -1]])
    )
    return points.reshape(-1, 1), volumes.ravel()
