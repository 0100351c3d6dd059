"""The kernel estimate with its uncertainty in the likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._density.estimate import Estimate, require_grid
from .._density.profiled import Focus, focus_of, profiled_shape, require_transfer
from .._density.shape import FloatingShape, node_counts
from .._density.table import Table
from .._reading.arrays import space_of
from .compiled import CompiledPDF
from .floating import FloatingPDF, shape_parameters
from .kde import ControlPDF, estimate_from


class ProfiledKDE(ControlPDF, FloatingPDF):
    """A `TransformedKDE` whose shape floats, held by the control sample's own likelihood.

    Give ``constraints`` to the loss: Hesse, Minos and likelihood ratios then include the
    control's fluctuations. Without them the errors come out too wide.

    Parameters
    ----------
    data, obs, bandwidth, adaptive, transform, weights, tails, extended, norm, name, label
        As for `TransformedKDE`, with up to three observables.
    transfer
        1 or 2 lets the data's background differ from the control by a free factor, the
        exponential of a linear or quadratic function of each observable. The next power floats
        within a few percent, so that the exact form of the tilt does not matter.
    focus
        The signal PDF, or a list of them. With several observables the shape then also floats
        right under each signal, which the coarse splines there cannot do.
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
        extended: Any = None,
        norm: Any = None,
        name: str = "ProfiledKDE",
        label: str | None = None,
    ) -> None:
        space = space_of(data, obs)
        require_transfer(transfer)
        require_grid(space.n_obs, tails)
        estimate = estimate_from(data, space, weights, transform, bandwidth, adaptive, tails)
        places = tuple(
            place if isinstance(place, np.ndarray) else focus_of(CompiledPDF(place, space).table())
            for place in (focus if isinstance(focus, list | tuple) else [focus])
            if space.n_obs > 1
        )
        shape = profiled_shape(estimate, transfer, places).whitened(estimate.sample.effective_size)
        options = {"obs": space, "extended": extended, "norm": norm, "name": name, "label": label}
        self._assemble(estimate, shape, places, shape_parameters(shape), **options)

    def _parts(self) -> tuple[Any, ...]:
        return self._estimate, self._shape, self._focus, list(self.params.values())

    def _assemble(
        self,
        estimate: Estimate,
        shape: FloatingShape,
        focus: Sequence[Focus],
        params: Sequence[Any],
        **options: Any,
    ) -> None:
        self._estimate, self._focus = estimate, tuple(focus)
        self._set_up_shape(shape, estimate.settings.transforms, params, **options)

    def _arguments(self) -> dict[str, Any]:
        return {
            **super()._arguments(),
            "transfer": self._shape.n_free_tilts // self.n_obs,
            "focus": self._focus,
        }

    def _resampled_arrays(self, rng: np.random.Generator) -> list[np.ndarray]:
        values, sample = self._estimate.resampled_values(rng, self._density)
        return [values, node_counts(Table(self._shape.base.grid, values), sample)]
