"""The background model of a control sample as a zfit PDF."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._background.recipe import Recipe
from .._background.safeguard import peaks_shown
from .._background.shape import FloatingShape
from .._cells.observed import Observed
from .._cells.table import Table
from .._cells.transforms import box_of
from .._exceptions import SemiparamError, warn
from .._likelihood.newton import minimise
from .._reading.arrays import to_control
from .._shapes.options import Options
from .data import space_of
from .densities import table_of_pdf
from .floating import FloatingPDF, shape_parameters
from .kde import ControlPDF, warn_of_holes


class ProfiledKDE(ControlPDF, FloatingPDF):
    """A density that follows a control sample and floats, held by that sample's own likelihood.

    It is stiff where the control is smooth, and resolves whatever structure the control shows.
    Give ``constraints`` to the loss: Hesse, Minos and likelihood ratios then include the
    control's fluctuations. Without them the errors come out too wide.

    Parameters
    ----------
    data, obs, weights, extended, norm, name, label
        As for `TransformedKDE`, with up to three observables.
    transfer
        1 or 2 lets the data's background differ from the control by a free factor, the
        exponential of a linear or quadratic function of each observable. The next power floats
        within a few percent, so that the exact form of the tilt does not matter.
    focus
        The signal PDF, or a list of them, at their parameters' present values. Where the control
        shows a peak under one, the safeguard is turned on for it, with a warning.
    safeguard
        Whether the background may in any case hold any amount of each ``focus``, so that no
        smoothness is assumed under it.
    bandwidth
        Needs no tuning. Any other than ``"scott"`` stretches every smoothing length by its ratio
        to Scott's.
    transform, adaptive, tails
        The first gives the space of ``bandwidth`` and ``transformed``. The others only warn:
        this density is always adaptive, and its tails are safe.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> background = sp.ProfiledKDE(rng.beta(2, 2, 10_000), obs=obs)
    >>> background.pdf([0.5]).numpy().round(1), len(background.constraints)
    (array([1.5]), 1)
    """

    def __init__(
        self,
        data: Any,
        *,
        obs: Any = None,
        bandwidth: Any = "scott",
        adaptive: bool = False,
        transform: Any = None,
        weights: Any = None,
        tails: str = "safe",
        transfer: int = 0,
        focus: Any = (),
        safeguard: bool = False,
        extended: Any = None,
        norm: Any = None,
        name: str = "ProfiledKDE",
        label: str | None = None,
    ) -> None:
        space = space_of(data, obs)
        chosen = Options(
            "profiled", None, safeguard, transfer, bandwidth, adaptive, transform, tails
        )
        recipe = chosen.recipe(box_of(space), has_control=True)
        signals = [
            signal if isinstance(signal, Table) else table_of_pdf(signal, space)
            for signal in (focus if isinstance(focus, list | tuple) else [focus])
        ]
        if safeguard and not signals:
            raise SemiparamError("safeguard=True needs the signal's shape: give focus=signal.")
        control = to_control(data, space, "control sample", weights)
        recipe.check(control, space.obs)
        warn_of_holes(control, space)
        plain = recipe.build(control)
        if not safeguard and (signals := list(peaks_shown(control, plain.base, signals))):
            warn(
                "The control peaks under the signal, so the safeguard is on. That is right if the "
                "peak is background; if it is leaked signal, the yield will be too low."
            )
        recipe = replace(recipe, guarded=tuple(signals))
        shape, _ = recipe.guard(plain, control).whitened(control.effective_size)
        params = shape_parameters(shape, minimise(shape.penalty, np.zeros(len(shape.basis))).x)
        options = {"obs": space, "extended": extended, "norm": norm, "name": name, "label": label}
        self._assemble(control, recipe, shape, params, **options)

    def _parts(self) -> tuple[Any, ...]:
        return self._control, self._recipe, self._shape, list(self.params.values())

    def _assemble(
        self,
        control: Observed,
        recipe: Recipe,
        shape: FloatingShape,
        params: Sequence[Any],
        **options: Any,
    ) -> None:
        self._control, self._recipe = control, recipe
        self._set_up_shape(shape, recipe.settings.transforms, params, **options)

    def _arguments(self) -> dict[str, Any]:
        recipe = self._recipe
        return {
            **super()._arguments(),
            "transfer": recipe.transfer,
            "focus": recipe.guarded,
            "safeguard": bool(recipe.guarded),
        }

    def _resampled_arrays(self, rng: np.random.Generator) -> list[np.ndarray]:
        """``_sample_arrays`` for a bootstrap replica of the control."""
        shape, replica = self._shape, self._shape.held_by(self._control.resampled(rng))
        counts = replica.counts * shape.control_volumes / replica.control_volumes
        return [shape.base.values, counts * (shape.counts.sum() / counts.sum())]
