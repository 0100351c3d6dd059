"""Histograms from files: ROOT's, HEPData's and plain tables."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._exceptions import SemiparamError
from .containers import Histogram, as_hist, as_histogram, by_category, plottable
from .histograms import interpret_contents
from .names import closest
from .sources import TREE_CLASSES, Source, expand
from .tables.files import whole_text
from .tables.hepdata import hepdata_variables, is_hepdata
from .tables.layout import TextOptions
from .tables.plain import guess_variables
from .tables.spectrum import Choice, spectrum_of
from .tables.variables import DependentVariable, text_columns

_HISTOGRAM_CLASS = re.compile(r"TH[123][CSILFD]")


def read_spectrum(
    source: Any,
    choice: Choice | None = None,
    text: TextOptions | None = None,
    *,
    may_be_events: bool = True,
) -> Any:
    """Return a source's ``hist.Hist``, or the sum of several; ``None`` if they hold events.

    With ``may_be_events``, a plain table is a spectrum only if ``choice`` says something of it.
    """
    choice = choice or Choice()
    files = expand(source, text)
    if (total := _read_one(files[0], choice, may_be_events)) is None:
        return None  # the reader of events refuses a histogram among the others
    if len({(file.label, file.tree) for file in files}) < len(files):
        raise SemiparamError("A histogram is listed twice.")
    for file in files[1:]:
        other = _read_one(file, choice, may_be_events)
        with file.named_in_errors():
            name, first = repr(file.tree) if file.tree else "it", files[0].label
            if other is None:
                raise SemiparamError(f"{name} is a tree, but a histogram in {first}.")
            if [list(axis) for axis in other.axes] != [list(axis) for axis in total.axes]:
                raise SemiparamError(f"{name} has other bins than in {first}.")
        total.view(flow=True)[...] += other.view(flow=True)  # titles may differ
    return total


def restated(data: Any, contents: str | None, names: Sequence[str] | None = None) -> Any:
    """Return any histogram as a ``hist.Hist`` of counts or sums of weights, with named axes."""
    if by_category(data) is not None and contents is None:
        return data
    histogram = as_histogram(data)
    assert histogram is not None
    labels = [getattr(axis, "label", "") for axis in getattr(data, "axes", ())]
    if contents is not None or histogram.given_as is None:
        histogram = interpret_contents(histogram, contents)
    return as_hist(_renamed(histogram, names), labels if any(labels) else None)


def _renamed(histogram: Histogram, names: Sequence[str] | None) -> Histogram:
    if names is None or set(names) == set(histogram.names):
        return histogram
    if len(names) != len(histogram.names):
        raise SemiparamError(
            f"The histogram has {len(histogram.names)} axes, but obs has {len(names)}."
        )
    return histogram._replace(names=list(names))


def _read_one(file: Source, choice: Choice, may_be_events: bool) -> Any:
    has_columns = replace(choice, contents=None, observable=None) != Choice()
    if file.kind == "ROOT":
        if has_columns:
            raise SemiparamError(
                f"{file.label} is a ROOT file, which takes no values=, errors= or edges=."
            )
        stored = _root_histogram(file)
        return (
            stored if stored is None or not choice.contents else restated(stored, choice.contents)
        )
    if file.tree is not None:  # as in "table.csv:Data"
        choice = replace(choice, values=file.tree)
    with file.named_in_errors():
        is_requested = has_columns or choice.contents or file.tree or not may_be_events
        if not (is_requested or (file.kind == "text" and is_hepdata(file.file, file.text))):
            return None
        return as_hist(*spectrum_of(_variables(file, choice), choice, file.label))


def _variables(table: Source, choice: Choice) -> list[DependentVariable]:
    """Return the columns of a table that may hold bin contents, with their bins and errors."""
    if table.kind == "Parquet":
        from .tables.parquet import parquet_columns

        return guess_variables(parquet_columns(table.file), choice)
    text = whole_text(table.file, table.text.encoding)
    stated = hepdata_variables(table.file, text, table.text)
    return guess_variables(text_columns(text, table.text), choice) if stated is None else stated


def _root_histogram(file: Source) -> Any:
    """Return the histogram that is named, or is all that a file holds; ``None`` for a tree."""
    if hasattr(file.file, "num_entries"):
        return None
    with file.open_file() as directory:
        if (name := file.tree) is None:
            kinds = directory.classnames(cycle=False)
            found = [key for key, kind in kinds.items() if _HISTOGRAM_CLASS.fullmatch(kind)]
            if not found or set(TREE_CLASSES) & set(kinds.values()):
                return None
            if len(found) > 1:
                raise SemiparamError(
                    f"it holds the histograms {found[:20]}; name one, as in 'file.root:name'."
                )
            name = found[0]
        if name not in directory:
            raise SemiparamError(
                f"there is no tree or histogram {name!r}; the closest are "
                f"{closest(name, directory.keys(cycle=False))}."
            )
        if (kind := directory.classname_of(name)) in TREE_CLASSES:
            return None
        if not _HISTOGRAM_CLASS.fullmatch(kind):
            raise SemiparamError(f"{name!r} is a {kind}, not a tree or a TH1, TH2 or TH3.")
        return _with_variances(directory[name])


def _with_variances(stored: Any) -> Any:
    """Return a ``hist.Hist`` whose sums do not depend on whether ROOT kept variances."""
    import hist

    original = plottable(stored)
    histogram = hist.Hist(*original.axes, storage=hist.storage.Weight())
    values, variances = original.values(flow=True), original.variances(flow=True)
    histogram.view(flow=True)[...] = np.stack(
        [values, values if variances is None else variances], -1
    )
    return histogram
