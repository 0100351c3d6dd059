"""The outcome of many bootstrap replicas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._exceptions import SemiparamError, require_confidence_level, require_count, warn
from .._tables import Layout, Report
from .repeat import Task, repeat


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


def run_replicas(
    task: Task, params: Sequence[Any], hidden: set[str], n: int, **running: Any
) -> BootstrapResult:
    """Run a task that refits ``params``; those named in ``hidden`` are left out of the summary."""
    rows, seed = repeat(task, require_count("n", n, 2), label="bootstrap", **running)
    replicas = BootstrapResult(params, rows, seed, hidden)
    if replicas.n_failed > 0.01 * len(rows):
        warn(
            f"{replicas.n_failed} of {len(rows)} bootstrap refits failed; the errors describe the "
            "others only."
        )
    return replicas
