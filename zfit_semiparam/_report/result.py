"""What `fit` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._exceptions import SemiparamError, require_confidence_level, warn
from .._export.combine import write_datacard
from .._export.exported import Exported
from .._export.histfactory import workspace_of
from .._export.hs3.document import document_of
from .._inference.bandwidth_scan import BandwidthScan, scan_bandwidth
from .._inference.diagnostics import Diagnostics
from .._inference.impacts import Impacts, impacts_of
from .._inference.limits import expected_limits, expected_significance, upper_limit
from .._inference.profile import Profile
from .._inference.solution import Solution
from .._search.bias import bias_of_fit
from .._search.elsewhere import DEFAULT_TOYS, global_significance_of_fit
from .._search.toy_limit import toy_limit
from .._tables import Layout, Report
from .._toys.bootstrap import BootstrapResult, bootstrap_fit
from .._toys.of_fit import experiment_of
from .._toys.repeat import one_thread
from .._toys.significance import Significance, asymptotic_significance, toy_significance
from .._toys.study import ToyStudy, run_toys
from .bias import BiasStudy, truths_for
from .channel import ChannelFit, ComponentFit
from .record import FitRecord, record_of
from .state import FitState, one_or_all
from .summary import fit_dict, fit_layout
from .sweights import SWeights


class SemiparamFit(Report):
    """The result of `fit` or `fit_channels`.

    Its methods neither depend on nor change the parameters' later values.

    Attributes
    ----------
    signal_yield, signal_yield_error
        The total over the signals and the channels, and its Hesse error; NaN if the fit failed.
    poi
        The value and error of the parameter of interest.
    yields
        The yield and error of each signal, in order.
    parameters
        The value and error of each floating physics parameter, by name.
    converged
        Whether a minimum was found.
    valid
        Whether also no parameter sits at a limit, and the model holds under the signal.
    problems
        What is wrong, and what to try.
    components
        By name, each with its ``role``, its ``events`` in all channels with their error, and its
        ``pdf``.
    channels
        Each channel's part of the result, by name.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> data = np.random.default_rng(1).random(1000)
    >>> fit = sp.fit(data, zfit.pdf.Gauss(0.5, 0.02, zfit.Space("m", 0, 1)), window="auto")
    >>> lower, upper = fit.interval()
    >>> fit.valid, lower < fit.signal_yield < upper < fit.upper_limit()
    (True, True)
    >>> fit.to_pyhf()["measurements"][0]["config"]["poi"]
    'signal_yield'
    """

    def __init__(
        self,
        solution: Solution,
        zfit_objects: Any = None,
        poi: str | None = None,
        minimizer: Any = None,
    ) -> None:
        converged = solution.converged
        if minimizer is not None:
            solution, converged = zfit_objects.fit_with(minimizer)
        record = record_of(solution, converged, poi or "signal yield")
        self._state = state = FitState(record, solution, zfit_objects)
        self._solution, self._poi_name = solution, record.poi_name
        self._bootstrap: BootstrapResult | None = None
        self.converged, self.valid = record.converged, record.valid
        self.problems = list(record.problems)
        self.signal_yield, self.signal_yield_error = record.signal_yield
        self.poi, self.parameters = record.poi, dict(record.parameters)
        self.channels = {
            channel.key: ChannelFit(state, index) for index, channel in enumerate(record.channels)
        }
        self.components = {
            name: ComponentFit(state, name, component, record.channels)
            for name, component in record.components.items()
        }
        self.yields = [events for channel in self.channels.values() for events in channel.yields]
        if self.problems:
            warn(" ".join(self.problems))

    @property
    def result(self) -> Any:
        """zfit's ``FitResult``. Its minimiser makes it on first use, starting at our minimum."""
        return self._state.zfit_objects.result()

    @property
    def model(self) -> Any:
        """The zfit ``SumPDF``; for several channels, a list of them."""
        return one_or_all([channel.model for channel in self.channels.values()])

    @property
    def background(self) -> Any:
        """The background as an extended zfit PDF; for several channels, a list of them."""
        return one_or_all([channel.background for channel in self.channels.values()])

    @property
    def signals(self) -> list[Any]:
        """The signals as extended zfit PDFs, in the order of ``yields``."""
        return [signal for channel in self.channels.values() for signal in channel.signals]

    def _profile(self, param: Any) -> Profile:
        solution = self._state.converged_solution()
        if param is None:
            return solution.profile
        if (zfit_objects := self._state.zfit_objects) is None:
            return solution.profile_of(solution.model.parameter(param))
        return solution.profile_of(zfit_objects.function(param))

    @one_thread
    def significance(
        self,
        *,
        param: Any = None,
        toys: int | None = None,
        search: bool | Sequence[float] = False,
        **running: Any,
    ) -> Significance:
        """The one-sided likelihood-ratio test of no signal, in standard deviations.

        Where the model fails under the signal, it prints as "not valid", with the reason.

        Parameters
        ----------
        param
            One peak's yield, or its name, to test with the others floating. By default the
            parameter of interest.
        toys
            Take the p-value from this many background-only toys, not from the asymptotic formula.
        search
            Give the global p-value of a peak whose position floats: ``True`` searches between
            the position's limits, ``(lo, hi)`` there. It is that of a `scan` of the range, from
            1,000 toys unless told otherwise.
        running
            ``seed``, ``executor``, ``workers``, ``output`` and ``progress``, as for `toys`.
        """
        local = asymptotic_significance(self._state.converged_solution(), self._profile(param))
        if toys is not None or search is not False:
            if param is not None:
                raise SemiparamError("Toys test the parameter of interest only; leave out param.")
            n_toys = DEFAULT_TOYS if toys is None else toys
            if search is False:
                local = toy_significance(self._solution, local, n_toys, **running)
            else:
                local = global_significance_of_fit(self._solution, search, n_toys, **running)
        failed = self._state.record.failed_assumptions
        return local.voided(failed[0]) if failed else local

    @one_thread
    def interval(self, cl: float = 0.6827, *, param: Any = None) -> tuple[float, float]:
        """The profile-likelihood interval of the parameter of interest, or of ``param``.

        ``param`` is a floating parameter, its name, or a composed parameter.
        """
        require_confidence_level(cl)
        return self._profile(param).interval(cl)

    @one_thread
    def upper_limit(
        self, cl: float = 0.95, *, param: Any = None, toys: int | None = None, **running: Any
    ) -> float:
        """The CLs upper limit on the parameter of interest.

        Parameters
        ----------
        cl
            The confidence level.
        param
            One peak's yield, or its name, to limit with the others floating.
        toys
            Take CLs from this many toys of each hypothesis, not from the asymptotic formulae, which
            need about five events under the signal. The limit's ``error`` is its Monte Carlo error.
        running
            ``seed``, ``executor``, ``workers`` and ``progress``, as for `toys`.
        """
        profile = self._profile(param)
        if toys is not None:
            return toy_limit(self._solution, profile.quantity.function, cl, toys, **running)
        if running:
            raise SemiparamError(f"{', '.join(running)} would have no effect without toys=.")
        return upper_limit(profile, cl)

    @one_thread
    def expected_limits(self, cl: float = 0.95, *, param: Any = None) -> np.ndarray:
        """The five asymptotic limits to expect without signal, from -2σ to +2σ.

        The Asimov data, controls and constraints are those of the fit without signal.

        Parameters
        ----------
        cl, param
            As for `upper_limit`.
        """
        return expected_limits(self._profile(param), cl)

    @one_thread
    def expected_significance(self, value: float, *, param: Any = None) -> float:
        """The median significance of a signal, on the fitted background.

        Parameters
        ----------
        value
            The true value of the parameter of interest.
        param
            One peak's yield, or its name, to take its place.
        """
        return expected_significance(self._profile(param), value)

    @one_thread
    def bias_study(self, truths: Any = None, **options: Any) -> BiasStudy:
        """The spurious signal, and the recovery of injected signal, in toys of other backgrounds.

        Parameters of the signal's shape that float freely are held at their fitted values.

        Parameters
        ----------
        truths, options
            As for `Scan.bias_study`, without ``values``.
        """
        solution, zfit_objects = self._state.converged_solution(), self._state.zfit_objects
        tabulate_pdf = zfit_objects and zfit_objects.tabulate_pdf
        given = truths_for(truths, solution.declared.channels, tabulate_pdf)
        return BiasStudy(bias_of_fit(solution, given, **options), "", self._poi_name)

    @one_thread
    def impacts(self) -> Impacts:
        """Each constrained parameter's pull and its effect on the parameter of interest."""
        return impacts_of(self._state.converged_solution(), self._poi_name)

    def bootstrap(self, n: int = 500, seed: Any = None, **options: Any) -> BootstrapResult:
        """Refit on resampled data, controls and constraints; the summary then shows these errors.

        ``options`` are those of `bootstrap`.
        """
        solution, minimizer = self._state.converged_solution(), options.pop("minimizer", None)
        if (zfit_objects := self._state.zfit_objects) is None:
            model = solution.model
            params = [model.parameter(name).parameters[0] for name in model.names]
            self._bootstrap = bootstrap_fit(solution, params, n, seed=seed, **options)
        else:
            self._bootstrap = zfit_objects.bootstrap(solution, n, minimizer, seed=seed, **options)
        return self._bootstrap

    @one_thread
    def bandwidth_scan(
        self, n_points: int = 7, *, n_replicas: int = 40, seed: int = 0, bandwidths: Any = None
    ) -> BandwidthScan:
        """Refit across the range that the five selectors give under the bootstrap.

        ``bandwidths`` replaces that range with values of your own.
        """
        return scan_bandwidth(
            self._state.converged_solution(), n_points, n_replicas, seed, bandwidths
        )

    def diagnostics(self) -> Diagnostics:
        """Test the goodness of fit, the signal's shape, and the control's agreement and purity."""
        return self._state.diagnostics

    def toys(
        self, n_toys: int = 1000, *, n_signal: float | Sequence[float] | None = None, **running: Any
    ) -> ToyStudy:
        """Run the whole procedure on toys of the fitted model, by default with the fitted yields.

        ``running`` takes ``seed``, ``executor``, ``workers``, ``output`` and ``progress``,
        as for `toys`.
        """
        solution = self._state.converged_solution()
        if self._state.zfit_objects and self._state.zfit_objects.has_nested_estimates:
            warn("Toys do not make an estimate again that is nested in another PDF.")
        return run_toys(experiment_of(solution, solution.best.x, n_signal), n_toys, **running)

    def plot(self, **options: Any) -> Any:
        """Draw the data and the fit in every channel, as `ChannelFit.plot` does for one."""
        return self._state.plot(range(len(self.channels)), **options)

    def curves(self, **options: Any) -> Any:
        """What `plot` draws, as arrays; see `ChannelFit.curves`."""
        return self._state.curves(range(len(self.channels)), **options)

    @one_thread
    def sweights(self) -> SWeights:
        """The weights that unfold other variables of each component, with their errors."""
        return self._state.sweights(range(len(self.channels)))

    @one_thread
    def to_pyhf(self, bins: Any = None) -> dict[str, Any]:
        """A HistFactory workspace for pyhf, whose parameter of interest is ours, in our units.

        ``bins`` is their number, their edges, or either for each channel's name. A warning says
        what the workspace cannot carry, if that changes the error.
        """
        return workspace_of(self._exported(bins))

    @one_thread
    def to_hs3(self, bins: Any = None) -> dict[str, Any]:
        """The model and the data as an HS3 document, which needs no ROOT to write.

        ROOT's ``RooJSONFactoryWSTool`` imports its JSON to a ``ModelConfig`` and an ``obsData``.
        The parameter of interest is ours, in our units, and built-in peaks keep their floating
        parameters. Events stay events unless ``bins`` are given, as for `to_pyhf`.
        """
        return document_of(self._exported(bins))

    @one_thread
    def to_datacard(self, folder: str | Path, bins: Any = None) -> Path:
        """Write ``datacard.txt`` and ``shapes.root`` for Combine, and return the card's path.

        Its ``r`` is our parameter of interest, in our units. The folder is made if need be;
        ``bins`` and the warnings are as for `to_pyhf`.
        """
        return write_datacard(self._exported(bins), folder)

    def _exported(self, bins: Any) -> Exported:
        return Exported(self._state.converged_solution(), self._poi_name, self.problems, bins)

    @property
    def _record(self) -> FitRecord:
        """All that the table and the result file show."""
        replicas = None if self._bootstrap is None else self._bootstrap.to_dict()
        return replace(self._state.completed_record, bootstrap=replicas)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON; numbers that do not exist are ``None``."""
        return fit_dict(self._record)

    def _layout(self) -> Layout:
        return fit_layout(self._record)
