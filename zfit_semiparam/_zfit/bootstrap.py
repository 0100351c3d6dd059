"""The bootstrap of any unbinned zfit fit."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import zfit

from .._exceptions import SemiparamError, warn
from .._toys.bootstrap import BootstrapResult, run_replicas
from .._toys.identity import ReplicasIdentity
from .floating import ControlConstraint
from .replicas import LossReplicas, unscaled
from .template import SimulationConstraint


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

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> model = zfit.pdf.Gauss(zfit.Parameter("mean", 0.5), 0.1, obs=obs)
    >>> loss = zfit.loss.UnbinnedNLL(model, zfit.Data(rng.normal(0.5, 0.1, 100), obs=obs))
    >>> result = zfit.minimize.Minuit().minimize(loss)
    >>> round(sp.bootstrap(result, 50, seed=1).errors["mean"], 2)
    0.01
    """
    running = {"seed": seed, "executor": executor, "workers": workers, "output": output}
    if hasattr(type(result), "bootstrap"):  # one of our own fits
        return result.bootstrap(n, progress=progress, minimizer=minimizer, **running)
    loss = getattr(result, "loss", None)
    if not isinstance(loss, zfit.loss.UnbinnedNLL | zfit.loss.ExtendedUnbinnedNLL):
        raise SemiparamError(
            "The bootstrap needs the unfrozen FitResult of an unbinned fit, not one of "
            f"{type(loss or result).__name__}. For a fit of ours, use its own method bootstrap()."
        )
    if not result.converged:
        raise SemiparamError("The fit did not converge, so there is nothing to bootstrap.")
    ours = ControlConstraint | SimulationConstraint
    if not all(isinstance(unscaled(constraint), ours) for constraint in loss.constraints):
        warn(
            "The bootstrap cannot resample the measurements behind your own constraints; its "
            "errors leave them out."
        )
    task = LossReplicas(result, minimizer)
    task.require_unchanged()
    identity = ReplicasIdentity([int(data.num_entries) for data in loss.data], result.fmin)
    replicas = run_replicas(
        task, identity, list(result.params), n, task.shape_names, progress=progress, **running
    )
    report_errors(result, replicas.params, replicas.covariance, "bootstrap")
    return replicas


def report_errors(result: Any, params: Sequence[Any], covariance: np.ndarray, name: str) -> None:
    """Add a column of errors to ``print(result)``; a parameter held at a limit has none."""
    covariance = np.where(np.diag(~(covariance.diagonal() > 0)), np.nan, covariance)
    entries = {(p, q): covariance[i, j] for i, p in enumerate(params) for j, q in enumerate(params)}
    # Without weightcorr=False, zfit would correct a weighted fit's errors a second time.
    result.hesse(list(params), method=lambda result, params: entries, name=name, weightcorr=False)
