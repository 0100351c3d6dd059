"""What `fit` returns."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from .._cells.transforms import Box
from .._exceptions import SemiparamError, SemiparamWarning, require_confidence_level, warn
from .._export.combine import write_datacard
from .._export.exported import Exported
from .._export.histfactory import workspace_of
from .._export.hs3.document import document_of
from .._functions.numbers import Function
from .._inference.bandwidth_scan import BandwidthScan, scan_bandwidth
from .._inference.contour import contour
from .._inference.diagnostics import Diagnostics
from .._inference.impacts import Impacts, impacts_of
from .._inference.limits import expected_limits, expected_significance, upper_limit
from .._inference.profile import Profile
from .._inference.profile_curve import ProfileCurve, profile_curve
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
from .blind import blind_record
from .channel import ChannelFit, ComponentFit
from .encoding import decode, encode
from .record import FitRecord, record_of
from .saving import save
from .state import FitState, given_arguments, one_or_all
from .summary import FORMAT, fit_dict, fit_layout
from .sweights import SWeights

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _kept(method: _Method) -> _Method:
    """Let a saved file keep a method's results, so that the loaded fit answers the same calls."""

    @functools.wraps(method)
    def answer(self: SemiparamFit, *values: Any, **keywords: Any) -> Any:
        bound = functools.partial(one_thread(method), self)
        arguments = given_arguments(bound, *values, **keywords)
        return self._state.answer(method.__name__, arguments, lambda: bound(*values, **keywords))

    return cast(_Method, answer)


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
    nll
        The negative log-likelihood at the minimum, with the constraints and priors. It has an
        offset that depends on the background that was learnt, so it does not compare two fits.
    blind
        If true, every value is NaN, and only the errors are given.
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
        *,
        hidden: Sequence[Box] | None = None,
    ) -> None:
        # ``hidden`` makes the fit blind, and has each channel's intervals of replaced data.
        converged = solution.converged
        if minimizer is not None:
            solution, converged = zfit_objects.fit_with(minimizer)
        record = record_of(solution, converged, poi or "signal yield")
        if hidden is not None:
            record = blind_record(record, solution)
        self._show(FitState(record, solution, zfit_objects, hidden or ()))
        if self.problems:
            warn(" ".join(self.problems))

    def _show(self, state: FitState) -> None:
        """Set the attributes from the record."""
        self._state, record = state, state.record
        self._poi_name, self.nll, self.blind = record.poi_name, record.nll, record.blind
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

    @property
    def _solution(self) -> Solution:
        return self._state.converged_solution()

    @property
    def result(self) -> Any:
        """zfit's ``FitResult``. Its minimiser makes it on first use, starting at our minimum."""
        return self._state.in_zfit().result()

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

    def _function(self, param: Any, solution: Solution) -> Function:
        if (zfit_objects := self._state.zfit_objects) is None:
            return solution.model.parameter(getattr(param, "name", param))
        return zfit_objects.function(param)

    def _profile(self, param: Any, *, even_if_blind: bool = False) -> Profile:
        solution = self._state.converged_solution(even_if_blind=even_if_blind)
        if param is None:
            return solution.profile
        return solution.profile_of(self._function(param, solution))

    def covariance(self, params: Sequence[Any] | None = None) -> np.ndarray:
        """The Hesse covariance matrix, with the uncertainty of the background's shape in it.

        ``params`` lists floating parameters, their names or composed parameters; by default those
        of ``parameters``, in that order.
        """
        if not isinstance(params, Iterable | None) or isinstance(params, str):
            raise SemiparamError(f"params must be a list of parameters, not {params!r}.")
        floating, matrix = list(self._state.record.parameters), self._state.record.covariance
        params = floating if params is None else list(params)
        names = [getattr(param, "name", param) for param in params]
        if matrix is not None and set(names) <= set(floating):
            indices = list(map(floating.index, names))
            return matrix[np.ix_(indices, indices)]

        def propagated() -> np.ndarray:
            solution = self._solution
            quantities = [solution.model.quantity(self._function(p, solution)) for p in params]
            jacobian = np.array([quantity(solution.named)[1] for quantity in quantities])
            return jacobian @ solution.covariance.named @ jacobian.T

        return self._state.answer("covariance", {"params": names}, propagated)

    @_kept
    def profile(self, param: Any = None, values: Any = None) -> ProfileCurve:
        """The profile likelihood, with ``values``, ``delta_nll`` and ``plot()``.

        ``delta_nll`` is 0.5 at one error. ``delta_nll_stat`` has the nuisances fixed: whatever is
        constrained, and the backgrounds' shapes.

        Parameters
        ----------
        param
            A floating parameter, its name, or a composed parameter. By default the parameter of
            interest.
        values
            Where to hold it; by default at 25 values that reach 3σ on either side.
        """
        name = self._poi_name if param is None else getattr(param, "name", param)
        return profile_curve(self._profile(param), name, values)

    @_kept
    def contour(self, a: Any, b: Any, cl: float = 0.6827) -> np.ndarray:
        """The edge of the joint confidence region of two parameters, as an array of n × 2.

        ``a`` and ``b`` are as ``param`` of `profile`. The last point repeats the first.
        """
        require_confidence_level(cl)
        return contour(self._solution, [self._profile(p).quantity.function for p in (a, b)], cl)

    @_kept
    def significance(
        self,
        *,
        param: Any = None,
        two_sided: bool = False,
        toys: int | None = None,
        search: bool | Sequence[float] = False,
        **running: Any,
    ) -> Significance:
        """The likelihood-ratio test of no signal, in standard deviations.

        Where the model fails under the signal, it prints as "not valid", with the reason.

        Parameters
        ----------
        param
            One peak's yield, or its name, to test with the others floating. By default the
            parameter of interest.
        two_sided
            Count a deviation from zero in either direction, as for an asymmetry. The number of
            standard deviations is then never negative.
        toys
            Take the p-value from this many background-only toys, not from the asymptotic formula.
        search
            Give the global p-value of a peak whose position floats: ``True`` searches between
            the position's limits, ``(lo, hi)`` there. It is that of a `scan` of the range, from
            1,000 toys unless told otherwise.
        running
            ``seed``, ``executor``, ``workers``, ``output`` and ``progress``, as for `toys`.
        """
        if two_sided and search is not False:
            raise SemiparamError("A search looks for an excess only; leave out two_sided.")
        local = asymptotic_significance(self._solution, self._profile(param), two_sided=two_sided)
        if toys is not None or search is not False:
            if param is not None:
                raise SemiparamError("Toys test the parameter of interest only; leave out param.")
            n_toys = DEFAULT_TOYS if toys is None else toys
            if search is False:
                local = toy_significance(
                    self._solution, local, n_toys, two_sided=two_sided, **running
                )
            else:
                local = global_significance_of_fit(self._solution, search, n_toys, **running)
        failed = self._state.record.failed_assumptions
        return local.voided(failed[0]) if failed else local

    @_kept
    def interval(self, cl: float = 0.6827, *, param: Any = None) -> tuple[float, float]:
        """The profile-likelihood interval of the parameter of interest, or of ``param``.

        ``param`` is a floating parameter, its name, or a composed parameter.
        """
        require_confidence_level(cl)
        return self._profile(param).interval(cl)

    @_kept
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

    @_kept
    def expected_limits(self, cl: float = 0.95, *, param: Any = None) -> np.ndarray:
        """The five asymptotic limits to expect without signal, from -2σ to +2σ.

        The Asimov data, controls and constraints are those of the fit without signal.

        Parameters
        ----------
        cl, param
            As for `upper_limit`.
        """
        return expected_limits(self._profile(param, even_if_blind=True), cl)

    @_kept
    def expected_significance(self, value: float, *, param: Any = None) -> float:
        """The median significance of a signal, on the fitted background.

        Parameters
        ----------
        value
            The true value of the parameter of interest.
        param
            One peak's yield, or its name, to take its place.
        """
        return expected_significance(self._profile(param, even_if_blind=True), value)

    @one_thread
    def bias_study(self, truths: Any = None, **options: Any) -> BiasStudy:
        """The spurious signal, and the recovery of injected signal, in toys of other backgrounds.

        Parameters of the signal's shape that float freely are held at their fitted values.

        Parameters
        ----------
        truths, options
            As for `Scan.bias_study`, without ``values``.
        """
        solution, zfit_objects = self._solution, self._state.zfit_objects
        tabulate_pdf = zfit_objects and zfit_objects.tabulate_pdf
        given = truths_for(truths, solution.declared.channels, tabulate_pdf)
        return BiasStudy(bias_of_fit(solution, given, **options), "", self._poi_name)

    @_kept
    def impacts(self) -> Impacts:
        """Each constrained parameter's pull and its effect on the parameter of interest."""
        return impacts_of(self._solution, self._poi_name)

    def bootstrap(self, n: int = 500, seed: Any = None, **options: Any) -> BootstrapResult:
        """Refit on resampled data, controls and constraints; the summary then shows these errors.

        ``options`` are those of `bootstrap`.
        """
        solution, minimizer = self._solution, options.pop("minimizer", None)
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
        return scan_bandwidth(self._solution, n_points, n_replicas, seed, bandwidths)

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
        solution = self._solution
        if self._state.zfit_objects and self._state.zfit_objects.has_nested_estimates:
            warn("Toys do not make an estimate again that is nested in another PDF.")
        return run_toys(experiment_of(solution, solution.best.x, n_signal), n_toys, **running)

    def plot(self, **options: Any) -> Any:
        """Draw the data and the fit in every channel, as `ChannelFit.plot` does for one."""
        return self._state.plot(range(len(self.channels)), **options)

    def curves(self, **options: Any) -> Any:
        """What `plot` draws, as arrays; see `ChannelFit.curves`."""
        return one_or_all(self._state.curves(range(len(self.channels)), **options))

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
        return Exported(self._solution, self._poi_name, self.problems, bins)

    @property
    def _record(self) -> FitRecord:
        """All that the table and the result file show."""
        record = self._state.completed_record
        if self._bootstrap is None:
            return record
        return replace(record, bootstrap=self._bootstrap.to_dict())

    def save(self, path: str | Path) -> None:
        """Write the result to a file that `load` opens, with no code and no events in it.

        The file keeps the numbers and the plots, the default interval and limits, and the result
        of each call made so far of `interval`, `significance`, `upper_limit`, `expected_limits`,
        `expected_significance`, `profile`, `contour`, `impacts`, `curves` and `plot`.
        """
        calls: list[Callable[[], Any]] = [self.interval]
        if self.blind or self._record.tests_signal:
            calls += [self.upper_limit, self.expected_limits]
        for call in calls:
            # A number that needs a warning is kept only if the user has asked for it and seen that.
            with (
                warnings.catch_warnings(action="error", category=SemiparamWarning),
                contextlib.suppress(SemiparamError, SemiparamWarning),
            ):
                call()
        save(path, FORMAT, to_saved(self))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON; numbers that do not exist are ``None``."""
        return fit_dict(self._record)

    def _layout(self) -> Layout:
        return fit_layout(self._record)


@one_thread
def to_saved(fit: SemiparamFit) -> dict[str, Any]:
    """Return a fit's record, default figures and answers so far, as plain values for a file."""
    fit._state.draft_figures()
    if fit._record.tests_signal:
        with contextlib.suppress(SemiparamError):  # the limits leave no fit without signal
            fit.significance()
    return {"record": encode(fit._record), "answers": encode(fit._state.answers)}


def from_saved(content: Mapping[str, Any]) -> SemiparamFit:
    """Return the fit of which `to_saved` gave this content."""
    fit = SemiparamFit.__new__(SemiparamFit)
    fit._show(FitState(decode(content["record"]), answers=decode(content["answers"])))
    return fit
