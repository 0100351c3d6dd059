"""Events and spectra from files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._cells.sample import inside
from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .._reading.containers import is_numpy_histogram, plottable
from .._reading.events import read_events
from .._reading.spectra import read_spectrum, restated
from .._reading.tables.layout import TextOptions
from .._reading.tables.spectrum import Choice


def read(
    source: Any,
    obs: Any = None,
    *,
    branches: Mapping[str, str] | None = None,
    cut: str | None = None,
    weights: str | None = None,
    friends: Any = None,
    columns: Sequence[str] | Mapping[str, str] | str = (),
    values: str | None = None,
    errors: str | None = None,
    edges: str | Sequence[str] | None = None,
    contents: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    progress: bool = True,
) -> Any:
    """Read events into a ``zfit.Data``, or a spectrum into a ``hist.Hist``.

    Events come from ROOT trees, Parquet, CSV and other delimited text; only the columns in use
    are read, in chunks. Spectra come from ROOT histograms, HEPData's tables, and plain
    tables of bins. A plain table is a spectrum without ``obs``, or with any of ``values``,
    ``errors``, ``edges`` and ``contents``.

    Parameters
    ----------
    source
        A path, URL or glob, or a list of these; ``"file.root:name"`` names a tree or histogram.
        Also an open uproot object, or a histogram in memory whose ``contents`` are to be declared.
    obs
        A ``zfit.Space``, whose range selects events. It gives a spectrum's axes their names.
    branches, cut, weights, friends, progress
        As for `read_root`.
    columns
        Further columns or expressions, as a list or as a dict by name. They select nothing, and
        come back in ``data.columns``, a dict of arrays with a value for each event of ``data``.
    values, errors, edges
        The columns of a spectrum's contents, of their statistical errors, and of its bins' centres
        or ``(lower, upper)`` edges. They are needed only where the table leaves a choice.
    contents
        ``"counts"``, ``"weights"`` (sums of weights) or ``"density"`` (either, divided by the
        bins' widths), where the errors do not settle it. A density comes back multiplied.
    delimiter, decimal, encoding, header
        A text file's separator, decimal mark, encoding, and the line of its names (0 for none).
        They are needed only where a message asks for them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import zfit, zfit_semiparam as sp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     events, bins = pathlib.Path(folder, "events.csv"), pathlib.Path(folder, "bins.csv")
    ...     _ = events.write_text("m;q;tag\\n0,1;2;ee\\n0,2;1;mm\\n0,3;2;mm\\n")
    ...     _ = bins.write_text("energy,counts\\n0.5,12\\n1.5,30\\n2.5,9\\n")
    ...     data = sp.read(events, zfit.Space("m", 0, 1), cut="q == 2", columns=["tag"])
    ...     spectrum = sp.read(bins)
    >>> data.numpy()[:, 0].tolist(), data.columns["tag"].tolist()
    ([0.1, 0.3], ['ee', 'mm'])
    >>> spectrum.axes[0].edges.tolist(), spectrum.values().tolist()
    ([0.0, 1.0, 2.0, 3.0], [12.0, 30.0, 9.0])
    """
    if obs is not None:
        _require_space(obs)
    names = None if obs is None else obs.obs
    text = TextOptions(delimiter, decimal, encoding, header)
    choice = Choice(values, errors, edges, contents, names[0] if names else None)
    if is_numpy_histogram(source) or plottable(source) is not None:
        spectrum = source
    else:
        spectrum = read_spectrum(source, choice, text, may_be_events=obs is not None)
        contents = None if spectrum is not None else contents  # a file's are settled by now
    if spectrum is not None:
        if branches or cut or weights or friends or len(columns):
            raise SemiparamError("A spectrum takes no branches, cut, weights, friends or columns.")
        return restated(spectrum, contents, names)
    if obs is None or contents is not None:
        raise SemiparamError(
            "The source holds events, which need obs, such as zfit.Space('M', 3.35, 4.35), and "
            "take no contents."
        )
    return _events(source, obs, branches, cut, weights, friends, progress, columns, text)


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
    """Read events from TTrees or RNTuples into a ``zfit.Data``; `read` takes more formats.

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
    _require_space(obs)
    return _events(source, obs, branches, cut, weights, friends, progress)


def _require_space(obs: Any) -> None:
    if not hasattr(obs, "has_limits"):
        raise SemiparamError(
            f"obs must be a zfit.Space, such as zfit.Space('M', 3.35, 4.35), not {obs!r}."
        )


def _events(
    source: Any,
    obs: Any,
    branches: Mapping[str, str] | None,
    cut: str | None,
    weights: str | None,
    friends: Any,
    progress: bool,
    columns: Sequence[str] | Mapping[str, str] | str = (),
    text: TextOptions | None = None,
) -> Any:
    from .._zfit.data import to_data  # a spectrum is read without importing zfit

    branches = {} if branches is None else branches
    if not isinstance(branches, Mapping) or not set(branches) <= set(obs.obs):
        raise SemiparamError(
            f"branches must map observables of {obs.obs} to expressions, not {branches!r}."
        )
    if not isinstance(columns, Mapping):
        columns = {name: name for name in ([columns] if isinstance(columns, str) else columns)}
    # A range in several pieces is read whole, and zfit then cuts out the gaps.
    pieces = [*map(box_of, obs)] if obs.has_limits else [((-np.inf, np.inf),) * obs.n_obs]
    lower, upper = np.min(pieces, axis=0)[:, 0], np.max(pieces, axis=0)[:, 1]
    sample, further = read_events(
        source,
        [branches.get(name, name) for name in obs.obs],
        tuple(zip(lower.tolist(), upper.tolist(), strict=True)),
        cut,
        weights,
        progress,
        friends=friends,
        further=list(columns.values()),
        text=text,
    )
    if len(pieces) > 1:
        kept = np.any([inside(sample.points, piece) for piece in pieces], axis=0)
        further = [column[kept] for column in further]
    data = to_data(sample, obs)
    data.columns = dict(zip(columns, further, strict=True))
    return data
