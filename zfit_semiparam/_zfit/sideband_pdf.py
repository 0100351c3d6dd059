"""The background that was learnt from the data, as a zfit PDF."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._background.recipe import Recipe
from .._background.shape import FloatingShape
from .._background.windows import Windows
from .._exceptions import warn
from .._inference.procedure import solve
from .._kernel.estimate import Settings
from .._report.record import record_of
from .._shapes.spline import Spline
from .._toys.repeat import one_thread
from .channel import Channel
from .floating import FloatingPDF, shape_parameters
from .translation import Translation


class SidebandPDF(FloatingPDF):
    """The background of ``fit(data, signal)``, learnt from the data alone, for any zfit fit.

    Its shape floats, held by the smoothness that the data show away from the peak. Give
    ``constraints`` to the loss, and fit the same data: Hesse, Minos and likelihood ratios then
    include the background's uncertainty. Your parameters keep their values.

    Parameters
    ----------
    data, signal, window, known, obs
        As for `fit`, whose warnings it gives too. The PDF holds neither the signal nor the known
        components; add them to your model.
    extended, name, label
        As for any zfit PDF.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> data = np.r_[rng.random(10_000), rng.normal(0.5, 0.02, 1000)]
    >>> background = sp.SidebandPDF(data, zfit.pdf.Gauss(0.5, 0.02, obs))
    >>> background.pdf([0.5]).numpy().round(1), len(background.constraints)
    (array([1.]), 1)
    """

    @one_thread
    def __init__(
        self,
        data: Any,
        signal: Any,
        *,
        window: Any = None,
        known: Any = (),
        obs: Any = None,
        extended: Any = None,
        name: str | None = None,
        label: str | None = None,
    ) -> None:
        translation = Translation({"": Channel(data, signal, window=window, known=known, obs=obs)})
        solution = solve(translation.model, translation.samples)
        if problems := record_of(solution, solution.converged, "").problems:
            warn(" ".join(problems))
        (fitted,) = solution.channels
        spline, recipe = fitted.shape, fitted.recipe
        assert isinstance(spline, Spline)
        assert recipe is not None
        shape, matrix = spline.floating.whitened(max(fitted.data.effective_size, 1.0))
        params = shape_parameters(shape, matrix @ solution.point.values(spline))
        options = {"obs": translation.spaces[""], "extended": extended, "norm": None}
        options |= {"name": name or "SidebandPDF", "label": label}
        self._assemble(recipe.settings, recipe.windows, shape, params, **options)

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
