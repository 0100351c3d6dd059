"""A solved fit as zfit's own objects, each made when it is first asked for."""

from __future__ import annotations

import contextlib
import functools
import math
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf
import zfit
from scipy import linalg
from zfit.minimizers.strategy import FailMinimizeNaN

from .._cells.observed import events_of
from .._cells.sample import Sample
from .._cells.table import Table
from .._exceptions import SemiparamError, silenced
from .._functions.differences import Derivatives
from .._functions.numbers import Function
from .._functions.parameters import Parameter
from .._inference.solution import Solution
from .._model.channel import Channel
from .._toys.bootstrap import BootstrapResult, bootstrap_fit
from .._toys.identity import LOSS_REPLICAS
from .._toys.journal import Journal
from .._toys.repeat import one_thread
from .base import distinct, nested_in
from .bootstrap import bootstrap, report_errors
from .compiled import at_values, values_of
from .data import to_data
from .densities import table_of_pdf
from .floating import ScaledConstraint
from .pdfs import ShapePDFs
from .signals import is_pdf, require_range, with_yield
from .template import Template
from .translation import Translation, is_direct
from .weighted_model import weighted_model

_ANALYTIC_GRADIENT_FROM = 2e6  # events times parameters; below, tracing it costs more than it saves
_NORMALISED = 1e-4  # how near zfit's density must be to ours for its own loss to serve
_AGREEMENT = 0.05  # by which the user's minimiser may miss the minimum of the log-likelihood


def tabulate_pdf(spaces: Mapping[str, Any], pdf: Any, channel: Channel) -> Table | None:
    """Return a user's PDF as a table in a channel's space; ``None`` for what is no PDF."""
    if not is_pdf(pdf):
        return None
    require_range(pdf, spaces[channel.name])
    return table_of_pdf(pdf, spaces[channel.name])


class ZfitObjects:
    """A fit's parameters, PDFs and result in zfit. The user's parameters are set to the minimum."""

    def __init__(self, translation: Translation, solution: Solution) -> None:
        self._translation = translation
        self.tabulate_pdf = functools.partial(tabulate_pdf, translation.spaces)
        self.weighted_model = functools.partial(
            weighted_model, list(translation.variables.floating.values())
        )
        self.has_nested_estimates = translation.has_nested_estimates
        """Whether some estimate hides in a user's PDF, where toys cannot make it again."""
        self._result: Any = None
        self._replicas: BootstrapResult | None = None
        self._solution, self._shapes = solution, ShapePDFs(translation, solution)
        self._components = {c.name: c.components for c in solution.declared.channels}
        self._pdfs: dict[tuple[str, str], Any] = {}
        self._models: dict[str, Any] = {}
        for name, value in zip(solution.model.names, solution.named, strict=True):
            if name in translation.variables.floating:
                translation.variables.floating[name].assign(value)
        for param, value in zip(*self._modes(), strict=True):
            param.assign(value)

    @functools.cached_property
    def _parameters(self) -> dict[str, Any]:
        """The zfit parameter of each name; the yields that nobody gave are made here."""
        model, users = self._solution.model, self._translation.variables.floating
        fitted = zip(model.names, self._solution.named, model.limits[0], strict=True)
        return {
            name: users[name]
            if name in users
            else zfit.Parameter(name, value, lower if lower > -math.inf else None, stepsize=1.0)
            for name, value, lower in fitted
        }

    def function(self, param: Any) -> Function:
        """Return the function that a user's parameter, or its name, stands for."""
        return self._translation.function(param)

    def _modes(self) -> tuple[list[Any], list[float]]:
        """The zfit parameters of the modes that have any so far, and their fitted values."""
        x, params, values = self._solution.best.x, [], []
        for start, (modes, matrix) in sorted(self._shapes.modes.items()):
            params += modes
            values += (matrix @ x[start : start + len(modes)]).tolist()
        return params, values

    def _vector(self) -> tuple[list[Any], np.ndarray]:
        params, values = self._modes()
        return [*self._parameters.values(), *params], np.concatenate((self._solution.named, values))

    def pdf(self, channel: str, name: str) -> Any:
        """Return a component, or a sum that was taken apart, as an extended zfit PDF."""
        if (channel, name) not in self._pdfs:
            source, factors = self._translation.given[channel][name]
            size, *shares = (
                self._parameters[f.name] if isinstance(f, Parameter) else f for f in factors
            )
            if shares:
                size = zfit.ComposedParameter(
                    f"yield_{secrets.token_hex(3)}",
                    _product,
                    params=[size, *shares],
                    unpack_params=True,
                )
            with silenced():
                self._pdfs[channel, name] = with_yield(
                    self._fitted_pdf(channel, name, source), size
                )
        return self._pdfs[channel, name]

    def _fitted_pdf(self, channel: str, name: str, source: Any) -> Any:
        """The user's own PDF, unless the fit has made or varied its shape."""
        if is_pdf(source) and not nested_in(source, Template):
            return source
        components, space = self._components[channel], self._translation.spaces[channel]
        if parts := [self.pdf(channel, p.name) for p in components if p.part_of == name]:
            return zfit.pdf.SumPDF(parts, obs=space, label=source.label)
        (shape,) = (part.shape for part in components if part.name == name)
        return self._shapes.of(shape, space, name)

    def model(self, channel: str) -> Any:
        """Return a channel as a zfit ``SumPDF``."""
        if channel not in self._models:
            components = self._components[channel]
            names = dict.fromkeys(part.part_of or part.name for part in components)
            pdfs, space = [self.pdf(channel, n) for n in names], self._translation.spaces[channel]
            self._models[channel] = zfit.pdf.SumPDF(pdfs, obs=space)
        return self._models[channel]

    def bootstrap(
        self, solution: Solution, n: int, minimizer: Any, **running: Any
    ) -> BootstrapResult:
        """Run replicas, of zfit's loss where ours will not do; `result` then has their errors."""
        # A file of replicas of a zfit loss can be continued only with those.
        output = running.get("output")
        header = {} if output is None else Journal(output).header or {}
        if not (minimizer or self.has_nested_estimates or header.get("kind") == LOSS_REPLICAS):
            self._replicas = bootstrap_fit(solution, list(self._parameters.values()), n, **running)
            self._show_replicas()
            return self._replicas
        if not self._suits_zfits_loss():
            raise SemiparamError(
                "Replicas with a minimizer of your own, or of an estimate nested in another PDF, "
                "need zfit's unbinned loss. That cannot express histograms, leakage, a base, "
                "several weighted channels or a peak too narrow for zfit's integrals. Leave out "
                "minimizer=."
            )
        return bootstrap(self.result(), n, minimizer=minimizer, **running)

    def _show_replicas(self) -> None:
        if self._result is not None and (replicas := self._replicas) is not None:
            report_errors(self._result, replicas.params, replicas.covariance, "bootstrap")

    @functools.cached_property
    def _to_zfit(self) -> np.ndarray:
        """The matrix from the likelihood's vector to zfit's parameters."""
        for name in self._translation.given:
            self.model(name)
        matrices = [matrix for _, (_, matrix) in sorted(self._shapes.modes.items())]
        return linalg.block_diag(np.eye(len(self._parameters)), *matrices)

    @one_thread
    def result(self) -> Any:
        """Return zfit's ``FitResult``, which its minimiser makes on first use."""
        if self._result is None:
            self._result = self._minimise()
            self._show_replicas()
        return self._result

    def fit_with(self, minimizer: Any) -> tuple[Solution, bool]:
        """Let the user's minimiser do the fit; return its solution, and whether it converged."""
        self._result = result = self._minimise(minimizer)
        values = [float(result.params[param]["value"]) for param in self._vector()[0]]
        x, likelihood = np.linalg.solve(self._to_zfit, values), self._solution.likelihood
        # Minuit only comes near a limit; Newton's method lands on it, and so can tell.
        solution = replace(self._solution, best=likelihood.minimum(x))
        agrees = likelihood(x)[0] - solution.best.value < _AGREEMENT
        converged = bool(result.converged and solution.converged and agrees)
        result.update_params()
        return solution, converged

    def _minimise(self, minimizer: Any = None) -> Any:
        """Run a zfit minimiser from our minimum. The parameters stay as they are."""
        solution, to_zfit = self._solution, self._to_zfit
        params, values = self._vector()
        covariance = to_zfit @ solution.covariance.dot(to_zfit.T)
        fixed = list(self._translation.variables.fixed.values())

        def minimise() -> Any:
            if self._suits_zfits_loss():
                loss, unit = self._unbinned_loss()
                events = sum(channel.data.n_events for channel in solution.channels)
                gradient = events * len(params) > _ANALYTIC_GRADIENT_FROM
                gradient = gradient and not tf.config.functions_run_eagerly()
            else:
                loss, unit, gradient = self._likelihood_as_loss(params), 1.0, True
            chosen = minimizer or zfit.minimize.Minuit(
                tol=1e-3 * unit,
                mode=0 if solution.best.converged else 1,
                gradient="zfit" if gradient else True,
            )
            with _step_sizes(params, covariance.diagonal()):
                return chosen.minimize(loss, params)

        try:
            result = at_values(
                [*params, *(param for param, _ in fixed)],
                [*values, *(at for _, at in fixed)],
                minimise,
            )
        except FailMinimizeNaN as error:
            raise SemiparamError(
                "zfit's minimiser failed: the likelihood is NaN. Check the starting values and "
                "limits."
            ) from error
        if solution.converged:
            name = "sandwich" if solution.likelihood.is_weighted else "hesse"
            report_errors(result, params, covariance, name)
        return result

    def _suits_zfits_loss(self) -> bool:
        """Whether zfit's unbinned loss is our likelihood, and normalises each PDF well enough."""
        solution = self._solution
        if len(solution.model.channels) > 1 and solution.likelihood.is_weighted:
            return False
        for fitted in solution.channels:
            name, shape = fitted.channel.name, fitted.shape
            space = self._translation.spaces[name]
            if fitted.channel.leakage or shape.base or not isinstance(fitted.data, Sample):
                return False
            for part in fitted.channel.components:
                source = self._translation.given[name][part.name].source
                if not is_pdf(source) or is_direct(source, space):
                    continue
                point = solution.point.table(part.shape).peak[0]
                ours = part.shape.density(solution.point.values(part.shape))(point)
                theirs = at_values(
                    list(self._parameters.values()),
                    solution.named,
                    functools.partial(
                        source.pdf, zfit.Data(point, obs=space.obs, guarantee_limits=True)
                    ),
                )
                if not np.allclose(
                    theirs, ours, rtol=_NORMALISED * 100 ** (space.n_obs > 1), atol=0
                ):
                    return False
        return all(fitted.data.n_events for fitted in solution.channels)

    def _unbinned_loss(self) -> tuple[Any, float]:
        """The loss, and the weight of a typical event."""
        channels, spaces = self._solution.channels, self._translation.spaces
        floating = [
            self._shapes.of(shape, space, "")
            for channel, space in zip(
                self._solution.declared.channels, spaces.values(), strict=True
            )
            for shape in (part.shape for part in channel.components)
            if self._solution.learnt[shape].n_modes
        ]
        of_shapes = [constraint for pdf in distinct(floating) for constraint in pdf.constraints]
        constraints = [*of_shapes, *self._translation.constraints]
        unit = channels[0].data.typical_weight
        if channels[0].data.is_weighted:
            constraints = [ScaledConstraint(constraint, unit) for constraint in constraints]
        data = [to_data(events_of(fitted.data), spaces[fitted.channel.name]) for fitted in channels]
        models = list(map(self.model, spaces))
        return zfit.loss.ExtendedUnbinnedNLL(models, data, constraints=constraints), unit

    def _likelihood_as_loss(self, params: Sequence[Any]) -> Any:
        """Our likelihood as a zfit loss, for what zfit's own cannot express."""
        likelihood, from_zfit = self._solution.likelihood, np.linalg.inv(self._to_zfit)
        places = {id(param): i for i, param in enumerate(params)}

        def derivatives() -> Derivatives:
            with np.errstate(all="ignore"):
                value, gradient, hessian = likelihood(from_zfit @ values_of(params))
            return min(value, 1e100), gradient @ from_zfit, from_zfit.T @ (hessian @ from_zfit)

        def gradient(some: Any) -> Any:
            return tf.constant(derivatives()[1][_places(some, places)])

        def hessian(some: Any) -> Any:
            return tf.constant(derivatives()[2][np.ix_(*[_places(some, places)] * 2)])

        return zfit.loss.SimpleLoss(
            lambda _: derivatives()[0], params, errordef=0.5, gradient=gradient, hessian=hessian
        )


def _product(*factors: Any) -> Any:
    return math.prod(factors)


def _places(params: Any, places: dict[int, int]) -> list[int]:
    return [
        places[id(param)] for param in (params.values() if isinstance(params, dict) else params)
    ]


@contextlib.contextmanager
def _step_sizes(params: Sequence[Any], variances: np.ndarray) -> Iterator[None]:
    """Lend the parameters their errors as first steps."""
    before = [param.stepsize if param.has_stepsize else None for param in params]
    try:
        for param, variance in zip(params, variances, strict=True):
            if 0 < variance < math.inf:
                param.stepsize = math.sqrt(variance)
        yield
    finally:
        for param, stepsize in zip(params, before, strict=True):
            param.stepsize = stepsize
