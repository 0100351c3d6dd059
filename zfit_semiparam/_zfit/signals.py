"""The user's PDFs, checked, named and given yields."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import zfit

from .._cells.transforms import Identity, box_of
from .._exceptions import SemiparamError
from .._reading.arrays import to_control
from .._reading.containers import is_numpy_histogram
from .base import DensityPDF
from .free_tails import FreeTails
from .template import Template, as_template
from .transformed import TransformedPDF


def pdf_list(given: Any) -> list[Any]:
    """One entry for each PDF or sample.

    A sum of extended PDFs is taken apart, so that each reports its yield.
    """
    is_list = isinstance(given, list | tuple) and not is_numpy_histogram(given)
    if is_list and not (given and all(map(np.isscalar, given))):
        return [part for item in given for part in pdf_list(item)]
    if isinstance(given, zfit.pdf.SumPDF) and given.is_extended and given._automatically_extended:
        return pdf_list(given.pdfs)
    return [] if given is None else [as_template(given)]


def by_name(given: Any, stem: str) -> dict[str, Any]:
    """Signals or known components, under the names that they were given or that suit them."""
    if isinstance(given, Mapping) and (stem == "known" or any(map(is_pdf, given.values()))):
        return {str(name): as_template(part) for name, part in given.items()}
    parts = pdf_list(given)
    if len(parts) == 1:
        return {chosen_label(parts[0]) or stem: parts[0]}
    labels = [part.label if is_pdf(part) else stem for part in parts]
    if stem == "known":
        labels = [chosen_label(part) or stem for part in parts]
    if len(set(labels)) < len(labels):
        labels = [f"{label} {i + 1}" for i, label in enumerate(labels)]
    return dict(zip(labels, parts, strict=True))


def chosen_label(part: Any) -> str:
    """The label that its user gave a PDF; empty if it has the default one of its class."""
    if not is_pdf(part):
        return ""
    name = inspect.signature(type(part).__init__).parameters.get("name")
    defaults = {type(part).__name__, "BasePDF", "ZPDF", name and name.default}
    return "" if part.label in defaults else str(part.label)


def is_pdf(candidate: Any) -> bool:
    """Whether this is a zfit PDF, as opposed to a sample."""
    return hasattr(type(candidate), "ext_pdf")


def checked_part(part: Any, space: Any, role: str) -> Any:
    """A PDF of this range, or else a simulated sample in it."""
    if not is_pdf(part := as_template(part)):
        return to_control(part, space, role)
    require_range(part, space)
    return part


def require_range(pdf: Any, space: Any) -> None:
    """Refuse a PDF on another range than the fit's: its yield would count other events."""
    if not isinstance(pdf, zfit.pdf.BasePDF):
        raise SemiparamError(f"Expected an unbinned zfit PDF, not {type(pdf).__name__}.")
    wanted = dict(zip(space.obs, box_of(space), strict=True))
    for declared in (pdf.space, pdf.norm):
        if (found := dict(zip(declared.obs, box_of(declared), strict=True))) != wanted:
            raise SemiparamError(
                f"The PDF {pdf.name!r} is defined or normalised on {found}, but the fit is on "
                f"{wanted}."
            )


def with_yield(pdf: Any, param: Any) -> Any:
    """The PDF itself if it has this yield; else a twin that has."""
    if pdf.is_extended and pdf.get_yield() is param:
        return pdf
    if isinstance(pdf, DensityPDF | Template | FreeTails):
        return pdf.copy(extended=param)
    if isinstance(pdf, zfit.pdf.CachedPDF):  # its cache holds one number of points only
        return with_yield(pdf.pdfs[0], param)
    # zfit rebuilds a copy from the parameters alone, which is faithful for its plain shapes only.
    if type(pdf).__module__ in ("zfit.models.dist_tfp", "zfit.models.physics", "zfit.models.basic"):
        try:
            return pdf.copy(extended=param, label=pdf.label)
        except TypeError:
            pass
    return TransformedPDF(pdf, Identity(), extended=param, name=pdf.name)
