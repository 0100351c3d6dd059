"""A user's zfit PDF as a shape."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import zfit

from .._cells.quadrature import first_nodes
from .._cells.table import Table
from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .._functions.densities import Normalised, Product, Sum, closed_form
from .._functions.differences import Density
from .._functions.formulae import FORMULAE
from .._functions.parameters import starts_of
from .._functions.splines import SplineDensity
from .._shapes.parametric import Parametric
from .compiled import independent_parameters
from .floating import FloatingPDF
from .functions import Variables
from .tracing import uncompiled

_BY_CLASS = {getattr(zfit.pdf, formula.zfit_class): formula for formula in FORMULAE}
_LEVELS = np.array([0.001, 0.02, 0.16, 0.5, 0.84, 0.98, 0.999])  # at which zfit is asked
_SAME = 1e-3  # the relative difference from zfit's values that its own integrals can explain
_REPRESENTABLE = 1e100  # the factor from one within which a density can be left unnormalised


def table_of_pdf(pdf: Any, space: Any) -> Table:
    """Tabulate a PDF at its parameters' present values."""
    return parametric(pdf, space, Variables(all_fixed=True)).table(np.empty(0))


def parametric(pdf: Any, space: Any, variables: Variables) -> Parametric:
    """The PDF, normalised over ``space``, as a function of its floating parameters."""
    return Parametric(density_of(pdf, space, variables), box_of(space), pdf.name)


def density_of(pdf: Any, space: Any, variables: Variables) -> Density:
    """Translate a PDF into a density that is normalised over ``space``.

    zfit's quadrature steps over a narrow peak, so it normalises only a PDF of several observables
    that does not factorise.
    """
    if isinstance(pdf, zfit.pdf.CachedPDF):  # its cache holds one number of points only
        return density_of(pdf.pdfs[0], space, variables)
    if (composed := _from_parts(pdf, space, variables)) is not None:
        ours, parts = composed
        # zfit's values tell nothing where it misses the integral of a narrow part.
        if _agrees(pdf, ours, space) or not all(_agrees(*part, exactly=True) for part in parts):
            return ours
    if isinstance(pdf, FloatingPDF) and (pdf.obs, box_of(pdf.space)) == (space.obs, box_of(space)):
        spline = SplineDensity(pdf._shape, tuple(map(variables.function, pdf.params.values())))
        if spline.parameters:
            return spline
    if space.n_obs > 1:
        return _external(pdf, space, variables, None)
    (limits,) = box_of(space)
    if formula := _BY_CLASS.get(type(pdf)):
        arguments = [variables.function(pdf.params[name]) for name in formula.zfit_parameters]
        return closed_form(formula, arguments, limits)
    # A PDF made of others may need each of them normalised.
    needs_norm = hasattr(pdf, "models") and type(pdf) is not zfit.pdf.FFTConvPDFV1
    density = _external(pdf, space, variables, None if needs_norm else False)
    if not needs_norm:
        values = density.at(first_nodes(limits, 64)[:, None], starts_of(density.parameters)[None])
        if values.max() > _REPRESENTABLE or 0 < values.max() < 1 / _REPRESENTABLE:
            density = _external(pdf, space, variables, None)  # normalising, zfit may rescale it
    return Normalised(density, limits)


def _from_parts(
    pdf: Any, space: Any, variables: Variables
) -> tuple[Density, list[tuple[Any, Density, Any]]] | None:
    """A sum, or a product of one factor for each observable; with each part, and its range."""
    if type(pdf) is zfit.pdf.SumPDF:
        # zfit applies the fractions to parts that are each normalised on their own range.
        ranges = [part.norm.with_obs(space.obs) for part in pdf.pdfs]
        parts = [(p, density_of(p, r, variables), r) for p, r in zip(pdf.pdfs, ranges, strict=True)]
        fractions = tuple(map(variables.function, pdf.params.values()))
        summed = Sum(tuple(density for _, density, _ in parts), fractions)
        if all(box_of(norm) == box_of(space) for norm in ranges):
            return summed, parts
        return (Normalised(summed, box_of(space)[0]), parts) if space.n_obs == 1 else None
    factors = {part.obs: part for part in pdf.pdfs} if type(pdf) is zfit.pdf.ProductPDF else {}
    if 1 < space.n_obs == len(factors) and set(factors) == {(name,) for name in space.obs}:
        pairs = [(factors[name,], space.with_obs(name)) for name in space.obs]
        parts = [(part, density_of(part, axis, variables), axis) for part, axis in pairs]
        if len(pdf.pdfs) == space.n_obs:
            return Product(tuple(density for _, density, _ in parts)), []
    return None


def _agrees(pdf: Any, density: Density, space: Any, *, exactly: bool = False) -> bool:
    """Whether zfit's PDF has the density's shape or, ``exactly``, its values."""
    with contextlib.suppress(SemiparamError):  # such as a scanned peak that starts off the range
        shape, start = Parametric(density, box_of(space)), starts_of(density.parameters)
        table = shape.table(start)
        points = np.column_stack([table.quantiles(_LEVELS, i) for i in range(space.n_obs)])
        with uncompiled():
            theirs = np.ravel(pdf.pdf(zfit.Data(points, obs=space.obs, guarantee_limits=True)))
        with np.errstate(all="ignore"):
            ratios = theirs / density.at(points, start[None])[0]
            return bool(np.allclose(ratios, 1.0 if exactly else ratios[0], rtol=_SAME, atol=0))
    return True


def _external(pdf: Any, space: Any, variables: Variables, norm: bool | None) -> Density:
    names = space.obs

    def density(points: Any) -> Any:
        return pdf.pdf(zfit.Data(points, obs=names, guarantee_limits=True), norm=norm)

    rng = np.random.default_rng(0)
    points = np.column_stack([rng.choice(first_nodes(side, 4096), 4096) for side in box_of(space)])
    return variables.external(density, independent_parameters(pdf, is_yield=False), points)
