"""The background that was learnt from the data, as a zfit PDF."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._background.recipe import Recipe
from .._background.shape import FloatingShape
from .._background.windows import Windows
from .._kernel.estimate import Settings
from .floating import FloatingPDF


class SidebandPDF(FloatingPDF):
    """The background of a fit without a control, whose constraint is the prior that it learnt."""

    @property
    def _recipe(self) -> Recipe:
        return Recipe(self._settings, windows=self.windows)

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
