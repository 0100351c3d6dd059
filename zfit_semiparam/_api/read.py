"""An ntuple's events as zfit's data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .._reading.root import read_sample
from .._zfit.data import to_data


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
