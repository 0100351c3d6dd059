"""What a bias study is given, and what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._cells.table import Table
from .._exceptions import SemiparamError, warn
from .._model.channel import Channel
from .._reading.arrays import to_control
from .._reading.containers import as_histogram
from .._search.bias import Bias
from .._search.truths import TrueBackground, TrueShape, shape_of_function, shape_of_simulation
from .._tables import Layout, Measured, Report, json_number

_MOST_FAILED = 0.1  # of the toys; beyond it the others are a selected sample

TabulatePDF = Callable[[Any, Channel], Table | None]
"""Makes a table of a zfit PDF in a channel's range, and gives ``None`` for anything else."""


def truths_for(
    truths: Any, channels: Sequence[Channel], tabulate_pdf: TabulatePDF | None
) -> list[TrueBackground] | None:
    """The user's truths, with a shape for each channel."""
    if truths is None:
        return None
    names = [channel.name for channel in channels]

    def by_channel(given: Any) -> bool:
        return isinstance(given, Mapping) and set(given) == set(names)

    if by_channel(truths) or not isinstance(truths, Mapping):
        listed = truths if isinstance(truths, list | tuple) else [truths]
        truths = {f"truth {i + 1}": truth for i, truth in enumerate(listed)}
    if not truths:
        raise SemiparamError("truths is empty; leave it out to take the usual functions.")
    found = []
    for name, truth in truths.items():
        if isinstance(truth, Mapping) and not by_channel(truth):
            raise SemiparamError(f"The truth {name!r} needs one entry for each of {names}.")
        pairs = [
            _truth_shape(truth[c.name] if by_channel(truth) else truth, c, name, tabulate_pdf)
            for c in channels
        ]
        shapes, sizes = zip(*pairs, strict=True)
        found.append(TrueBackground(str(name), shapes, math.nan, sizes))
    return found


def _truth_shape(
    truth: Any, channel: Channel, name: str, tabulate_pdf: TabulatePDF | None
) -> tuple[TrueShape, float]:
    """Return a truth's shape in one channel, and the effective events behind it."""
    space = channel.space
    if tabulate_pdf and (table := tabulate_pdf(truth, channel)) is not None:
        return table, math.inf
    if callable(truth) and as_histogram(truth) is None:
        return shape_of_function(truth, space.box, name), math.inf
    simulated = to_control(truth, space, f"truth {name!r}")
    return shape_of_simulation(simulated, space.box, name), simulated.effective_size


class BiasStudy(Report):
    """The result of ``bias_study``. Arrays have a row by truth and a column by position.

    Attributes
    ----------
    truths, values
        The names of the backgrounds, and the positions. A fitted function's name ends in the
        number of its shape's parameters.
    spurious, spurious_errors
        The mean signal found in toys without one, over the mean error; and its Monte Carlo error.
    recovery, recovery_errors
        The mean signal found over that injected; and its Monte Carlo error.
    injected
        That signal at each position, in units of the parameter of interest.
    errors, spreads
        The mean error and the standard deviation of the parameter of interest, without signal.
    flagged
        Where the bias, with or without signal, exceeds ``threshold`` times the error by more than
        two Monte Carlo errors, or where over a tenth of the fits failed.
    passed
        Whether nothing is flagged.
    left_out
        The usual functions that fit the data badly.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> data = np.random.default_rng(1).uniform(0, 1, 2000)
    >>> peak = zfit.pdf.Gauss(0.5, 0.02, obs=zfit.Space("x", 0, 1))
    >>> fit = sp.fit(data, peak, window="auto")
    >>> fit.bias_study({"falling": lambda x: np.exp(-x)}, n_toys=20, seed=1).passed
    True
    """

    def __init__(self, bias: Bias, label: str, poi: str, *, blind: bool = False) -> None:
        self._bias, self._label, self._poi_name, self._blind = bias, label, poi, blind
        self.truths, self.values = [truth.name for truth in bias.truths], bias.values
        self.left_out, self.injected = list(bias.left_out), bias.injected
        self.threshold, self.n_toys, self.seed = bias.threshold, bias.n_toys, bias.seed
        self._pulls, self._pull_errors = bias.biases / bias.errors, bias.bias_errors / bias.errors
        self.spurious, self.spurious_errors = self._pulls[..., 0], self._pull_errors[..., 0]
        self.errors, self.spreads = bias.errors[..., 0], bias.spreads[..., 0]
        injected = np.where(bias.injected > 0, bias.injected, math.nan)
        self.recovery = 1 + bias.biases[..., -1] / injected
        self.recovery_errors = bias.bias_errors[..., -1] / injected
        self._unfit: Any = (bias.n_failed > _MOST_FAILED * bias.n_toys).any(axis=2)
        within = np.abs(self._pulls) - 2 * self._pull_errors <= self.threshold
        self.flagged: np.ndarray = ~within.all(axis=2) | self._unfit
        self.passed = not self.flagged.any()
        if cautions := self._cautions():
            warn(" ".join(cautions))

    def _cautions(self) -> list[str]:
        bias, cautions = self._bias, []
        for truth in bias.truths:
            noise = max(np.sqrt(np.divide(bias.data_sizes, truth.sizes or math.inf)))
            if noise > self.threshold:
                cautions.append(
                    f"The simulation {truth.name!r} is small: its own fluctuations look like a "
                    f"spurious signal of about {noise:.2g}σ."
                )
        if self._unfit.any():
            cautions.append(f"Up to {bias.n_failed.max()} of {self.n_toys} toy fits failed.")
        return cautions

    def plot(self, *, label: str | None = None) -> Any:
        """Draw the spurious signal and the recovery; returns the matplotlib figure.

        Parameters
        ----------
        label
            Of the horizontal axis, such as ``"m [GeV]"``.
        """
        from .._plots.bias import plot_bias

        panels = [(self.spurious, self.spurious_errors), (self.recovery, self.recovery_errors)]
        panels = panels[: self._pulls.shape[2]]
        return plot_bias(self.values, self.truths, panels, self.threshold, label or self._label)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON; numbers that do not exist are ``None``."""
        arrays = ["spurious", "spurious_errors", "recovery", "recovery_errors", "errors", "spreads"]
        return {
            "passed": self.passed,
            "threshold": self.threshold,
            "n_toys": self.n_toys,
            "seed": self.seed,
            "values": list(map(json_number, self.values)),
            "injected": list(map(json_number, self.injected)),
            "left_out": self.left_out,
            "truths": {
                truth.name: {
                    "p_value": None if self._blind else json_number(truth.p_value),
                    **{name: list(map(json_number, getattr(self, name)[i])) for name in arrays},
                    "flagged": self.flagged[i].tolist(),
                    "n_failed": self._bias.n_failed[i].sum(axis=1).tolist(),
                }
                for i, truth in enumerate(self._bias.truths)
            },
        }

    def _verdict(self, at: tuple[int, ...]) -> str:
        if self.flagged[at]:
            return "FITS FAILED" if self._unfit[at] else "FLAGGED"
        return "passed" if np.abs(self._pulls[at]).max() <= self.threshold else "borderline"

    def _layout(self) -> Layout:
        header = ["truth", self._label, "spurious signal / error", "recovery", "error", "verdict"]
        rows = [
            [
                self.truths[at[0]],
                f"{self.values[at[1]]:.5g}",
                str(Measured(self.spurious[at], self.spurious_errors[at])),
                str(Measured(self.recovery[at], self.recovery_errors[at])),
                f"{self.errors[at]:.4g}",
                self._verdict(at),
            ]
            for at in np.ndindex(self.flagged.shape)
        ]
        kept = [True, bool(self._label), True, bool(self.injected.any()), True, True]
        header, *rows = (np.array(row)[kept].tolist() for row in (header, *rows))
        notes = [
            f"{self.n_toys} toys of each truth (seed {self.seed}); errors are those of the "
            f"{self._poi_name}. A bias, with or without injected signal, is borderline if it "
            f"exceeds {self.threshold:g} errors by less than twice its Monte Carlo error."
        ]
        if self.left_out:
            notes.append(f"Left out, since they fit the data badly: {'; '.join(self.left_out)}.")
        verdict = "passed" if self.passed else f"FAILED in {self.flagged.sum()} cases"
        title = f"Bias study {verdict}, against a threshold of {self.threshold:g} errors"
        return Layout(title, header, rows, notes + [f"WARNING: {c}" for c in self._cautions()])
