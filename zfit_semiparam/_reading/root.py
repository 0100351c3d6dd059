"""Selected events from ROOT ntuples."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from .._cells.sample import Sample, select, warn_of_not_finite
from .._cells.transforms import Box
from .._exceptions import SemiparamError, warn
from .expressions.syntax import quoted
from .friends import open_together, with_friends
from .selection import Selection
from .sources import TreeSource, resolve

_CHUNK = 100_000  # entries
_BAR = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]"


def read_sample(
    source: Any,
    columns: Sequence[str],
    box: Box,
    cut: str | None,
    weights: str | None,
    progress: bool = True,
    *,
    friends: Any = None,
) -> Sample:
    """The work of ``read_root``, without zfit."""
    parts = []
    cut = None if cut == "" else cut  # as in ROOT
    sources = resolve(source)
    count_all_entries = functools.cache(lambda: sum(map(_count_entries, sources)))
    selection = Selection(columns, cut, weights, _CHUNK, count_all_entries)
    with tqdm(
        desc="reading",
        total=len(sources),
        delay=2,
        leave=False,
        disable=not progress,
        bar_format=_BAR,
    ) as bar:
        for group in with_friends(sources, friends):
            with open_together(group) as trees:
                for points, event_weights, share in selection.rows(trees):
                    parts.append(select(points, event_weights, box))
                    bar.update(share * (1 - 1e-9))  # rounding must not carry the bar past its end
    for doubt in selection.doubts:
        warn(doubt)
    n_entries = selection.n_entries
    n_outside, n_not_finite = (
        sum(part.n_outside for part in parts),
        sum(part.n_not_finite for part in parts),
    )
    warn_of_not_finite(n_not_finite, f"selection of {', '.join(columns)}")
    if not any(map(len, parts)):
        where = ", ".join(tree_source.label for tree_source in sources[:3])
        if cut is not None and n_entries and not n_outside + n_not_finite:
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
    return Sample(
        points, np.concatenate(all_weights) if all_weights else None, 1.0, n_outside, n_not_finite
    )


def _count_entries(source: TreeSource) -> int:
    with source.open() as tree:
        return tree.num_entries
