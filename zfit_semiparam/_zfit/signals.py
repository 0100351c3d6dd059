"""The user's PDFs, checked and given yields."""

from __future__ import annotations

from typing import Any

import numpy as np
import zfit

from .._cells.transforms import Identity, box_of
from .._exceptions import SemiparamError
from .base import DensityPDF
from .transformed import TransformedPDF


def signal_list(signal: Any) -> list[Any]:
    """One entry for each peak.

    A sum of extended PDFs is taken apart, so that each reports its yield.
    """
    if isinstance(signal, list | tuple) and not all(np.isscalar(item) for item in signal):
        return [peak for item in signal for peak in signal_list(item)]
    if (
        isinstance(signal, zfit.pdf.SumPDF)
        and signal.is_extended
        and signal._automatically_extended
    ):
        return signal_list(signal.pdfs)
    if signal is None or (isinstance(signal, list | tuple) and not signal):
        raise SemiparamError(
            "There is no signal: give a zfit PDF, a simulated sample, or a list of them."
        )
    return [signal]


def is_pdf(candidate: Any) -> bool:
    """Whether this is a zfit PDF, as opposed to a sample."""
    return hasattr(type(candidate), "ext_pdf")


def require_range(pdf: Any, space: Any) -> None:
    """Yields would be counted in the wrong range otherwise."""
    if not isinstance(pdf, zfit.pdf.BasePDF):
        raise SemiparamError(f"Expected an unbinned zfit PDF, not {type(pdf).__name__}.")
    wanted = dict(zip(space.obs, box_of(space), strict=True))
    for own in (pdf.space, pdf.norm):
        if (found := dict(zip(own.obs, box_of(own), strict=True))) != wanted:
            raise SemiparamError(
                f"The PDF {pdf.name!r} is defined or normalised on {found}, but the fit is on "
                f"{wanted}."
            )


def with_yield(pdf: Any, param: Any) -> Any:
    """The PDF itself if it is extended; else a twin with this yield."""
    if pdf.is_extended:
        return pdf
    if isinstance(pdf, DensityPDF):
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
