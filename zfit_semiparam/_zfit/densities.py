"""A user's zfit PDF as a component of the likelihood."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zfit

from .._cells.quadrature import first_nodes, resolving_panels
from .._cells.table import Table
from .._cells.transforms import box_of
from .._likelihood import formulae
from .._likelihood.components import Parametric, tabulate
from .._likelihood.differences import Rows
from .._likelihood.functions import Polynomial
from .._likelihood.normalising import Mixture, Normalised, Product
from .compiled import Compiled, independent_parameters, limits_of, places_of, sizes_of, values_of
from .functions import function_of

_DENSITY_CHANGE = 1e-3  # that a finite-difference step makes
_FIRST_PANELS = 64
_FORMULAE: dict[type, Callable[..., np.ndarray]] = {
    zfit.pdf.Gauss: formulae.gauss,
    zfit.pdf.Cauchy: formulae.cauchy,
    zfit.pdf.Voigt: formulae.voigt,
    zfit.pdf.CrystalBall: formulae.crystal_ball,
    zfit.pdf.DoubleCB: formulae.double_crystal_ball,
}


def shape_parameters_of(pdf: Any) -> list[Any]:
    """The floating parameters of a PDF's shape."""
    return [param for param in independent_parameters(pdf, is_yield=False) if param.floating]


def table_of_pdf(pdf: Any, space: Any) -> Table:
    """The density at its parameters' present values."""
    function = _Reader([]).density(pdf, space)
    return tabulate(lambda points: function(points, np.empty((1, 0)))[0], box_of(space), pdf.name)


def component_of(pdf: Any, space: Any, named: Sequence[Any]) -> Table | Parametric:
    """The density as a function of those of the ``named`` parameters that it depends on."""
    ids = {id(param) for param in named}
    floating = [p for p in independent_parameters(pdf, is_yield=False) if id(p) in ids]
    table = table_of_pdf(pdf, space)
    if not floating:
        return table
    reader = _Reader(floating)
    function = reader.density(pdf, space)
    return Parametric(
        function,
        places_of(floating, named),
        _steps(function, floating, table),
        limits_of(floating),
        box_of(space),
        table.extent[1],
        pdf.name,
        reader.uses_zfit,
    )


@dataclass
class _Reader:
    """Turns PDFs and parameters into functions of rows of values of ``floating``."""

    floating: Sequence[Any]
    uses_zfit: bool = field(default=False, init=False)

    def density(self, pdf: Any, space: Any) -> Rows:
        """Normalised over ``space``.

        Not by zfit, whose quadrature steps over a narrow peak, unless the PDF has several
        observables and does not factorise.
        """
        if isinstance(pdf, zfit.pdf.CachedPDF):  # its cache holds one number of points only
            return self.density(pdf.pdfs[0], space)
        if type(pdf) is zfit.pdf.SumPDF:
            return Mixture(
                tuple(self.density(part, space) for part in pdf.pdfs),
                tuple(self._argument(fraction) for fraction in pdf.params.values()),
            )
        if space.n_obs > 1:
            factors = (
                {part.obs: part for part in pdf.pdfs} if type(pdf) is zfit.pdf.ProductPDF else {}
            )
            if set(factors) == {(name,) for name in space.obs} and len(pdf.pdfs) == space.n_obs:
                return Product(
                    tuple(self.density(factors[n,], space.with_obs(n)) for n in space.obs)
                )
            return self._in_zfit(pdf, space, None)
        function: Rows
        if type(pdf) in _FORMULAE:
            arguments = {name: self._argument(param) for name, param in pdf.params.items()}
            function = formulae.Formula(_FORMULAE[type(pdf)], arguments)
        else:
            # A PDF made of others may need each of them normalised.
            function = self._in_zfit(pdf, space, None if hasattr(pdf, "models") else False)
        start, panels = (
            values_of(self.floating)[None],
            first_nodes(box_of(space)[0], _FIRST_PANELS + 1),
        )
        return Normalised(
            function, resolving_panels(lambda x: function(x[:, None], start)[0], panels)
        )

    def _in_zfit(self, pdf: Any, space: Any, norm: bool | None) -> Compiled:
        names, self.uses_zfit = space.obs, True

        def density(points: Any) -> Any:
            return pdf.pdf(zfit.Data(points, obs=names, guarantee_limits=True), norm=norm)

        return Compiled(density, independent_parameters(pdf, is_yield=False), self.floating)

    def _argument(self, param: Any) -> Rows:
        places = {id(own): i for i, own in enumerate(self.floating)}
        if id(param) in places:
            return formulae.Argument(places[id(param)])
        variables = [] if isinstance(param, zfit.Parameter) else independent_parameters(param)
        if not any(id(variable) in places for variable in variables):
            return formulae.Argument(None, float(param.value()))
        if isinstance(function := function_of(param, self.floating), Polynomial):
            return formulae.Composed(function)
        self.uses_zfit = True
        return Compiled(lambda _: param.value(), variables, self.floating)


def _steps(function: Rows, floating: Sequence[Any], table: Table) -> np.ndarray:
    """Steps that change the density by a set small share, whatever the units of the parameters."""
    steps, values, (lower, upper) = (
        1e-4 * sizes_of(floating),
        values_of(floating),
        limits_of(floating),
    )
    points = table.draw(np.random.default_rng(0), 256)
    for _ in range(3):
        rows = np.vstack((values + np.diag(steps), values - np.diag(steps)))
        up, down = np.split(function(points, rows), 2)
        change = np.abs(up - down).sum(axis=1) / np.abs(up + down).sum(axis=1)
        # A parameter that hardly matters here, such as a far tail's power, may come to matter.
        factor = _DENSITY_CHANGE / np.maximum(np.nan_to_num(change, nan=1.0), 1e-300)
        steps = np.minimum(steps * np.minimum(factor, 4.0), 0.01 * (upper - lower))
    return steps
