"""Selected events from ROOT ntuples."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from .._cells.sample import Sample, select, warn_of_not_finite
from .._cells.transforms import Box, box_of
from .._exceptions import SemiparamError, warn
from .arrays import to_data
from .expressions.syntax import quoted
from .friends import open_together, with_friends
from .selection import Selection
from .sources import TreeSource, resolve

_CHUNK = 100_000  # entries


def read_root(
    source: Any,
    obs: Any,
    *,
    branches: Mapping[str, str] | None = None,
    cut: str | None = None,
    weights: str | None = None,
    friends: Any = None,
    progress: bool = True,
) -> Any:
    """Read events from TTrees or RNTuples into a ``zfit.Data``.

    Only the branches in use are read, in chunks. Jagged branches are flattened, with
    per-event cuts and weights repeated for each candidate.

    Parameters
    ----------
    source
        ``"file.root:tree"``, a path or URL with one tree inside, a glob, an open uproot file or
        tree, or a list of these.
    obs
        A ``zfit.Space``. Its range selects events like any other cut.
    branches
        A branch or expression for each observable that is not itself a branch's name.
    cut, weights
        Expressions in ROOT's or Python's syntax.
    friends
        Trees with further branches of the same entries: a source, the name of a tree in the same
        file, a list of these, or a dict that names them. A friend has a file for each of
        ``source``, in the same order.
    progress
        Whether a long read shows a progress bar.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np, uproot, zfit
    >>> import zfit_semiparam as sp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with uproot.recreate(f"{folder}/run.root") as file:
    ...         file["t"] = {"m": np.array([0.1, 0.2, 0.3]), "q": np.array([2, 1, 2])}
    ...     data = sp.read_root(f"{folder}/run.root:t", zfit.Space("m", 0, 1), cut="q == 2")
    >>> data.numpy()[:, 0].tolist()
    [0.1, 0.3]
    """
    if not hasattr(obs, "has_limits"):
        raise SemiparamError(
            f"obs must be a zfit.Space, such as zfit.Space('M', 3.35, 4.35), not {obs!r}."
        )
    branches = {} if branches is None else branches
    if not isinstance(branches, Mapping) or not set(branches) <= set(obs.obs):
        raise SemiparamError(
            f"branches must map observables of {obs.obs} to expressions, not {branches!r}."
        )
    # A range in several pieces is read whole, and zfit then cuts out the gaps.
    pieces = np.array(
        [box_of(piece) for piece in obs] if obs.has_limits else [[(-np.inf, np.inf)] * obs.n_obs]
    )
    box = tuple(
        zip(pieces[..., 0].min(axis=0).tolist(), pieces[..., 1].max(axis=0).tolist(), strict=True)
    )
    columns = [branches.get(name, name) for name in obs.obs]
    return to_data(read_sample(source, columns, box, cut, weights, progress, friends=friends), obs)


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


_BAR = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]"
