"""The CLs upper limit from toys, for samples too small for the asymptotic formulae.

    CLs(μ) = P(q̃ ≥ observed | μ) / P(q̃ ≥ observed | 0)

Each hypothesis is drawn from its own best fit to the data. A toy in which the signal happens to
give no event is a toy without signal, so with s signal events expected that part of the ratio is
exp(-s), and has no Monte Carlo error. Toys are spent on the rest.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._cells.samples import Samples
from .._exceptions import SemiparamError, require_count, warn
from .._functions.numbers import Function
from .._inference.limits import expected_profile, q_tilde, require_limit_level, upper_limit
from .._inference.solution import Solution
from .._limits import require_size
from .._model.model import Model
from .._tables import Measured
from .._toys.experiment import Repetition, Toy, ToyTask
from .._toys.repeat import repeat
from .._toys.truth import Mixture, draw, truth_at, truth_of
from .positions import for_toy, tested_yield

_FEWEST_TOYS = 20
_PILOT_SHARE = 0.25  # of the toys, which find where the others should test
_MOST_ROUNDS = 4
_SETTLED_STEP = 0.15  # the relative step that may be left to the asymptotic slope
_TIE = 2e-3  # of q̃; fits of equal samples agree no better
_IMPRECISE = 0.15  # the relative Monte Carlo error from which a limit warns


class ToyLimit(float):
    """An upper limit whose ``error`` is its Monte Carlo error."""

    error: float

    def __new__(cls, value: float, error: float = math.nan) -> Self:
        self = super().__new__(cls, value)
        self.error = error
        return self


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    """The true named parameters, and what the samples follow: the signal, and the rest."""

    named: np.ndarray
    rest: Mapping[str, Mixture]
    signal: Mapping[str, Mixture]

    @property
    def n_signal(self) -> float:
        return sum(max(size, 0.0) for mixture in self.signal.values() for size, _ in mixture.parts)

    def draw(self, rng: np.random.Generator) -> Samples:
        """Draw samples with at least one signal event, if the hypothesis has a signal."""
        samples = draw(self.rest, rng)
        while self.n_signal:
            events = draw(self.signal, rng)
            if any(sample.total for sample in events.values()):
                return samples.adding(events)
        return samples


@dataclass(frozen=True, eq=False)
class _HypothesisToys(ToyTask):
    """q̃ against one value, in a toy without signal and in one with at least one signal event."""

    model: Model
    value: float
    without: _Hypothesis
    with_signal: _Hypothesis

    @property
    def needs_zfit(self) -> bool:
        return self.model.runs_in_zfit

    @property
    def columns(self) -> list[str]:
        return ["without signal", "with signal"]

    def repetition(self, rng: np.random.Generator) -> Repetition:
        row = []
        for hypothesis in (self.without, self.with_signal):
            samples = hypothesis.draw(rng)
            model = for_toy(self.model, hypothesis.named, int(rng.integers(2**53)))
            q = yield Toy(model, samples)
            row.append(math.nan if q is None else q)
        return row

    def statistic(self, solution: Solution) -> float:
        return q_tilde(solution.profile, self.value)


def toy_limit(
    solution: Solution, quantity: Function, cl: float, n_toys: int, seed: Any = None, **running: Any
) -> ToyLimit:
    """Test one value with toys, and step to the limit along the shape of the asymptotic curve."""
    require_limit_level(cl)
    n_toys, alpha = require_count("toys", n_toys, _FEWEST_TOYS), 1 - cl
    require_size("toys", n_toys)
    if running.get("output") is not None:
        raise SemiparamError("A limit from toys runs in several rounds; leave out output.")
    if any(channel.data.is_weighted for channel in solution.channels):
        raise SemiparamError(
            "A limit from toys cannot be set on weighted data; use the asymptotic limit."
        )
    if not (seed is None or isinstance(seed, np.random.Generator)):
        seed = np.random.default_rng(require_count("seed", seed, 0))
    solution = solution.testing(quantity)
    profile, without = solution.profile, expected_profile(solution.profile)
    asymptotic = value = upper_limit(profile, cl, without)
    if math.isinf(value):
        return ToyLimit(value)
    for _ in range(3):  # no limit lies below the one that an empty sample gives
        events = solution.model.quantity(tested_yield(solution.model)).value(profile.at(value).x)
        if not events > 0:
            raise SemiparamError("The parameter of interest gives no signal at its limit.")
        value = min(value * max(-math.log(alpha) / events, 1.0), profile.reach[1])

    def stepped(value: float, cls: float) -> float:
        level = 1 - min(max(cls, alpha / 4), 4 * alpha, (alpha + 0.5) / 2)
        return min(value * asymptotic / upper_limit(profile, level, without), profile.reach[1])

    for number in range(_MOST_ROUNDS):
        n = n_toys if number else math.ceil(_PILOT_SHARE * n_toys)
        tested, cls = value, _cls(solution, value, alpha, n, seed=seed, **running)
        value = stepped(tested, cls.value)
        error = abs(stepped(tested, alpha + cls.error) - tested)
        if number and abs(value - tested) < max(_SETTLED_STEP * tested, 2 * error):
            break
    else:
        error = max(error, abs(value - tested))
    if value >= profile.reach[1]:
        warn(f"The limit reaches a parameter's own limit at {value:.6g} and is cut off there.")
    elif error > _IMPRECISE * value:
        warn(f"With {n_toys} toys the limit is only known as {Measured(value, error)}; use more.")
    return ToyLimit(value, error)


def _cls(solution: Solution, value: float, alpha: float, n_toys: int, **running: Any) -> Measured:
    profile, named = solution.profile, len(solution.named)
    null, held = (solution.at(profile.at(poi).x) for poi in (0.0, value))
    tested = solution.model.tested
    without = _Hypothesis(null.x[:named], truth_at(null, without=tested), {})
    with_signal = _Hypothesis(
        held.x[:named], truth_at(held, without=tested), truth_of(held, tested)
    )
    task = _HypothesisToys(solution.declared, value, without, with_signal)
    rows, _ = repeat(task, n_toys, **running)
    fitted = np.isfinite(rows).sum(axis=0)
    if not fitted.all():
        raise SemiparamError("Every toy fit failed, so there is no limit from toys.")
    if (failed := rows.size - fitted.sum()) > max(0.02 * rows.size, 2):
        warn(f"{failed} of {rows.size} toy fits failed; the limit rests on the others.")
    of_null, of_signal = (rows >= q_tilde(profile, value) - _TIE).sum(axis=0) * n_toys / fitted
    empty = math.exp(-with_signal.n_signal)
    # After a deep deficit few toys pass. Half a toy's worth of the present guess steadies that.
    guess, weight = max(alpha - empty, 0.0), 0.5 / alpha
    rest = ((1 - empty) * of_signal + weight * guess) / (of_null + weight)
    variance = max(rest, guess) * (1 + rest) / (of_null + 1)
    return Measured(empty + rest, math.sqrt(variance))
