"""Selected events from ROOT ntuples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np
from tqdm import tqdm

from .._cells.sample import Sample, select, warn_of_not_finite
from .._cells.transforms import Box, box_of
from .._exceptions import SemiparamError
from .arrays import to_data
from .expressions import Expression
from .sources import resolve

_CHUNK = 500_000  # entries


def read_root(
    source: Any,
    obs: Any,
    *,
    branches: Mapping[str, str] | None = None,
    cut: str | None = None,
    weights: str | None = None,
    progress: bool = True,
) -> Any:
    """Read events from TTrees or RNTuples into a ``zfit.Data``.

    Only the branches in use are read, in chunks. Jagged branches are flattened, with
    per-event cuts and weights repeated for each candidate.

    Parameters
    ----------
    source
        ``"file.root:tree"``, a path with one tree inside, a glob, an open uproot file or tree,
        or a list of these.
    obs
        A ``zfit.Space``. Its range selects events like any other cut.
    branches
        A branch or expression for each observable that is not itself a branch's name.
    cut, weights
        Expressions in ROOT's or Python's syntax.
    progress
        Whether a long read shows a progress bar.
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
    sample = read_sample(
        source, [branches.get(name, name) for name in obs.obs], box, cut, weights, progress
    )
    return to_data(sample, obs)


def read_sample(
    source: Any,
    columns: Sequence[str],
    box: Box,
    cut: str | None,
    weights: str | None,
    progress: bool = True,
) -> Sample:
    """The work of ``read_root``, without zfit."""
    parts, n_entries = [], 0
    cut = None if cut == "" else cut  # as in ROOT
    sources = resolve(source)
    with tqdm(
        desc="reading",
        total=len(sources),
        delay=2,
        leave=False,
        disable=not progress,
        bar_format=_BAR,
    ) as bar:
        for tree_source in sources:
            with tree_source.open() as tree:
                n_entries += tree.num_entries
                # An empty tree may have been written without its branches.
                chunks = (
                    _Selection(tree, columns, cut, weights).chunks() if tree.num_entries else ()
                )
                for points, event_weights, share in chunks:
                    parts.append(select(points, event_weights, box))
                    bar.update(share * (1 - 1e-9))  # rounding must not carry the bar past its end
    n_outside, n_not_finite = (
        sum(part.n_outside for part in parts),
        sum(part.n_not_finite for part in parts),
    )
    warn_of_not_finite(n_not_finite, f"selection of {', '.join(columns)}")
    if not any(map(len, parts)):
        where = ", ".join(tree_source.label for tree_source in sources[:3])
        if cut is not None and n_entries and not n_outside + n_not_finite:
            raise SemiparamError(
                f"The cut {cut!r} selects none of the {n_entries} entries in {where}."
            )
        passing = f"{n_outside} pass the cut {cut!r} but" if cut else f"{n_outside}"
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


_BAR = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]"


@dataclass
class _Selection:
    """What to take from one tree.

    Uproot's own ``cut`` is not used: it runs the text, and RNTuples ignore it.
    """

    tree: Any
    columns: Sequence[str]
    cut: str | None
    weights: str | None

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray | None, float]]:
        """Points that pass the cut, their weights, and the chunk's share of the tree."""
        is_rntuple = hasattr(self.tree, "ntuple")
        keys = self.tree.keys()
        # A sub-branch "a/a.b" of a TTree also goes by its own name.
        paths = {**{key.rpartition("/")[2]: key for key in keys}, **{key: key for key in keys}}
        texts = [
            *self.columns,
            "1" if self.weights is None else self.weights,
            "1" if self.cut is None else self.cut,
        ]
        expressions = [Expression(text, paths) for text in texts]
        needed = set().union(*(expression.branches for expression in expressions))
        if not all(expression.branches for expression in expressions[:-2]):
            raise SemiparamError(f"each of {list(self.columns)} must use a branch.")
        total = self.tree.num_entries
        for start in range(0, total, _CHUNK):
            stop = min(start + _CHUNK, total)
            arrays = {
                name: _read(self.tree, paths[name], start, stop, is_rntuple) for name in needed
            }
            *values, weights, passed = _flatten(
                [expression(arrays) for expression in expressions], texts
            )
            keep = (passed != 0) & ~np.isnan(passed)
            points = np.column_stack([column[keep] for column in values])
            yield points, None if self.weights is None else weights[keep], (stop - start) / total


def _read(tree: Any, path: str, start: int, stop: int, is_rntuple: bool) -> ak.Array:
    array = tree[path].array(
        entry_start=start, entry_stop=stop, **({} if is_rntuple else {"array_cache": None})
    )
    leaf = array.type.content
    while hasattr(leaf, "content") and not leaf.parameter("__array__"):
        leaf = leaf.content
    primitive = getattr(leaf, "primitive", None)
    if primitive is None:
        raise SemiparamError(f"the branch {path!r} holds {array.type.content}, not numbers.")
    # Narrow and unsigned types would wrap round or lose digits in arithmetic.
    return ak.values_astype(array, np.float64 if primitive.startswith("float") else np.int64)


def _flatten(results: Sequence[Any], texts: Sequence[str]) -> list[np.ndarray]:
    """One aligned row per candidate; missing values become NaN."""
    arrays = {
        i: ak.fill_none(ak.values_astype(r, np.float64), np.nan)
        for i, r in enumerate(results)
        if isinstance(r, ak.Array)
    }
    depth = max(array.ndim for i, array in arrays.items() if i < len(results) - 2)
    for i, array in arrays.items():
        if array.ndim > depth:
            raise SemiparamError(
                f"{texts[i]!r} has a value per candidate but the observable one per event, which "
                "would be counted several times. Reduce it, as in 'Sum$(pt > 20) > 0' or 'pt[0] "
                "> 20'."
            )
    try:
        aligned = ak.broadcast_arrays(
            *(ak.from_regular(array, axis=None) for array in arrays.values())
        )
    except ValueError:
        raise SemiparamError(
            f"the lists in {[texts[i] for i in arrays]} differ in length, so they cannot be "
            "aligned."
        ) from None
    flat = {
        i: ak.to_numpy(ak.flatten(array, axis=None)).astype(float, copy=False)
        for i, array in zip(arrays, aligned, strict=True)
    }
    return [
        flat[i] if i in flat else np.full(len(flat[0]), float(result))
        for i, result in enumerate(results)
    ]
