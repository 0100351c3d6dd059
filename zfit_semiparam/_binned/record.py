"""The numbers of all bins, as plain values: no model, no sample and no code."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._exceptions import SemiparamError
from .binning import Binning


@dataclass(frozen=True, eq=False)
class BinsRecord:
    """An entry for each bin. One that is not valid has NaN for its value and error."""

    quantity: str
    """What the values are, such as ``"efficiency"``."""
    binning: Binning
    columns: Mapping[str, np.ndarray]
    """First ``value``, ``error``, ``lower``, ``upper`` and ``valid``."""
    problems: Sequence[str]
    """With a line for each problem; the cause of a failure is the first."""

    @property
    def failed(self) -> list[int]:
        """The numbers of the bins that are not valid."""
        return np.flatnonzero(~self.columns["valid"]).tolist()

    def failures(self, most: int = 3) -> str:
        """Say how many bins have no value, and why the first few have none."""
        causes = (
            self.binning.about(i, self.problems[i].split("\n")[0]) for i in self.failed[:most]
        )
        return " ".join([f"{len(self.failed)} of {self.binning.size} bins have no value.", *causes])


def ratio_of(data: BinsRecord, simulation: BinsRecord) -> BinsRecord:
    """Divide independent results. Each side of an interval is propagated by itself."""
    data.binning.require_same(simulation.binning, "The two results")
    if data.quantity != simulation.quantity:
        raise SemiparamError(f"A {data.quantity} cannot be divided by a {simulation.quantity}.")
    top, bottom = data.columns, simulation.columns
    valid = top["valid"] & bottom["valid"] & (bottom["value"] > 0)
    divisor = np.where(valid, bottom["value"], np.nan)
    values = top["value"] / divisor

    def reach(of_top: str, of_bottom: str) -> np.ndarray:
        return (
            np.hypot(top[of_top] - top["value"], values * (bottom[of_bottom] - divisor)) / divisor
        )

    columns = {
        "value": values,
        "error": np.hypot(top["error"], values * bottom["error"]) / divisor,
        "lower": values - reach("lower", "upper"),
        "upper": values + reach("upper", "lower"),
        "valid": valid,
        "numerator": top["value"],
        "denominator": bottom["value"],
    }
    problems = []
    for i, texts in enumerate(zip(data.problems, simulation.problems, strict=True)):
        sides = [
            [f"{role}: {line}" for line in text.splitlines()]
            for role, text in zip(("numerator", "denominator"), texts, strict=True)
        ]
        is_zero = bool(top["valid"][i] and bottom["value"][i] <= 0)
        first, second = sides if bottom["valid"][i] else sides[::-1]
        problems.append("\n".join(["The denominator is not positive."] * is_zero + first + second))
    quantity = "scale factor" if data.quantity == "efficiency" else "ratio"
    return BinsRecord(quantity, data.binning, columns, problems)
