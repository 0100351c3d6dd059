"""The outcome of many toy experiments."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._cells.bins import Bins
from .._cells.observed import Observed
from .._exceptions import SemiparamError, require_count, silenced, warn
from .._reading.histograms import to_hist
from .._tables import Layout, Measured, Report, json_number
from .experiment import SUMMARY_COLUMNS, Experiment
from .identity import ToysIdentity
from .journal import Journal
from .repeat import generator, repeat
from .truth import draw

_N_RERUN = 20  # failed toys, which run again to give their reasons


class ToyStudy(Report):
    """Fitted toys, with statistics that carry their Monte Carlo errors.

    Attributes
    ----------
    yields, errors, significances
        Per toy: the total signal yield, its Hesse error, and the signed root of the
        likelihood-ratio statistic. A failed fit is NaN in each, and left out of the statistics.
    parameters, parameter_errors
        Arrays like these for every floating physics parameter, by name.
    n_failed, n_at_limit
        How many fits failed, and how many of the others ended with a parameter at a limit.
    n_signal, seed
        The true mean signal yield, and the seed that reproduces the study.

    Examples
    --------
    >>> import zfit, zfit_semiparam as sp
    >>> obs = zfit.Space("m", 0, 1)
    >>> truth = zfit.pdf.Exponential(-2.0, obs=obs), zfit.pdf.Gauss(0.35, 0.02, obs=obs)
    >>> sizes = {"n_events": 500, "n_control": 500, "n_signal": 30, "n_toys": 20}
    >>> study = sp.toys(*truth, **sizes, seed=1)
    >>> study.n_failed, study.pulls.shape, [len(sample) for sample in study.sample(0)]
    (0, (20,), [500, 500])
    """

    def __init__(
        self,
        rows: np.ndarray,
        columns: Sequence[str],
        n_signal: float,
        seed: int,
        experiment: Experiment | None = None,
    ) -> None:
        table = dict(zip(columns, rows.T, strict=True))
        self.yields, self.errors, self.significances, at_limit = (
            table[name] for name in SUMMARY_COLUMNS
        )
        self.parameters, self.parameter_errors = (
            {
                name.removeprefix(prefix): values
                for name, values in table.items()
                if name.startswith(prefix)
            }
            for prefix in ("value:", "error:")
        )
        self._good = np.isfinite(self.yields)
        self.n_failed = int((~self._good).sum())
        self.n_at_limit = int((at_limit == 1).sum())
        self.n_signal, self.seed, self._experiment = n_signal, seed, experiment

    def sample(self, i: int) -> Any:
        """The data and the background's control sample (``None`` if it has none) of toy ``i``.

        Each is an array of events or a ``hist.Hist``. Channels give such a pair for each name.
        """
        if self._experiment is None:
            raise SemiparamError(
                "A study file holds results only; call toys() with the same output to get its "
                "samples."
            )
        if not -len(self.yields) <= i < len(self.yields):
            raise SemiparamError(f"There is no toy {i}: the study has {len(self.yields)}.")
        drawn = draw(self._experiment.truth, generator(self.seed, i % len(self.yields)))
        samples = {
            channel.name: (
                _as_array_or_hist(drawn[channel.sample]),
                _as_array_or_hist(drawn.get(channel.background.shape.control or "")),
            )
            for channel in self._experiment.model.channels
        }
        return samples.get("", samples)

    @property
    def pulls(self) -> np.ndarray:
        """(yield - truth) / error for each toy."""
        return (self.yields - self.n_signal) / self.errors

    @property
    def bias(self) -> Measured:
        """The mean yield less the truth, in events."""
        return _mean(self.yields[self._good] - self.n_signal)

    @property
    def spread(self) -> Measured:
        """The standard deviation of the yields."""
        return _deviation(self.yields[self._good])

    @property
    def pull_mean(self) -> Measured:
        """The mean of the pulls."""
        return _mean(self.pulls[self._good])

    @property
    def pull_width(self) -> Measured:
        """The standard deviation of the pulls."""
        return _deviation(self.pulls[self._good])

    @property
    def coverage(self) -> Measured:
        """The share of toys whose yield ± error holds the truth; 68.3% if the errors are right."""
        return share(np.abs(self.pulls[self._good]) <= 1)

    def rejection_rate(self, alpha: float = 0.01) -> Measured:
        """The share of toys that claim a signal at level ``alpha``: false positives, or power."""
        if not 0 < alpha < 1:
            raise SemiparamError(f"alpha must lie between 0 and 1, not {alpha!r}.")
        return share(self.significances[self._good] > -special.ndtri(alpha))

    def _statistics(self) -> dict[str, Measured]:
        names = ("bias", "spread", "pull_mean", "pull_width", "coverage")
        rate = "power" if self.n_signal else "false_positive_rate"
        return {**{name: getattr(self, name) for name in names}, rate: self.rejection_rate()}

    def to_dict(self) -> dict[str, Any]:
        """The counts, and each statistic as ``[value, error]``; ready for JSON."""
        counts = {
            "n_toys": len(self.yields),
            "n_failed": self.n_failed,
            "n_at_limit": self.n_at_limit,
        }
        statistics = {
            name: [json_number(x) for x in pair] for name, pair in self._statistics().items()
        }
        return {"n_signal": self.n_signal, "seed": self.seed, **counts, **statistics}

    def plot(self) -> Any:
        """Draw the yields, pulls and significances; returns the matplotlib figure."""
        from .._plots.studies import plot_toys

        good = self._good
        if not good.any():
            raise SemiparamError("Every fit failed; there is nothing to plot.")
        return plot_toys(
            self.yields[good], self.pulls[good], self.significances[good], self.n_signal
        )

    def _layout(self) -> Layout:
        ideals = {
            "bias": "0",
            "pull_mean": "0",
            "pull_width": "1",
            "coverage": "68.3%",
            "false_positive_rate": "1%",
        }
        rows = [
            [
                name.replace("_", " ") + (" at the 1% level" if name == "power" else ""),
                value.percent()
                if name in ("coverage", "power", "false_positive_rate")
                else str(value),
                ideals.get(name, ""),
            ]
            for name, value in self._statistics().items()
        ]
        title = f"{len(self.yields)} toys, {self.n_signal:.4g} signal events (seed {self.seed})"
        notes = [
            f"Failed fits: {self.n_failed}. Fits with a parameter at a limit: {self.n_at_limit}."
        ]
        return Layout(title, ["signal yield", "measured", "ideal"], rows, notes)


def _mean(values: np.ndarray) -> Measured:
    if len(values) < 2:
        return Measured(math.nan, math.nan)
    return Measured(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))


def _deviation(values: np.ndarray) -> Measured:
    if len(values) < 2:
        return Measured(math.nan, math.nan)
    deviation = float(values.std(ddof=1))
    return Measured(deviation, _mean((values - values.mean()) ** 2).error / (2 * deviation))


def share(passed: np.ndarray) -> Measured:
    """A binomial share, with an error that does not vanish when none or all pass."""
    if not len(passed):
        return Measured(math.nan, math.nan)
    smoothed = (passed.sum() + 0.5) / (len(passed) + 1)
    return Measured(float(passed.mean()), math.sqrt(smoothed * (1 - smoothed) / len(passed)))


def run_toys(experiment: Experiment, n_toys: int, **running: Any) -> ToyStudy:
    """Run an experiment ``n_toys`` times."""
    identity = ToysIdentity(experiment.model, experiment.truth, experiment.n_signal)
    rows, seed = repeat(experiment, require_count("n_toys", n_toys, 1), identity, **running)
    study = ToyStudy(rows, experiment.columns, experiment.n_signal, seed, experiment)
    if study.n_failed > 0.01 * n_toys:
        rest = "; the statistics describe the others only" if study.n_failed < n_toys else ""
        reason = _commonest_failure(experiment, seed, np.flatnonzero(np.isnan(study.yields)))
        warn(f"{study.n_failed} of {n_toys} toy fits failed{rest}. The commonest reason: {reason}")
    return study


def _commonest_failure(experiment: Experiment, seed: int, failed: np.ndarray) -> str:
    """Rows hold numbers only, so a few of the failed toys run again to give their reasons."""
    kinds: dict[str, list[str]] = {}
    for index in failed[:_N_RERUN].tolist():
        try:
            with silenced():
                experiment.statistic(experiment.solve(generator(seed, index)))
        except SemiparamError as error:
            kinds.setdefault(re.sub(r"[-+.\d]+", "", str(error)), []).append(str(error))
    return max(kinds.values(), key=len, default=["unknown, as they succeed when run again."])[0]


def _as_array_or_hist(observed: Observed | None) -> Any:
    if isinstance(observed, Bins):
        return to_hist(observed)
    if observed is None:
        return None
    return observed.points if observed.n_axes > 1 else observed.points[:, 0]


def load_toys(path: str | os.PathLike[str]) -> ToyStudy:
    """Open the toys that ``toys(..., output=path)`` has saved so far.

    Examples
    --------
    >>> import tempfile, zfit, zfit_semiparam as sp
    >>> obs = zfit.Space("m", 0, 1)
    >>> truth = zfit.pdf.Exponential(-2.0, obs=obs), zfit.pdf.Gauss(0.35, 0.02, obs=obs)
    >>> sizes = {"n_events": 500, "n_control": 500, "n_signal": 30, "n_toys": 20}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = sp.toys(*truth, **sizes, seed=1, output=f"{folder}/toys.jsonl")
    ...     len(sp.load_toys(f"{folder}/toys.jsonl").yields)
    20
    """
    journal = Journal(path)
    if journal.header is None or journal.header.get("kind") != "toys" or not journal.rows:
        raise SemiparamError(f"{path} does not exist or holds no toys.")
    rows = np.array([journal.rows[index] for index in sorted(journal.rows)])
    return ToyStudy(
        rows, journal.header["columns"], journal.header["n_signal"], journal.header["seed"]
    )
