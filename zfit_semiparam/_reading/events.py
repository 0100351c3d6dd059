"""Selected events from ntuples: ROOT trees, Parquet and text tables."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from .._cells.sample import Sample, inside, select, warn_of_not_finite
from .._cells.transforms import Box
from .._exceptions import SemiparamError, warn
from .expressions.syntax import quoted
from .friends import match_friends, open_ntuple, open_with_friends
from .selection import Selection
from .sources import Source, distinct_sources
from .tables.layout import TextOptions

_CHUNK = 100_000  # entries
_PROGRESS_FORMAT = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]"


class SelectedEvents(NamedTuple):
    """A sample, and further columns with a value for each of its events."""

    sample: Sample
    further: list[np.ndarray]


def read_events(
    source: Any,
    columns: Sequence[str],
    box: Box,
    cut: str | None,
    weights: str | None,
    progress: bool = True,
    *,
    friends: Any = None,
    further: Sequence[str] = (),
    text: TextOptions | None = None,
) -> SelectedEvents:
    """Read the events of ``source`` that lie in ``box`` and pass ``cut``."""
    parts, further_parts = [], []
    cut = None if cut == "" else cut  # as in ROOT
    sources = distinct_sources(source, text)
    count_all_entries = functools.cache(lambda: sum(map(_count_entries, sources)))
    selection = Selection(columns, cut, weights, further, _CHUNK, count_all_entries)
    with tqdm(
        desc="reading",
        total=len(sources),
        delay=2,
        leave=False,
        disable=not progress,
        bar_format=_PROGRESS_FORMAT,
    ) as bar:
        for group in match_friends(sources, friends):
            with open_with_friends(group) as trees:
                for rows, share in selection.rows(trees):
                    parts.append(select(rows.points, rows.weights, box))
                    if further:
                        kept = _selected_rows(rows.points, rows.weights, box)
                        further_parts.append([column[kept] for column in rows.further])
                    bar.update(share * (1 - 1e-9))  # rounding must not carry the bar past its end
    for message in selection.warnings:
        warn(message)
    n_entries = selection.n_entries
    n_outside, n_not_finite = (
        sum(part.n_outside for part in parts),
        sum(part.n_not_finite for part in parts),
    )
    warn_of_not_finite(n_not_finite, f"selection of {', '.join(columns)}")
    if not any(map(len, parts)):
        where = ", ".join(tree_source.label for tree_source in sources[:3])
        if not n_entries:
            raise SemiparamError(f"No event in {where}: it has no entries.")
        if n_not_finite and not n_outside:
            raise SemiparamError(
                f"No event in {where} has a number for {', '.join(columns)}: {n_not_finite} "
                "values or weights are missing, NaN or infinite."
            )
        if cut is not None and not n_outside:
            raise SemiparamError(
                f"The cut {quoted(cut)} selects none of the {n_entries} entries in {where}."
            )
        passing = f"{n_outside} pass the cut {quoted(cut)} but" if cut else f"{n_outside}"
        raise SemiparamError(
            f"No event in {where} has {', '.join(columns)} in the range "
            f"{' × '.join(map(str, box))}: of {n_entries} entries, {passing} lie outside it. Are "
            "the units right?"
        )
    all_weights = [part.weights for part in parts if part.weights is not None]
    points = np.concatenate([part.points for part in parts])
    sample = Sample(
        points, np.concatenate(all_weights) if all_weights else None, 1.0, n_outside, n_not_finite
    )
    if cut is None and sources[0].kind == "text":
        _warn_if_bins(points, columns[0], sources[0])
    return SelectedEvents(
        sample, [np.concatenate(column) for column in zip(*further_parts, strict=True)]
    )


def _selected_rows(points: np.ndarray, weights: np.ndarray | None, box: Box) -> np.ndarray:
    """Return the mask of the rows that ``select`` keeps."""
    kept = np.isfinite(points).all(axis=1) & inside(points, box)
    return kept if weights is None else kept & np.isfinite(weights)


def _warn_if_bins(points: np.ndarray, column: str, source: Source) -> None:
    """Warn if a column rises in regular steps, as bin centres do and measured values do not."""
    steps = np.diff(points[:_CHUNK, 0])
    if len(steps) >= 20 and (np.abs(np.diff(steps)) < steps[1:] / 4).mean() > 0.9:
        warn(
            f"In {source.label}, {column} rises in regular steps like a spectrum's bins, but each "
            "row is taken for an event. For a spectrum, name the column of its contents with "
            "values= (--values)."
        )


def _count_entries(source: Source) -> int:
    with open_ntuple(source) as ntuple:
        return ntuple.n_entries
