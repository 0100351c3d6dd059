"""The kernel density estimate of a control sample, from the user's settings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._cells.observed import require_events
from .._cells.sample import Sample
from .._cells.table import Table
from .._cells.transforms import Box, PerAxis
from .._exceptions import SemiparamError
from .axis import TransformedAxis, make_axes
from .binned_sum import binned_kernel_sum
from .direct_sum import DirectSum, direct_kernel_sum

MAX_GRID_AXES = 3
MAX_AXES = 6
MIN_EVENTS = 10
_BANDWIDTH_FACTOR_RANGE = (0.2, 5.0)  # unclipped, a lone event's kernel would span the whole range


def _is_gridded(n_axes: int, tails: str) -> bool:
    # In three dimensions a grid that fits in memory is too coarse to be called literal.
    return n_axes <= (2 if tails == "literal" else MAX_GRID_AXES)


def require_grid(n_axes: int, tails: str = "safe") -> None:
    """Refuse more observables than a gridded estimate can have."""
    if not _is_gridded(n_axes, tails):
        raise SemiparamError(
            f"ProfiledKDE, fit and toys take at most {MAX_GRID_AXES} observables (two with "
            f"tails='literal'), not {n_axes}. TransformedKDE takes up to {MAX_AXES}, in a zfit "
            "loss of your own."
        )


@dataclass(frozen=True)
class Settings:
    """The range, transforms, bandwidth and tail treatment of a kernel estimate."""

    box: Box
    transforms: PerAxis
    bandwidth: Any = "scott"
    adaptive: bool = False
    tails: str = "safe"

    def __post_init__(self) -> None:
        if self.tails not in ("safe", "literal"):
            raise SemiparamError(f"tails must be 'safe' or 'literal', not {self.tails!r}.")
        if len(self.box) > MAX_AXES:
            raise SemiparamError(
                f"A kernel estimate takes at most {MAX_AXES} observables, not {len(self.box)}: "
                "beyond that no realistic control sample fills the space."
            )


class Estimate:
    """A kernel density estimate: the control sample, the settings and the resulting density."""

    def __init__(
        self, sample: Sample, settings: Settings, density: Table | DirectSum | None = None
    ) -> None:
        if sample.weights is not None and sample.total > 0:
            sample = sample.subset(sample.weights != 0)
        require_events(sample, MIN_EVENTS, "control sample")
        if sample.weights is None:
            # Quantiles need the order anyway, and it makes table look-ups several times faster.
            sample = sample.ordered
        self.sample, self.settings = sample, settings
        self.density = self._kernel_sum() if density is None else density

    @cached_property
    def axes(self) -> tuple[TransformedAxis, ...]:
        """The control sample in transformed space, one observable at a time."""
        settings = self.settings
        return make_axes(self.sample, settings.box, settings.transforms, settings.bandwidth)

    @property
    def bandwidths(self) -> tuple[float, ...]:
        """The kernel's bandwidth along each axis, in transformed space."""
        return tuple(axis.bandwidth for axis in self.axes)

    @property
    def table(self) -> Table:
        """The density, for the uses that need it on a grid."""
        require_grid(len(self.settings.box), self.settings.tails)
        assert isinstance(self.density, Table)
        return self.density

    def resampled_values(self, rng: np.random.Generator) -> np.ndarray:
        """Return the density's values for one bootstrap replica of the control sample.

        The bandwidth stays as it is: the ties of a resample would mislead a selector.
        """
        density = self.density
        if isinstance(density, DirectSum):
            counts = rng.multinomial(
                len(self.sample), np.full(len(self.sample), 1 / len(self.sample))
            )
            return (
                replace(density, values=density.values * np.append(counts, 1)).normalised().values
            )
        replica = Estimate(
            self.sample.resampled(rng), replace(self.settings, bandwidth=self.bandwidths)
        )
        return replica.table.on(density.grid).normalised().values

    def _kernel_sum(self) -> Table | DirectSum:
        safe = self.settings.tails == "safe"
        kernel_sum = (
            binned_kernel_sum
            if _is_gridded(len(self.axes), self.settings.tails)
            else direct_kernel_sum
        )
        density = kernel_sum(self.axes, safe)
        return (
            kernel_sum(self.axes, safe, self._abramson_factors(density))
            if self.settings.adaptive
            else density
        )

    def _abramson_factors(self, pilot: Table | DirectSum) -> np.ndarray:
        """Return each event's bandwidth factor: 1/√pilot in y, over its geometric mean."""
        columns = [axis.transform.inverse(axis.column.values) for axis in self.axes]
        log_pilot = np.log(np.maximum(pilot(np.column_stack(columns)), 1e-300))
        for axis, x in zip(self.axes, columns, strict=True):
            log_pilot -= axis.transform.log_jacobian(x)
        log_pilot = np.maximum(log_pilot, log_pilot.max() - 30)
        mean = np.average(log_pilot, weights=np.abs(self.sample.shares))
        return np.clip(np.exp((mean - log_pilot) / 2), *_BANDWIDTH_FACTOR_RANGE)
