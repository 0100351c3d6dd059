"""A solved fit as zfit's own objects, each made when it is first asked for."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import zfit
from scipy import linalg
from zfit.minimizers.strategy import FailMinimizeNaN

from .._background.shape import FloatingShape
from .._cells.observed import events_of
from .._cells.sample import Sample
from .._exceptions import SemiparamError, silenced
from .._inference.solution import FittedChannel, Solution
from .._kernel.estimate import Estimate
from .._likelihood.components import density_of
from .._likelihood.newton import Derivatives
from .bootstrap import report_errors
from .compiled import at_values, values_of
from .data import to_data
from .floating import FloatingPDF, ScaledConstraint, shape_parameters
from .kde import TransformedKDE
from .profiled import ProfiledKDE
from .sidebands import SidebandPDF
from .signals import with_yield
from .translation import Estimated, Translation, is_direct

_ANALYTIC_GRADIENT_FROM = 2e6  # events times parameters; below, tracing it costs more than it saves
_NORMALISED = 1e-4  # how near zfit's density must be to ours for its own loss to serve


class Host:
    """The zfit side of a fit."""

    def __init__(self, translation: Translation, solution: Solution) -> None:
        self._translation, self._solution = translation, solution
        # For each floating shape's place in the vector: its zfit parameters, and the map to them.
        self._shapes: dict[int, tuple[list[Any], np.ndarray]] = {}
        for given, fitted in zip(translation.channels, solution.channels, strict=True):
            for part, component in zip(given.components, fitted.model.components, strict=True):
                if isinstance(part, FloatingPDF) and is_direct(part, given.space):
                    assert isinstance(component, FloatingShape)
                    params = list(part.params.values())
                    self._shapes[solution.model.shapes[component].start] = (
                        params,
                        np.eye(len(params)),
                    )

    def leave_fitted_values(self) -> None:
        """Set the user's parameters to the minimum, as any zfit fit does."""
        solution, own = self._solution, {id(param) for param in self._translation.own_yields}
        for param, lower in zip(self._translation.named, solution.model.limits[0], strict=True):
            if id(param) in own:
                param.lower = lower
        for param, value in zip(*self._vector(), strict=True):
            param.assign(value)

    def _vector(self) -> tuple[list[Any], np.ndarray]:
        """The zfit parameters that exist so far, and their fitted values."""
        x, params, values = (
            self._solution.best.x,
            list(self._translation.named),
            [self._solution.named],
        )
        for start, (own, matrix) in sorted(self._shapes.items()):
            params += own
            values.append(matrix @ x[start : start + len(own)])
        return params, np.concatenate(values)

    @functools.cached_property
    def pdfs(self) -> list[list[Any]]:
        """For each channel, the extended signals and then the background."""
        translation = self._translation
        with silenced():
            return [
                [
                    self._estimated(part, fitted, number, given.space, own)
                    if isinstance(part, Estimated)
                    else with_yield(part, own)
                    for number, (part, own) in enumerate(zip(given.components, yields, strict=True))
                ]
                for given, yields, fitted in zip(
                    translation.channels, translation.yields, self._solution.channels, strict=True
                )
            ]

    def _estimated(
        self, part: Estimated, fitted: FittedChannel, number: int, space: Any, own: Any
    ) -> Any:
        solution, recipe = self._solution, fitted.category.recipes[number]
        options = {"obs": space, "extended": own, "norm": None, "name": part.label, "label": None}
        # The analysis has the shape that its control holds, also where the likelihood's has not.
        made = solution.analysis.model.channels[solution.channels.index(fitted)].components[number]
        if not isinstance(made, FloatingShape):
            assert part.control is not None
            estimate = Estimate(events_of(part.control), recipe.settings, fitted.tables[number])
            return TransformedKDE._from_parts(estimate, **options)
        slot = solution.analysis.model.shapes[made]
        size = fitted.data.effective_size + (
            part.control.effective_size if part.control is not None else 0
        )
        shape, matrix = made.whitened(max(size, 1.0))
        params = shape_parameters(shape, matrix @ solution.best.x[slot])
        self._shapes[slot.start] = params, matrix
        if part.control is None:
            return SidebandPDF._from_parts(
                recipe.settings, recipe.windows, shape, params, **options
            )
        return ProfiledKDE._from_parts(part.control, recipe, shape, params, **options)

    @functools.cached_property
    def models(self) -> list[Any]:
        """For each channel, the ``SumPDF``."""
        channels = zip(self.pdfs, self._translation.channels, strict=True)
        return [zfit.pdf.SumPDF(pdfs, obs=given.space) for pdfs, given in channels]

    @functools.cached_property
    def _to_zfit(self) -> np.ndarray:
        """The matrix from the likelihood's vector to zfit's parameters."""
        assert self.pdfs
        matrices = [matrix for _, (_, matrix) in sorted(self._shapes.items())]
        return linalg.block_diag(np.eye(len(self._translation.named)), *matrices)

    def minimise(self, minimizer: Any = None) -> Any:
        """zfit's ``FitResult``, from a start at our minimum. The parameters stay as they are."""
        solution, translation, to_zfit = self._solution, self._translation, self._to_zfit
        params, values = self._vector()
        covariance = to_zfit @ solution.covariance @ to_zfit.T

        def minimise() -> Any:
            if self._suits_zfits_loss():
                loss, unit = self._unbinned_loss()
                events = sum(channel.data.n_events for channel in solution.channels)
                gradient = events * len(params) > _ANALYTIC_GRADIENT_FROM
                gradient = gradient and not tf.config.functions_run_eagerly()
            else:
                loss, unit, gradient = self._own_loss(params), 1.0, True
            chosen = minimizer or zfit.minimize.Minuit(
                tol=1e-3 * unit,
                mode=0 if solution.best.converged else 1,
                gradient="zfit" if gradient else True,
            )
            with _step_sizes(params, covariance.diagonal()):
                return chosen.minimize(loss, params)

        try:
            result = at_values(
                [*params, *translation.fixed], [*values, *translation.fixed_values], minimise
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

    def vector_of(self, result: Any) -> np.ndarray:
        """Where a ``FitResult`` of `minimise` ended, as the likelihood's vector."""
        values = [float(result.params[param]["value"]) for param in self._vector()[0]]
        return np.linalg.solve(self._to_zfit, values)

    def _suits_zfits_loss(self) -> bool:
        """Whether zfit's unbinned loss is our likelihood, and normalises each PDF well enough."""
        solution = self._solution
        if len(solution.model.channels) > 1 and solution.likelihood.is_weighted:
            return False
        for fitted, given, pdfs in zip(
            solution.channels, self._translation.channels, self.pdfs, strict=True
        ):
            if given.leaks or not isinstance(fitted.data, Sample) or not len(fitted.data):
                return False
            for part, pdf, component, table in zip(
                given.components, pdfs, fitted.model.components, fitted.tables, strict=True
            ):
                if isinstance(part, Estimated) or is_direct(part, given.space):
                    continue
                point = table.peak[0]
                ours = density_of(component, solution.best.x[solution.model.slot(component)])(point)
                theirs = pdf.pdf(zfit.Data(point, obs=given.space.obs, guarantee_limits=True))
                if not np.allclose(
                    theirs, ours, rtol=_NORMALISED * 100 ** (len(point[0]) > 1), atol=0
                ):
                    return False
        return True

    def _unbinned_loss(self) -> tuple[Any, float]:
        """The loss, and the weight of a typical event."""
        channels = self._solution.channels
        floating = [
            pdf
            for pdfs, given in zip(self.pdfs, self._translation.channels, strict=True)
            for pdf in pdfs
            if isinstance(pdf, FloatingPDF) and is_direct(pdf, given.space)
        ]
        # Twins with other yields share their parameters, and so their control, which counts once.
        once = {id(pdf.params["shape_0"]): pdf.constraints[0] for pdf in floating}
        constraints = [*once.values(), *self._translation.constraints]
        unit = channels[0].data.typical_weight
        if channels[0].data.is_weighted:
            constraints = [ScaledConstraint(constraint, unit) for constraint in constraints]
        data = [
            to_data(events_of(fitted.data), given.space)
            for fitted, given in zip(channels, self._translation.channels, strict=True)
        ]
        return zfit.loss.ExtendedUnbinnedNLL(self.models, data, constraints=constraints), unit

    def _own_loss(self, params: Sequence[Any]) -> Any:
        """Our likelihood as a zfit loss, for what zfit's own cannot express."""
        likelihood, from_zfit = self._solution.likelihood, np.linalg.inv(self._to_zfit)
        places = {id(param): i for i, param in enumerate(params)}

        def derivatives() -> Derivatives:
            with np.errstate(all="ignore"):
                value, gradient, hessian = likelihood(from_zfit @ values_of(params))
            return min(value, 1e100), gradient @ from_zfit, from_zfit.T @ hessian @ from_zfit

        def gradient(some: Any) -> Any:
            return tf.constant(derivatives()[1][_places(some, places)])

        def hessian(some: Any) -> Any:
            return tf.constant(derivatives()[2][np.ix_(*[_places(some, places)] * 2)])

        return zfit.loss.SimpleLoss(
            lambda _: derivatives()[0], params, errordef=0.5, gradient=gradient, hessian=hessian
        )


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
