"""The shapes that a fit has learnt, as zfit PDFs."""

from __future__ import annotations

from typing import Any

import numpy as np
import zfit

from .._cells.observed import events_of
from .._inference.solution import Solution
from .._kernel.estimate import Estimate
from .._shapes import template
from .._shapes.corrected import Corrected
from .._shapes.fixed import Kernel
from .._shapes.shape import Shape
from .._shapes.spline import Spline
from .._shapes.tailed import Tailed
from .floating import shape_parameters
from .kde import TransformedKDE
from .profiled import ProfiledKDE
from .sideband_pdf import SidebandPDF
from .template import Template
from .translation import Translation, modes_of


class ShapePDFs:
    """One PDF without a yield for each shape, made when it is first asked for.

    Attributes
    ----------
    modes
        By where some modes start in the vector: their zfit parameters, and the map to those.
    """

    def __init__(self, translation: Translation, solution: Solution) -> None:
        self._solution, self._given = solution, translation.pdfs
        self._pdfs: dict[Shape, Any] = {}
        self.modes: dict[int, tuple[list[Any], np.ndarray]] = {}
        for shape, learnt in solution.learnt.items():
            self._note_modes(shape, learnt, solution.model.modes[learnt].start)

    def _note_modes(self, declared: Any, learnt: Shape, start: int) -> None:
        """Record the modes of a shape for which the user's own PDFs have parameters."""
        if isinstance(learnt, Corrected):
            self._note_modes(declared.base, learnt.given, start)
        elif isinstance(learnt, Tailed):
            self._note_modes(declared.core, learnt.core, start)
        if declared in self._given and (params := modes_of(declared, self._given[declared])):
            self.modes[start + learnt.n_modes - len(params)] = params, np.eye(len(params))

    def of(self, declared: Shape, space: Any, name: str) -> Any:
        """The PDF of a declared shape."""
        if declared not in self._pdfs:
            learnt, solution = self._solution.learnt[declared], self._solution
            users = solution.model.users.get(learnt, solution.model.channels[:1])
            size = sum(solution.samples[channel.sample].effective_size for channel in users)
            start, options = solution.model.modes[learnt].start, {"obs": space, "name": name}
            self._pdfs[declared] = self._make(declared, learnt, start, size, options)
        return self._pdfs[declared]

    def _make(self, declared: Any, learnt: Shape, start: int, size: float, options: Any) -> Any:
        """Make a shape's PDF. Its modes begin at ``start``, and ``size`` events constrain them."""
        given = self._given.get(declared)
        if isinstance(learnt, template.Template) and not (given and given._modes):
            modes = self._solution.best.x[start : start + learnt.n_modes]
            options = {**options, **_UNSET} | ({"label": given.label} if given else {})
            twin = Template._fitted(learnt, given, modes, **options)
            self.modes[start] = modes_of(learnt, twin), np.eye(len(modes))
            return twin
        if isinstance(learnt, Tailed) and given is not None:
            core = self._make(declared.core, learnt.core, start, size, options)
            return given if core is given.core else given.copy(core=core)
        if given is not None:
            return given
        if isinstance(learnt, Corrected):
            base = self._make(declared.base, learnt.given, start, size, {**options, "name": "base"})
            first = start + learnt.given.n_modes
            correction = self._floating(learnt.correction, first, size, options, None)
            return zfit.pdf.ProductPDF([base, correction], **options)
        if isinstance(learnt, Kernel):
            assert learnt.recipe is not None
            estimate = Estimate(events_of(learnt.observed), learnt.recipe.settings, learnt.fixed)
            return TransformedKDE._from_parts(estimate, **options, **_UNSET)
        assert isinstance(learnt, Spline)
        return self._floating(learnt, start, size, options, learnt.observed)

    def _floating(self, spline: Spline, start: int, size: float, options: Any, control: Any) -> Any:
        recipe, modes = spline.recipe, self._solution.best.x[start : start + spline.n_modes]
        assert recipe is not None
        size += 0 if control is None else control.effective_size
        shape, matrix = spline.floating.whitened(max(size, 1.0))
        params = shape_parameters(shape, matrix @ modes)
        self.modes[start] = params, matrix
        if control is None:
            parts = recipe.settings, recipe.windows, shape, params
            return SidebandPDF._from_parts(*parts, **options, **_UNSET)
        return ProfiledKDE._from_parts(control, recipe, shape, params, **options, **_UNSET)


_UNSET = dict.fromkeys(("extended", "norm", "label"))
