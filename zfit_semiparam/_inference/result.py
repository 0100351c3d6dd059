"""What `fit` returns."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._density.sample import Sample
from .._density.table import Table
from .._density.transforms import box_of, choose_transforms
from .._exceptions import SemiparamError, require_confidence_level, warn
from .._solver.likelihood import Likelihood
from .._solver.limits import upper_limit
from .._solver.profile import Profile
from .._tables import Layout, Measured, Report
from . import summary
from .bandwidth_scan import BandwidthScan, scan_bandwidth
from .bootstrap import BootstrapResult, bootstrap, report_errors
from .diagnostics import Diagnostics, diagnose
from .significance import Significance, asymptotic_significance, toy_significance
from .solution import Solution
from .toy_study import ToyStudy, run_toys
from .translation import Translation


class SemiparamFit(Report):
    """The result of `fit`. Its methods neither depend on nor change the parameters' later values.

    Attributes
    ----------
    signal_yield, signal_yield_error
        The total over the signals, and its Hesse error; NaN if the fit failed.
    yields
        The yield and error of each signal, in order.
    parameters
        The value and error of each floating physics parameter, by name.
    converged, valid
        Whether a minimum was found, and whether also no parameter sits at a limit.
    result, model, signals, background
        zfit's ``FitResult``, the ``SumPDF``, and its extended components.
    """

    def __init__(
        self, translation: Translation, data: Sample, likelihood: Likelihood, result: Any
    ) -> None:
        self.result, self.model = result, result.loss.model[0]
        *self.signals, self.background = translation.pdfs
        model = translation.model
        x = np.array([float(result.params[param]["value"]) for param in translation.parameters])
        # Minuit only comes near a limit; Newton's method lands on it, and so can tell.
        best = likelihood.best(likelihood.minimum(x).x)
        self._solution = Solution(translation, data, likelihood, best)
        covariance = self._solution.profile.covariance
        self._at_limit = model.at_limit(best.x)
        agree = likelihood(x)[0] - best.value < 0.05 * likelihood.unit
        self.converged = bool(
            result.converged
            and best.converged
            and agree
            and math.isfinite(self._solution.profile.error)
        )
        self.valid = self.converged and not self._at_limit
        self._bootstrap: BootstrapResult | None = None
        if self.converged:
            report_errors(
                result,
                translation.parameters,
                covariance,
                "hesse" if data.weights is None else "sandwich",
            )
        else:
            x, covariance = x * np.nan, covariance * np.nan

        def measured(row: np.ndarray, offset: float = 0.0) -> Measured:
            variance = row @ covariance @ row
            return Measured(
                float(row @ x + offset), math.sqrt(variance) if variance > 0 else math.nan
            )

        self.signal_yield, self.signal_yield_error = measured(
            model.signal_row, model.yield_offset[:-1].sum()
        )
        self.yields = [
            measured(model.padded(row), offset)
            for row, offset in zip(model.yield_matrix[:-1], model.yield_offset, strict=False)
        ]
        self.parameters = {
            name: measured(row) for name, row in zip(model.names, np.eye(model.size), strict=False)
        }
        for problem in self._problems():
            warn(problem)

    def _problems(self) -> list[str]:
        if not self.converged:
            return [
                "The fit is invalid: it found no minimum. Check the starting values and limits, "
                "or fix some of the signal's parameters."
            ]
        return [
            f"The parameter {name!r} sits at a limit, so the Hesse errors are unreliable. Widen "
            "its limits or fix it."
            for name in self._at_limit
        ]

    def _solved(self) -> Solution:
        if not self.converged:
            raise SemiparamError(self._problems()[0])
        return self._solution

    def _profile(self, param: Any) -> Profile:
        solution = self._solved()
        return (
            solution.profile
            if param is None
            else solution.profile_of(getattr(param, "name", param))
        )

    def significance(
        self,
        *,
        param: Any = None,
        toys: int | None = None,
        search: bool | Sequence[float] = False,
        **running: Any,
    ) -> Significance:
        """The one-sided likelihood-ratio test of no signal, in standard deviations.

        Parameters
        ----------
        param
            One peak's yield, or its name, to test with the others floating. By default the total.
        toys
            Take the p-value from this many background-only toys, not from the asymptotic formula.
        search
            Give the global p-value of a peak whose position floats: ``True`` searches between
            the position's limits, ``(lo, hi)`` there. It uses 1,000 toys unless told otherwise.
        running
            ``seed``, ``executor``, ``workers``, ``output`` and ``progress``, as for `toys`.
        """
        local = asymptotic_significance(self._solved(), self._profile(param))
        if toys is None and search is False:
            return local
        if param is not None:
            raise SemiparamError("Toys test the total signal yield only; leave out param.")
        return toy_significance(
            self._solution, local, 1000 if toys is None else toys, search, **running
        )

    def interval(self, cl: float = 0.6827, *, param: Any = None) -> tuple[float, float]:
        """The profile-likelihood interval of the total signal yield, or of ``param``.

        ``param`` is a floating parameter or its name.
        """
        require_confidence_level(cl)
        return self._profile(param).interval(cl)

    def upper_limit(self, cl: float = 0.95, *, param: Any = None) -> float:
        """The asymptotic CLs limit on the total signal yield, or on one peak's yield ``param``."""
        require_confidence_level(cl)
        return upper_limit(self._profile(param), self._solution.translation.tables, cl)

    def bootstrap(self, n: int = 500, seed: Any = None, **options: Any) -> BootstrapResult:
        """Run `bootstrap` on this fit; the summary then shows its errors too."""
        self._solved()
        self._bootstrap = bootstrap(self.result, n, seed=seed, **options)
        return self._bootstrap

    def bandwidth_scan(
        self, n_points: int = 7, *, n_replicas: int = 40, seed: int = 0, bandwidths: Any = None
    ) -> BandwidthScan:
        """Refit across the range that the five selectors give under the bootstrap.

        ``bandwidths`` replaces that range with values of your own.
        """
        return scan_bandwidth(self._solved(), n_points, n_replicas, seed, bandwidths)

    @functools.cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self._solved())

    def diagnostics(self) -> Diagnostics:
        """Test the goodness of fit, the agreement of control and data, and the control's purity."""
        return self._diagnostics

    def toys(
        self, n_toys: int = 1000, *, n_signal: float | Sequence[float] | None = None, **running: Any
    ) -> ToyStudy:
        """Run the whole procedure on toys of the fitted model, by default with the fitted yields.

        ``running`` takes ``seed``, ``executor``, ``workers``, ``output`` and ``progress``,
        as for `toys`.
        """
        solution = self._solved()
        return run_toys(solution.experiment(solution.best.x, n_signal), n_toys, **running)

    def plot(
        self,
        *,
        space: str = "original",
        bins: int | None = None,
        labels: str | Mapping[str, str] | None = None,
        log: bool = False,
    ) -> Any:
        """Draw data, components and pulls for each observable; returns the matplotlib figure.

        Parameters
        ----------
        space
            ``"original"`` or ``"transformed"``.
        bins
            The number of bins; by default it follows the sample's size and the peak's width.
        labels
            The axis label, such as ``"m [GeV]"``, or one for each observable's name.
        log
            Whether the counts are on a logarithmic scale.
        """
        from .._plots.fit import plot_fit

        if space not in ("original", "transformed"):
            raise SemiparamError(f"space must be 'original' or 'transformed', not {space!r}.")
        solution = self._solved()
        obs = solution.translation.space
        if isinstance(labels, str):
            labels = {obs.obs[0]: labels}
        titles = [
            (labels or {}).get(name, label) for name, label in zip(obs.obs, obs.labels, strict=True)
        ]
        box = box_of(obs)
        transforms = (
            choose_transforms(getattr(self.background, "transform", None), box)
            if space == "transformed"
            else None
        )
        names = ["signal"] if len(self.signals) == 1 else summary.signal_names(self.signals)
        components: list[tuple[str, float, Table]] = list(
            zip([*names, "background"], solution.yields, solution.tables, strict=True)
        )
        return plot_fit(solution.data, components, box, titles, transforms, bins, log)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON; numbers that do not exist are ``None``."""
        return summary.as_dict(self, self._solution, self._problems(), self._bootstrap)

    def _layout(self) -> Layout:
        return summary.layout(self, self._solution, self._problems(), self._bootstrap)
