"""Bootstrap replicas of a fit, and their outcome."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._exceptions import SemiparamError, require_confidence_level, require_count, warn
from .._inference.solution import Solution
from .._tables import Layout, Report
from .experiment import Experiment
from .identity import ReplicasIdentity
from .repeat import Task, repeat
from .truth import Resampling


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

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> peak = zfit.pdf.Gauss(0.35, 0.02, obs=obs)
    >>> data = np.r_[rng.random(1000), rng.normal(0.35, 0.02, 100)]
    >>> replicas = sp.fit(data, peak, rng.random(1000)).bootstrap(50, seed=1)
    >>> replicas.samples.shape, 10 < replicas.errors["signal_yield"] < 20
    ((50, 2), True)
    """

    def __init__(
        self, params: Sequence[Any], rows: np.ndarray, seed: int, hidden: Collection[str]
    ) -> None:
        succeeded = np.isfinite(rows).all(axis=1)
        self.params, self.samples = list(params), rows[succeeded]
        self.seed, self._hidden = seed, hidden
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


class _Replicas(Experiment):
    """Refits on resampled data, controls and constraints."""

    @property
    def columns(self) -> list[str]:
        return list(self.model.names)

    def statistic(self, solution: Solution) -> list[float]:
        # A replica at a limit is a sound one: leaving it out would narrow the spread.
        return solution.named.tolist()


def bootstrap_fit(
    solution: Solution, params: Sequence[Any], n: int, **running: Any
) -> BootstrapResult:
    """Run ``n`` replicas of one of our own fits, whose named parameters the ``params`` stand for.

    They use the shapes that the fit has learnt, so a background keeps its smoothness and a kernel
    its bandwidth: the ties of a resample would pass for structure.
    """
    model = replace(solution.declared, start=solution.named).with_shapes(
        solution.learnt.__getitem__
    )
    samples, data_names = solution.samples, [channel.sample for channel in model.channels]
    truth = {name: Resampling(sample, name not in data_names) for name, sample in samples.items()}
    n_entries = [samples[name].n_events for name in data_names]
    identity = ReplicasIdentity(n_entries, solution.best.value, model)
    return run_replicas(_Replicas(model, truth), identity, params, n, **running)


def run_replicas(
    task: Task,
    identity: ReplicasIdentity,
    params: Sequence[Any],
    n: int,
    hidden: Collection[str] = (),
    /,
    **running: Any,
) -> BootstrapResult:
    """Run a task that refits ``params``; those named in ``hidden`` are left out of the summary."""
    rows, seed = repeat(task, require_count("n", n, 2), identity, label="bootstrap", **running)
    replicas = BootstrapResult(params, rows, seed, hidden)
    if replicas.n_failed > 0.01 * len(rows):
        warn(
            f"{replicas.n_failed} of {len(rows)} bootstrap refits failed; the errors describe the "
            "others only."
        )
    return replicas
