"""The free background as an object that channels can share."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

from .._background.recipe import Recipe
from .._cells.observed import Observed
from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .._reading.arrays import to_control
from .._shapes.options import Options
from .keywords import passes_keywords_to
from .signals import checked_part


class InRange(NamedTuple):
    """A `Background` in the range of the channels that have it."""

    recipe: Recipe
    control: Observed | None
    base: Any
    """A zfit PDF, a simulated sample, or ``None``."""


class Background:
    """The free background, to be given as ``background=``.

    Channels that are given the same one share its shape, each with a yield of its own. They must
    have the same range. Without a control it is learnt from the data of all of them.

    Parameters
    ----------
    control
        A background-only sample, as events or a histogram.
    base
        A zfit PDF, whose parameters may float, or simulation. The shape is then ``base`` times a
        smooth correction, and zero where ``base`` is.
    name
        What results call the component; by default ``"background"``.
    weights, control_weights
        Either gives a weight for each event of the control, or a column's name.
    leakage, method, window, safeguard, transfer, bandwidth, adaptive, transform, tails
        As for `fit`.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> peak, continuum = zfit.pdf.Gauss(0.35, 0.02, obs=obs), sp.Background(name="continuum")
    >>> charges = [np.r_[rng.random(1000), rng.normal(0.35, 0.02, n)] for n in (100, 150)]
    >>> fit = sp.fit_channels([sp.Channel(data, peak, background=continuum) for data in charges])
    >>> round(fit.components["continuum"].events.value, -2)
    2000.0
    """

    @passes_keywords_to(Options)
    def __init__(
        self,
        control: Any = None,
        *,
        base: Any = None,
        name: str | None = None,
        weights: Any = None,
        control_weights: Any = None,
        leakage: Any = 0,
        **options: Any,
    ) -> None:
        if weights is not None and control_weights is not None:
            raise SemiparamError("weights and control_weights mean the same here; give one.")
        self._weights = control_weights if weights is None else weights
        if control is None and self._weights is not None:
            raise SemiparamError("control_weights need a control sample.")
        self._options = Options(**options)
        if base is not None and self._options.method != "profiled":
            raise SemiparamError("A base is corrected by a floating shape: use method='profiled'.")
        self.name = "background" if name is None else str(name)
        self._control, self._base, self._leakage = control, base, checked_leakage(leakage)
        self._in_ranges: dict[Any, InRange] = {}

    def _in_range(self, space: Any) -> InRange:
        if (box := box_of(space)) not in self._in_ranges:
            recipe, control = self._options.recipe(box, has_control=self._control is not None), None
            if self._control is not None:
                control = to_control(self._control, space, "control sample", self._weights)
                recipe.check(control, space.obs)
            if self._base is not None and len(box) > 1:
                raise SemiparamError("A base needs a single observable.")
            base = None if self._base is None else checked_part(self._base, space, "base")
            self._in_ranges[box] = InRange(recipe, control, base)
        return self._in_ranges[box]


def checked_leakage(leakage: Any) -> Any:
    """A zfit parameter or a positive number; ``None`` for zero."""
    if hasattr(leakage, "value"):
        return leakage
    if not (isinstance(leakage, numbers.Real) and 0 <= float(leakage) < math.inf):
        raise SemiparamError(
            f"leakage must be a zfit parameter or a number from zero up, not {leakage!r}."
        )
    return leakage or None
