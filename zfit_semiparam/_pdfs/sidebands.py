"""The bridge across the signal windows as a zfit PDF."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._density.estimate import Settings
from .._density.sample import Sample
from .._density.shape import FloatingShape
from .._density.sidebands import Bridge, Windows
from .floating import FloatingPDF, shape_parameters


class SidebandPDF(FloatingPDF):
    """The background of ``fit(..., window=...)``: a spline with no knot inside a window."""

    def __init__(self, data: Sample, settings: Settings, windows: Windows, **options: Any) -> None:
        shape = Bridge(data, settings, windows).shape().whitened(data.effective_size)
        self._assemble(settings, windows, shape, shape_parameters(shape), **options)

    def _parts(self) -> tuple[Any, ...]:
        return self._settings, self.windows, self._shape, list(self.params.values())

    def _assemble(
        self,
        settings: Settings,
        windows: Windows,
        shape: FloatingShape,
        params: Sequence[Any],
        **options: Any,
    ) -> None:
        self._settings, self.windows = settings, windows
        self._set_up_shape(shape, settings.transforms, params, **options)
