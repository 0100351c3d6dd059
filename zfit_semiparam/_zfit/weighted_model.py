"""A user's PDF of other variables, as the model of a fit to sWeighted events."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._cells.space import Space
from .._exceptions import SemiparamError
from .._functions.numbers import constant
from .._model.channel import Channel, Component
from .._model.model import Model
from .base import DensityPDF, distinct, nested_in
from .densities import parametric
from .free_tails import FreeTails
from .functions import Variables
from .signals import is_pdf
from .template import Template


def weighted_model(
    of_mass_fit: Iterable[Any], pdf: Any, constraints: Any
) -> tuple[Model, list[Any]]:
    """Return the model of a PDF with its constraints, and the zfit parameters in its order."""
    if not is_pdf(pdf):
        raise SemiparamError(f"Give a zfit PDF of the unfolded variable, not {pdf!r}.")
    given = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    if wrong := [c for c in given if not hasattr(c, "get_params")]:
        raise SemiparamError(f"constraints must be zfit constraints, not {wrong[0]!r}.")
    ours = nested_in(pdf, DensityPDF | Template | FreeTails)
    variables, every = Variables(), distinct([*given, *(c for p in ours for c in p.constraints)])
    events = variables.function(pdf.get_yield()) if pdf.is_extended else constant(1.0)
    component = Component(pdf.name, "background", parametric(pdf, pdf.space, variables), events)
    model = Model.of(
        [Channel("", Space.of(pdf.space), (component,))], list(map(variables.function, every))
    )
    if not model.names:
        raise SemiparamError(f"The PDF {pdf.name!r} has no floating parameter to fit.")
    params, taken = [variables.floating[name] for name in model.names], set(map(id, of_mass_fit))
    if shared := [param.name for param in params if id(param) in taken]:
        raise SemiparamError(f"{shared} float in the mass fit too; give this PDF its own.")
    return model, params
