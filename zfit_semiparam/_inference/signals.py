"""The user's PDFs, checked and given yields."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import zfit

from .._density.transforms import Identity, box_of
from .._exceptions import SemiparamError
from .._pdfs.base import DensityPDF
from .._pdfs.transformed import TransformedPDF
from .translation import Translation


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


def _with_yield(pdf: Any, name: str, value: float, taken: set[str]) -> Any:
    """The PDF itself if it is extended; else a twin with a new, unbounded yield."""
    if pdf.is_extended:
        return pdf
    name = next(n for n in (name + "_" * i for i in itertools.count()) if n not in taken)
    param = zfit.Parameter(name, value, stepsize=max(abs(value), 1.0) ** 0.5)
    if isinstance(pdf, DensityPDF):
        return pdf.copy(extended=param)
    # zfit rebuilds a copy from the parameters alone, which is faithful for its plain shapes only.
    if type(pdf).__module__ in ("zfit.models.dist_tfp", "zfit.models.physics", "zfit.models.basic"):
        try:
            return pdf.copy(extended=param, label=pdf.label)
        except TypeError:
            pass
    return TransformedPDF(pdf, Identity(), extended=param, name=pdf.name)


def translate_with_yields(
    signals: Sequence[Any],
    background: Any,
    space: Any,
    constraints: Sequence[Any] = (),
    *,
    signal_start: float,
    background_start: float,
) -> Translation:
    """The model of these PDFs, with a yield given to each that has none."""
    taken = {
        param.name
        for pdf in (*signals, background)
        for param in pdf.get_params(floating=None, extract_independent=None)
    }
    names = (
        ["signal_yield"]
        if len(signals) == 1
        else [f"signal_yield_{i + 1}" for i in range(len(signals))]
    )
    pdfs = [
        _with_yield(pdf, name, signal_start, taken)
        for pdf, name in zip(signals, names, strict=True)
    ]
    pdfs.append(_with_yield(background, "background_yield", background_start, taken))
    free_yields = [i for i, pdf in enumerate(signals) if not pdf.is_extended]
    return Translation(pdfs, space, constraints, free_yields)


def split_signal(n_signal: Any, present: np.ndarray) -> np.ndarray:
    """A mean for each signal; a total is shared out like the ``present`` yields."""
    means = np.array(n_signal, dtype=float, ndmin=1)
    if not np.isfinite(means).all() or len(means) not in (1, len(present)):
        raise SemiparamError(
            f"n_signal must be a number, or one for each of the {len(present)} signals, not "
            f"{n_signal!r}."
        )
    shares = present if (present > 0).all() else np.ones(len(present))
    return means if len(means) == len(present) else means * shares / shares.sum()
