"""The bootstrap of any unbinned zfit fit."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import zfit

from .._exceptions import SemiparamError, require_confidence_level, require_count, warn
from .._pdfs.floating import ControlConstraint
from .._running.repeat import repeat
from .._tables import Layout, Report
from .replicas import Replicas


class _ByParameter(dict[Any, float]):
    """Keyed by parameter, and also found by a parameter's name."""

    def __missing__(self, name: Any) -> float:
        return {param.name: value for param, value in self.items()}[name]


class BootstrapResult(Report):
    """The parameters refitted on resampled data and controls.

    Attributes
    ----------
    params
        The fit's floating parameters, in the order of ``samples`` and ``covariance``.
    samples
        Their values, one row for each replica whose fit succeeded.
    errors
        Their standard deviations, by parameter or by name.
    covariance, n_failed, seed
        Their covariance matrix, the number of failed refits, and the seed that reproduces them.
    """

    def __init__(
        self, params: Sequence[Any], rows: np.ndarray, seed: int, hidden: set[str]
    ) -> None:
        succeeded = np.isfinite(rows).all(axis=1)
        self.params, self.samples, self.seed, self._hidden = (
            list(params),
            rows[succeeded],
            seed,
            hidden,
        )
        self.n_failed = int((~succeeded).sum())
        if len(self.samples) < max(2, len(rows) / 2):
            raise SemiparamError(
                f"{self.n_failed} of {len(rows)} refits failed, so the bootstrap gives no errors."
            )
        self.covariance = np.atleast_2d(np.cov(self.samples, rowvar=False))
        self.errors = _ByParameter(
            zip(params, np.sqrt(self.covariance.diagonal()).tolist(), strict=True)
        )

    def interval(self, param: Any, cl: float = 0.6827) -> tuple[float, float]:
        """The central percentile interval of a parameter, or of the one with this name."""
        require_confidence_level(cl)
        names, name = [p.name for p in self.params], getattr(param, "name", param)
        if name not in names:
            raise SemiparamError(f"{name!r} did not float in this fit; these did: {names}.")
        lower, upper = np.quantile(self.samples[:, names.index(name)], [(1 - cl) / 2, (1 + cl) / 2])
        return float(lower), float(upper)

    def to_dict(self) -> dict[str, Any]:
        """The counts and the physics parameters' errors, as plain values."""
        errors = {
            param.name: error
            for param, error in self.errors.items()
            if param.name not in self._hidden
        }
        return {
            "n_replicas": len(self.samples) + self.n_failed,
            "n_failed": self.n_failed,
            "seed": self.seed,
            "errors": errors,
        }

    def _layout(self) -> Layout:
        content = self.to_dict()
        rows = [
            [name, f"{error:.3g}", "{:.5g} to {:.5g}".format(*self.interval(name))]
            for name, error in content["errors"].items()
        ]
        title = f"{content['n_replicas']} replicas (seed {self.seed}); {self.n_failed} failed"
        return Layout(title, ["parameter", "error", "68% interval"], rows)


def bootstrap(
    result: Any,
    n: int = 500,
    *,
    seed: int | np.random.Generator | None = None,
    executor: Any = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    minimizer: Any = None,
) -> BootstrapResult:
    """Resample the data and the control behind each of our PDFs, rebuild the estimates, and refit.

    An extended fit gets Poisson counts. The errors are added to ``result`` as a column named
    ``bootstrap``; its parameters, data and PDFs stay as they were.

    Parameters
    ----------
    result
        The zfit ``FitResult`` of an unbinned fit.
    n
        The number of replicas.
    seed, executor, workers, output, progress
        As for `toys`.
    minimizer
        A zfit minimiser to refit every replica with. By default quasi-Newton steps on the zfit
        loss do that, many times faster, and the fit's own minimiser takes over where they fail.
    """
    result = getattr(result, "result", result)
    loss = getattr(result, "loss", None)
    if not isinstance(loss, zfit.loss.UnbinnedNLL | zfit.loss.ExtendedUnbinnedNLL):
        raise SemiparamError(
            "The bootstrap needs the unfrozen FitResult of an unbinned fit, not one of "
            f"{type(loss or result).__name__}."
        )
    if not result.converged:
        raise SemiparamError("The fit did not converge, so there is nothing to bootstrap.")
    n = require_count("n", n, 2)
    if not all(isinstance(getattr(c, "unscaled", c), ControlConstraint) for c in loss.constraints):
        warn(
            "The bootstrap cannot resample the measurements behind your own constraints; its "
            "errors leave them out."
        )
    task = Replicas(result, minimizer)
    task.require_unchanged()
    rows, seed = repeat(
        task,
        n,
        seed=seed,
        executor=executor,
        workers=workers,
        output=output,
        progress=progress,
        label="bootstrap",
    )
    replicas = BootstrapResult(list(result.params), rows, seed, task.shape_names)
    if replicas.n_failed > 0.01 * n:
        warn(
            f"{replicas.n_failed} of {n} bootstrap refits failed; the errors describe the others "
            "only."
        )
    report_errors(result, replicas.params, replicas.covariance, "bootstrap")
    return replicas


def report_errors(result: Any, params: Sequence[Any], covariance: np.ndarray, name: str) -> None:
    """Add a column of errors to ``print(result)``; a parameter held at a limit has none."""
    covariance = np.where(np.diag(~(covariance.diagonal() > 0)), np.nan, covariance)
    entries = {(p, q): covariance[i, j] for i, p in enumerate(params) for j, q in enumerate(params)}
    # Without weightcorr=False, zfit would correct a weighted fit's errors a second time.
    result.hesse(method=lambda result, params: entries, name=name, weightcorr=False)
