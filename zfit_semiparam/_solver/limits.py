"""The asymptotic CLs upper limit with the statistic q̃ (Cowan et al., arXiv:1007.1727)."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from .._density.newton import Derivatives, Minimum
from .._density.sample import Sample
from .._density.table import Table
from .._exceptions import SemiparamError
from .components import Parametric
from .likelihood import Likelihood
from .profile import Profile

_POINTS = 4000  # drawn from each component, to integrate over the expected data


def upper_limit(
    observed: Profile, tables_at: Callable[[np.ndarray], Sequence[Table]], cl: float
) -> float:
    """The yield at which CLs falls to ``1 - cl``.

    ``tables_at`` gives the components at given parameters.
    """
    if cl <= 0.5:
        raise SemiparamError(f"An upper limit needs a confidence level above 0.5, not {cl}.")
    null = observed.at(0.0).x
    asimov = _Asimov(observed.likelihood, null, tables_at(null))
    expected = Profile(
        asimov, Minimum(null, *asimov(null)[::2], True), observed.row, observed.offset
    )
    best = max(observed.estimate, 0.0)
    at_best = observed.deviance(observed.at(best))

    def excess(value: float) -> float:
        if value <= best and not best:
            return math.log(1 - cl)
        q = max(observed.deviance(observed.at(value)) - at_best, 0.0)
        root = math.sqrt(max(expected.deviance(expected.at(value)) * observed.scale, 1e-12))
        z = math.sqrt(q) if q <= root**2 else (q + root**2) / (2 * root)
        return math.log(1 - cl) - float(special.log_ndtr(-z) - special.log_ndtr(root - z))

    return observed.crossing(
        excess, best, 2 * min(observed.error, max(expected.error, math.sqrt(best)))
    )


class _Asimov(Likelihood):
    """The likelihood of data and controls that equal their expectation at ``x``.

    The signals' parametric shapes are fixed: without signal nothing would determine them.
    """

    def __init__(self, observed: Likelihood, x: np.ndarray, tables: Sequence[Table]) -> None:
        model, rng = observed.model, np.random.default_rng(0)
        signals = [
            t if isinstance(c, Parametric) else c
            for c, t in zip(model.components[:-1], tables, strict=False)
        ]
        model = dataclasses.replace(model, components=(*signals, model.components[-1]))
        if len(tables[0].grid.shape) == 1:
            points = np.concatenate(
                [table.quantiles((np.arange(_POINTS) + 0.5) / _POINTS) for table in tables]
            )[:, None]
        else:
            points = np.concatenate([table.draw(rng, _POINTS) for table in tables])
        densities = np.array([table(points) for table in tables])
        super().__init__(
            model,
            Sample(
                points,
                np.maximum(model.yields(x) @ densities, 0) / (_POINTS * densities.sum(axis=0)),
            ),
        )
        # These weights are expectations, not the weights of events.
        self.weighted, self.unit = False, observed.unit
        self._centre, self._slope = x, np.zeros(len(x))
        self._slope = self(x)[1]

    def __call__(self, x: np.ndarray) -> Derivatives:
        """Without the slope at the centre, each constraint's observation is its expectation."""
        value, gradient, hessian = super().__call__(x)
        return value - self._slope @ (x - self._centre), gradient - self._slope, hessian
