"""What `scan` returns."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from .. import __version__
from .._cells.samples import Samples
from .._exceptions import SemiparamError, silenced, warn
from .._export.hepdata import Heading, write_submission
from .._inference.limits import require_limit_level
from .._search.bias import bias_of_search
from .._search.elsewhere import DEFAULT_TOYS, Elsewhere
from .._search.moving import Moving
from .._search.outcome import Outcome, outcome_of
from .._search.positions import Search, checked_values
from .._search.sweep import EXPECTED
from .._tables import Layout, Measured, Report, json_number
from .._toys.repeat import one_thread
from .._toys.significance import Significance
from .bias import BiasStudy, TabulatePDF, truths_for
from .encoding import decode, encode
from .saving import save
from .scan_record import ScanRecord, scan_record_of

FORMAT = "zfit_semiparam.scan"
FORMAT_VERSION = 1

_OBSERVED = ("yields", "errors", "poi_values", "poi_errors", "significances", "p_values", "limits")
_MOST_ROWS = 21
_N_BIAS_POSITIONS = 7


class Scan(Report):
    """The result of `scan`. Each array has an entry for each position, NaN where there is none.

    Attributes
    ----------
    values
        The positions.
    yields, errors
        The events in the signals that move, and their Hesse error.
    poi_values, poi_errors
        The same for the parameter of interest.
    significances, p_values
        The local test of no signal.
    limits, expected_limits
        The asymptotic CLs limits on the parameter of interest at the level ``cl``; the expected
        ones in five columns, from -2σ to +2σ.
    valid, reasons
        Whether a position has a test and limits, and if not, why.
    peaks
        The positions of the excesses above 5σ. Each is a known component at the other positions.
    distorted
        Which positions lie beside such an excess that could not be made one.
    problems
        What is wrong and where, and what to try.
    blind
        If true, all that is observed is NaN.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> data = np.random.default_rng(1).uniform(100, 160, 5000)
    >>> mass = zfit.Parameter("mass", 125)
    >>> peak = zfit.pdf.Gauss(mass, 1.5, obs=zfit.Space("m", 100, 160))
    >>> search = sp.scan(data, peak, over=mass, values=[120, 125, 130], blind=True)
    >>> search.expected_limits.shape, bool(np.isnan(search.limits).all())
    ((3, 5), True)
    """

    def __init__(
        self,
        record: ScanRecord,
        outcome: Outcome | None = None,
        tabulate_pdf: TabulatePDF | None = None,
    ) -> None:
        self._record, self._fitted, self._tabulate_pdf = record, outcome, tabulate_pdf
        self._name, self._label, self._poi_name = record.name, record.label, record.poi_name
        columns = copy.deepcopy(record.columns)
        self.values, self.cl, self.blind = record.values.copy(), record.cl, record.blind
        self.yields, self.errors = columns["yield"], columns["error"]
        self.poi_values, self.poi_errors = columns["poi"], columns["poi_error"]
        self.significances, self.limits = columns["significance"], columns["limit"]
        self.p_values = special.ndtr(-self.significances)
        self.expected_limits = np.column_stack([columns[name] for name in EXPECTED])
        self.reasons, self.problems = list(record.reasons), list(record.problems)
        self.valid = np.array([not reason for reason in self.reasons])
        self.peaks, self.distorted = list(record.peaks), record.distorted.copy()
        self._global: Significance | None = None

    @property
    def _outcome(self) -> Outcome:
        if self._fitted is None:
            raise SemiparamError(
                "This needs the model and the data, which a saved file does not hold. Scan again; "
                "a global significance that is computed before save() stays in the file."
            )
        return self._fitted

    @functools.cached_property
    def _elsewhere(self) -> Elsewhere:
        return Elsewhere(self._outcome.search)

    @one_thread
    def global_significance(self, toys: int | None = None, **running: Any) -> Significance:
        """The significance of the largest excess, allowing for all the positions looked at.

        The summary and `to_dict` then show it too.

        Parameters
        ----------
        toys
            Take it from this many scans of background-only toys, not from upcrossings. If the
            signal's shape floats freely, or with ``method="kde"``, it always comes from toys.
        running
            ``seed``, ``executor``, ``workers``, ``output`` and ``progress``, as for `toys`.

        Returns
        -------
        Significance
            A number of standard deviations, with ``p_value`` and its Monte Carlo ``p_value_error``.
        """
        if self.blind:
            raise SemiparamError("A blind scan has no significance; scan again with blind=False.")
        if self._fitted is None and self._global is not None and toys is None:
            return self._global
        index = self._outcome.highest
        sigmas, elsewhere = self._outcome.columns["significance"][index], self._elsewhere
        from_toys = toys is not None or not elsewhere.is_normal
        for doubt in self._outcome.doubts(index, from_toys):
            warn(doubt)
        if not from_toys:
            if unknown := running.keys() - {"seed", "executor", "workers", "progress"}:
                raise SemiparamError(f"{', '.join(unknown)} would have no effect without toys=.")
            self._global = elsewhere.from_upcrossings(sigmas, running.get("seed", 0))
        else:
            with silenced():
                truth = self._outcome.search.solve(index)
            n_toys = DEFAULT_TOYS if toys is None else toys
            self._global = elsewhere.from_toys(sigmas, truth, n_toys, **running)
        return self._global

    @one_thread
    def bias_study(
        self, truths: Any = None, *, values: Iterable[float] | None = None, **options: Any
    ) -> BiasStudy:
        """The spurious signal, and the recovery of injected signal, in toys of other backgrounds.

        It shows nothing of the observed signal, so a blind scan has one too.

        Parameters
        ----------
        truths
            The backgrounds: one, a list, or a dict by name. Each is a zfit PDF as it stands, a
            density ``f(x)``, a generator ``(rng, n) -> events``, or a simulated histogram or
            sample; or a dict of these by channel. By default the usual families of functions are
            fitted to the data, and those that fit badly are left out.
        values
            The positions; by default seven of the scan's, evenly spread.
        n_toys
            For each truth; 50 by default.
        inject
            The injected signal, in expected errors; 3 by default, and 0 for none.
        threshold
            The largest acceptable bias, in errors; 0.2 by default.
        seed, executor, workers, output, progress
            As for `toys`.

        Returns
        -------
        BiasStudy
        """
        outcome = self._outcome
        given = truths_for(truths, outcome.moving.model.channels, self._tabulate_pdf)
        with silenced():
            reference = outcome.search.solve(outcome.highest)
            search = outcome.at(values, _N_BIAS_POSITIONS)
        bias = bias_of_search(search, reference, given, outcome.peaks, **options)
        return BiasStudy(bias, self._label, self._poi_name, blind=self.blind)

    def plot(self, what: str = "both", *, label: str | None = None, log: bool | None = None) -> Any:
        """Draw the limits with their bands, and the local p-value; returns the matplotlib figure.

        Parameters
        ----------
        what
            ``"limits"``, ``"p_values"`` or ``"both"``. A blind scan has limits only.
        label
            Of the horizontal axis, such as ``"m [GeV]"``.
        log
            Whether the limits are on a logarithmic scale; by default, if they span a wide range.
        """
        from .._plots.scan import ScanCurves, plot_scan

        if what not in ("both", "limits", "p_values"):
            raise SemiparamError(f"what must be 'limits', 'p_values' or 'both', not {what!r}.")
        if self.blind and what == "p_values":
            raise SemiparamError("A blind scan has no p-values; scan again with blind=False.")
        if not self.valid.any():
            raise SemiparamError("No position has a valid result, so there is nothing to plot.")
        arrays = (self.significances, self.limits, self.expected_limits, self.valid, self.distorted)
        curves = ScanCurves(*(array[np.argsort(self.values)] for array in (self.values, *arrays)))
        titles = label or self._label, f"{100 * self.cl:g}% CL limit on {self._poi_name}"
        return plot_scan(curves, "limits" if self.blind else what, titles, log)

    def to_hepdata(
        self,
        folder: str | Path,
        *,
        label: str | None = None,
        units: str | None = None,
        poi_label: str | None = None,
        poi_units: str | None = None,
        comment: str = "",
        keywords: Mapping[str, Any] | None = None,
    ) -> Path:
        """Write the limits and p-values as a HEPData submission, and return its index's path.

        A blind scan writes its expected limits only.

        Parameters
        ----------
        folder
            It is made if need be, and should hold nothing else.
        label, units
            Of the positions. A label such as ``"m [GeV]"`` gives both.
        poi_label, poi_units
            The same for the parameter of interest.
        comment
            On the whole submission; the scan's warnings are added to it.
        keywords
            HEPData's, such as ``{"cmenergies": 13000, "reactions": "P P --> X"}``.
        """
        position = Heading.of(label or self._label, units)
        poi = Heading.of(poi_label or self._poi_name, poi_units)
        remark = "" if self._global is None else f"Global significance: {self._global}."
        return write_submission(
            self, folder, position, poi, comment=comment, keywords=keywords, remark=remark
        )

    def save(self, path: str | Path) -> None:
        """Write the scan, with its latest global significance, to a file that `load` opens."""
        save(path, FORMAT, {"record": encode(self._record), "global": encode(self._global)})

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON; numbers that do not exist are ``None``."""
        content = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "over": self._name,
            "poi": self._poi_name,
            "cl": self.cl,
            "blind": self.blind,
            "values": self.values.tolist(),
            "valid": self.valid.tolist(),
            "reasons": [reason or None for reason in self.reasons],
            "problems": list(self.problems),
            "expected_limits": [list(map(json_number, row)) for row in self.expected_limits],
        }
        if self.blind:
            return content
        return {
            **content,
            **{name: list(map(json_number, getattr(self, name))) for name in _OBSERVED},
            "peaks": list(self.peaks),
            "distorted": self.distorted.tolist(),
            "global_significance": None if self._global is None else self._global.to_dict(),
        }

    def _layout(self) -> Layout:
        count = len(self.values)
        shown = set(np.linspace(0, count - 1, _MOST_ROWS).round().astype(int).tolist())
        title = f"Scan of {count} positions of {self._name}, with {100 * self.cl:g}% CL limits"
        header, notes = [self._name, "-2σ", "-1σ", "expected limit", "+1σ", "+2σ"], []
        if self.blind:
            title = f"BLIND. {title}"
        else:
            header[1:1] = [self._poi_name, "local σ", "limit"]
        if not self.blind and self.valid.any():
            shown.add(top := int(np.nanargmax(self.significances)))
            everywhere = "call global_significance()" if self._global is None else self._global
            notes += [
                f"Largest excess: {self.significances[top]:.2f}σ local at {self._name} = "
                f"{self.values[top]:.5g}.",
                f"Global significance: {everywhere}.",
            ]
        if self.peaks:
            where = ", ".join(f"{value:.5g}" for value in sorted(self.peaks))
            notes.append(
                f"The peak at {where} is in the model of the other positions; the expected limits "
                "are those of the background alone."
            )
        notes += self._record.inputs
        if len(shown) < count:
            notes.append(f"The table shows {len(shown)} of the positions; the arrays hold all.")
        notes += [f"WARNING: {problem}" for problem in self.problems]
        return Layout(title, header, [self._row(i, len(header)) for i in sorted(shown)], notes)

    def _row(self, i: int, width: int) -> list[str]:
        cells = [f"{limit:.4g}" for limit in self.expected_limits[i]]
        if not self.valid[i]:
            cells = ["no result", *[""] * (width - 2)]
        elif not self.blind:
            sigmas = f"{self.significances[i]:.2f}{' (distorted)' * bool(self.distorted[i])}"
            estimate = Measured(self.poi_values[i], self.poi_errors[i])
            cells[:0] = [str(estimate), sigmas, f"{self.limits[i]:.4g}"]
        return [f"{self.values[i]:.5g}", *cells]


def from_saved(content: Mapping[str, Any]) -> Scan:
    """Return the scan that `Scan.save` wrote."""
    scan = Scan(decode(content["record"]))
    scan._global = decode(content["global"])
    return scan


@one_thread
def scan_of(
    moving: Moving,
    samples: Samples,
    values: Any,
    tabulate_pdf: TabulatePDF | None = None,
    poi: str | None = None,
    *,
    cl: float,
    blind: bool,
    **running: Any,
) -> Scan:
    """Fit, test and set limits at each of these positions."""
    require_limit_level(cl)
    positions = checked_values(values)
    moving.require_allowed(*positions)
    with silenced():
        search = Search.along(moving, positions, samples)
    outcome = outcome_of(search, moving, cl, bool(blind), **running)
    record = scan_record_of(outcome, poi or "signal yield")
    if record.problems:
        warn(" ".join(record.problems))
    return Scan(record, outcome, tabulate_pdf)
