"""What `fit` returns."""

from __future__ import annotations

import contextlib
import functools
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
from .._inference import validity
from .._inference.bandwidth_scan import BandwidthScan, scan_bandwidth
from .._inference.diagnostics import Diagnostics, diagnose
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
from . import summary
from .bias import BiasStudy, truths_for
from .channel import (
    ChannelFit,
    components_of,
    curves_of,
    measured,
    one_or_all,
    plot_channels,
    sweights_of,
)
from .host import Host
from .problems import is_valid, no_minimum, problems_of
from .sweights import SWeights

_AGREEMENT = 0.05  # by which the user's minimiser may miss the minimum of the log-likelihood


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
        self, solution: Solution, host: Host, poi: str | None = None, minimizer: Any = None
    ) -> None:
        self._host, self._poi_name = host, poi or "signal yield"
        self._result: Any = None
        self._bootstrap: BootstrapResult | None = None
        self.converged = solution.converged
        if minimizer is not None:
            solution = self._minimised(solution, minimizer)
        self._solution, model = solution, solution.model
        fitted = solution if self.converged else None
        self.signal_yield, self.signal_yield_error = measured(fitted, model.signal_yield)
        self.poi = measured(fitted, model.interest)
        self.parameters = {name: measured(fitted, model.parameter(name)) for name in model.names}
        self._void = validity.failed_assumptions(solution) if self.converged else []
        self.problems = (
            problems_of(solution, self._void) if self.converged else [no_minimum(solution)]
        )
        self.valid = self.converged and is_valid(solution, self._void)
        self.channels = {
            own.channel.name or "channel_1": ChannelFit(
                own, solution, host, self.converged, self.problems
            )
            for own in solution.channels
        }
        self.components = components_of(list(self.channels.values()))
        self.yields = [own for channel in self.channels.values() for own in channel.yields]
        if self.problems:
            warn(" ".join(self.problems))

    def _minimised(self, solution: Solution, minimizer: Any) -> Solution:
        """Let the user's minimiser do the fit, and go on from where it ends."""
        self._result = self._host.minimise(minimizer)
        x = self._host.vector_of(self._result)
        # Minuit only comes near a limit; Newton's method lands on it, and so can tell.
        solution = replace(solution, best=solution.likelihood.best(x))
        agrees = solution.likelihood(x)[0] - solution.best.value < _AGREEMENT
        self.converged = bool(self._result.converged and solution.converged and agrees)
        self._result.update_params()
        return solution

    @property
    def result(self) -> Any:
        """zfit's ``FitResult``. Its minimiser makes it on first use, starting at our minimum."""
        if self._result is None:
            with one_thread:
                self._result = self._host.minimise()
            self._show_bootstrap()
        return self._result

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

    def _solved(self) -> Solution:
        if not self.converged:
            raise SemiparamError(no_minimum(self._solution))
        return self._solution

    def _profile(self, param: Any) -> Profile:
        solution = self._solved()
        if param is None:
            return solution.profile
        return solution.profile_of(self._host.function(param, solution.model))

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
        local = asymptotic_significance(self._solved(), self._profile(param))
        if toys is not None or search is not False:
            if param is not None:
                raise SemiparamError("Toys test the parameter of interest only; leave out param.")
            n_toys = DEFAULT_TOYS if toys is None else toys
            if search is False:
                local = toy_significance(self._solution, local, n_toys, **running)
            else:
                local = global_significance_of_fit(self._solution, search, n_toys, **running)
        return local.voided(self._void[0]) if self._void else local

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
        given = truths_for(truths, self._solution.declared.channels, self._host)
        return BiasStudy(bias_of_fit(self._solved(), given, **options), "", self._poi_name)

    @one_thread
    def impacts(self) -> Impacts:
        """Each constrained parameter's pull and its effect on the parameter of interest."""
        return impacts_of(self._solved(), self._poi_name)

    def bootstrap(self, n: int = 500, seed: Any = None, **options: Any) -> BootstrapResult:
        """Refit on resampled data, controls and constraints; the summary then shows these errors.

        ``options`` are those of `bootstrap`.
        """
        solution, minimizer = self._solved(), options.pop("minimizer", None)
        if self._host.needs_own_replicas(minimizer, options.get("output")):
            self._bootstrap = self._host.bootstrap(self.result, n, seed, minimizer, **options)
        else:
            params = self._host.parameters(solution.model)
            self._bootstrap = bootstrap_fit(solution, params, n, seed=seed, **options)
            self._show_bootstrap()
        return self._bootstrap

    def _show_bootstrap(self) -> None:
        if self._result is not None and self._bootstrap is not None:
            self._host.show_errors(self._result, self._bootstrap)

    @one_thread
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

    @one_thread
    def diagnostics(self) -> Diagnostics:
        """Test the goodness of fit, the signal's shape, and the control's agreement and purity."""
        return self._diagnostics

    def toys(
        self, n_toys: int = 1000, *, n_signal: float | Sequence[float] | None = None, **running: Any
    ) -> ToyStudy:
        """Run the whole procedure on toys of the fitted model, by default with the fitted yields.

        ``running`` takes ``seed``, ``executor``, ``workers``, ``output`` and ``progress``,
        as for `toys`.
        """
        solution = self._solved()
        if self._host.has_nested_estimates:
            warn("Toys do not make an estimate again that is nested in another PDF.")
        return run_toys(experiment_of(solution, solution.best.x, n_signal), n_toys, **running)

    def plot(self, **options: Any) -> Any:
        """Draw the data and the fit in every channel, as `ChannelFit.plot` does for one."""
        return plot_channels(list(self.channels.values()), **options)

    def curves(self, **options: Any) -> Any:
        """What `plot` draws, as arrays; see `ChannelFit.curves`."""
        return curves_of(list(self.channels.values()), **options)

    @one_thread
    def sweights(self) -> SWeights:
        """The weights that unfold other variables of each component, with their errors."""
        return sweights_of(list(self.channels.values()))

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
        return Exported(self._solved(), self._poi_name, self.problems, bins)

    def _summary(self) -> summary.Summary:
        significance, tests_signal = None, self.converged and self._solution.profile.measures_signal
        if tests_signal:
            with contextlib.suppress(SemiparamError):  # the limits leave no fit without signal
                significance = self.significance()
        return summary.Summary(
            self._solution,
            list(self.channels.values()),
            self.converged,
            self.valid,
            bool(self._void),
            self.problems,
            self._poi_name,
            self.parameters,
            tests_signal,
            significance,
            self.diagnostics() if self.converged else None,
            self._bootstrap,
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON; numbers that do not exist are ``None``."""
        return self._summary().to_dict()

    def _layout(self) -> Layout:
        return self._summary().layout()
