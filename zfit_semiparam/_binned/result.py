"""What `fit_bins` and `efficiency` return."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._exceptions import SemiparamError, silenced, warn
from .._report.result import SemiparamFit
from .._report.saving import save
from .._tables import Layout, Measured, Report
from .._toys.repeat import one_thread
from .efficiency import EFFICIENCY
from .exports import FORMAT, correction_set_of, dict_of, hist_of, table_of
from .record import BinsRecord, ratio_of
from .single import Bin

_MOST_ROWS, _MOST_WARNINGS = 60, 3


class BinsResult(Report):
    """The result of `fit_bins` or `efficiency`.

    ``result[index]`` or ``result[name]`` is that bin's fit, which is made again when it is asked
    for. ``data / simulation`` gives scale factors, as a result of this kind.

    Attributes
    ----------
    values, errors
        The yields or efficiencies, in the bins' shape; NaN where a bin is not valid.
    intervals
        Their 68% intervals, with a last axis of two.
    valid
        Whether each bin may be quoted. `table` says why not.

    Examples
    --------
    >>> import numpy as np, zfit_semiparam as sp
    >>> edges = np.array([20.0, 30, 50])
    >>> data = sp.efficiency((np.array([80, 90]), edges), (np.array([20, 10]), edges), None)
    >>> simulation = sp.efficiency((np.array([800, 500]), edges), (np.array([200, 0]), edges), None)
    >>> (data / simulation).values.tolist()
    [1.0, 0.9]
    """

    def __init__(self, record: BinsRecord, bins: Sequence[Bin | str] = ()) -> None:
        self._record, self._bins, shape = record, bins, record.binning.shape
        self.values, self.errors, self.valid, lower, upper = (
            record.columns[name].reshape(shape).copy()
            for name in ("value", "error", "valid", "lower", "upper")
        )
        self.intervals = np.stack((lower, upper), axis=-1)

    def __getitem__(self, key: Any) -> SemiparamFit:
        return self._fit(self._record.binning.number_of(key))

    def __iter__(self) -> Iterator[SemiparamFit]:
        return map(self._fit, range(self._record.binning.size))

    def _require_fits(self) -> None:
        if not self._bins:
            raise SemiparamError(
                "This result holds no fits: it was counted, divided or loaded from a file."
            )

    @one_thread
    def _fit(self, number: int) -> SemiparamFit:
        self._require_fits()
        if isinstance(fitted := self._bins[number], str):
            raise SemiparamError(self._record.binning.about(number, fitted))
        with silenced():  # the table has told of its problems
            name = None if fitted.model.poi is None else self._record.quantity
            return SemiparamFit(fitted.solve(), poi=name)

    def __truediv__(self, other: BinsResult) -> BinsResult:
        if not isinstance(other, BinsResult):
            return NotImplemented
        return BinsResult(ratio_of(self._record, other._record))

    def table(self) -> dict[str, np.ndarray]:
        """The bins' edges, values, shapes, checks and problems, as columns that pandas takes."""
        return table_of(self._record)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON; numbers that do not exist are ``None``."""
        return dict_of(self._record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the numbers to a file that `load` opens. The bins' own fits are not kept."""
        save(path, FORMAT["format"], self.to_dict())

    def to_hist(self) -> Any:
        """The values and errors as a ``hist.Hist``, which uproot writes as a TH1, TH2 or TH3."""
        return hist_of(self._exported())

    def to_correctionlib(self, name: str, *, flow: str = "error") -> dict[str, Any]:
        """A correction set for correctionlib, ready for JSON.

        Its inputs are the axes, and then ``"nominal"``, ``"up"`` or ``"down"``. With
        ``flow="clamp"`` a value beyond the edges gets the nearest bin, not an error.
        """
        return correction_set_of(self._exported(), name, flow)

    def _exported(self) -> BinsRecord:
        if self._record.failed:
            warn(f"The export holds NaN, since {self._record.failures()}")
        return self._record

    def plot(self, *, ax: Any = None, log: bool = False) -> Any:
        """Draw the values; returns the matplotlib figure.

        One axis gives points with their intervals, and two a map; further axes give a map for
        each of their bins. Bins that are not valid are marked. ``log`` concerns the values.
        """
        from .._plots.bins import plot_bins

        axes, quantity = self._record.binning.axes, self._record.quantity
        return plot_bins(axes, self.values, self.errors, self.intervals, quantity, log, ax)

    def plot_fits(self, path: str | os.PathLike[str]) -> None:
        """Draw every bin's fit in one PDF file, with its value, pulls and warnings.

        Those that are not valid come first, then those with warnings, each by goodness of fit.
        """
        from .._plots.bins import write_pages

        self._require_fits()
        columns, has_problems = self._record.columns, list(map(bool, self._record.problems))
        order = np.lexsort((columns["goodness_of_fit"], ~np.array(has_problems), columns["valid"]))
        write_pages(path, map(self._page_entry, order.tolist()))

    def _page_entry(self, number: int) -> Any:
        from .._plots.bins import BinFigure

        record, fitted = self._record, self._bins[number]
        title = record.binning.about(number, f"{record.quantity} {self._measured(number)}")
        nothing = [None] * (2 if record.quantity == EFFICIENCY else 1)
        figure = BinFigure(title, record.problems[number].splitlines(), data=nothing)
        if isinstance(fitted, str) or fitted.is_empty:
            return figure
        try:
            fit = self._fit(number)
            curves = [channel.curves() for channel in fit.channels.values()]
        except Exception:  # the bin's problem tells why; its data are still worth a look
            return figure._replace(data=fitted.data)
        yields = [Measured(c.signal_yield, c.signal_yield_error) for c in fit.channels.values()]
        return figure._replace(curves=curves, yields=yields)

    def _measured(self, number: int) -> str:
        value, error, valid = (self._record.columns[k][number] for k in ("value", "error", "valid"))
        return str(Measured(value, error)) if valid else "NOT VALID"

    def _layout(self) -> Layout:
        record, size = self._record, self._record.binning.size
        rows = []
        for i in range(min(size, _MOST_ROWS)):
            ends = (f"{record.columns[end][i]:.5g}" for end in ("lower", "upper"))
            notes = ["shape borrowed"] * bool(record.columns.get("borrowed", np.zeros(size))[i])
            notes += ["warning"] * bool(record.problems[i] and record.columns["valid"][i])
            interval = " to ".join(ends) if record.columns["valid"][i] else ""
            rows.append([record.binning.describe(i), self._measured(i), interval, ", ".join(notes)])
        notes = [f"The table has {size - _MOST_ROWS} more bins."] * (size > _MOST_ROWS)
        if record.failed:
            notes.append(f"WARNING: {record.failures()}")
        warned = [i for i in range(size) if record.problems[i] and record.columns["valid"][i]]
        for i in warned[:_MOST_WARNINGS]:
            notes.append(f"WARNING: {record.binning.about(i, record.problems[i].splitlines()[0])}")
        if len(warned) > _MOST_WARNINGS:
            notes.append(f"{len(warned)} valid bins have warnings; the table has them all.")
        title = f"{size - len(record.failed)} of {size} bins are valid."
        return Layout(title, ["bin", record.quantity, "68% interval", "notes"], rows, notes)


def announced(record: BinsRecord, bins: Sequence[Bin | str] = ()) -> BinsResult:
    """Return the result, after one warning for all the bins that have failed."""
    if record.failed:
        warn(record.failures())
    elif not record.binning.axes and record.problems[0]:
        warn(record.problems[0].replace("\n", " "))
    return BinsResult(record, bins)
