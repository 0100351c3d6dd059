"""The paper's estimate as a zfit PDF."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from .._density.estimate import Estimate, Settings
from .._density.holes import warn_of_holes
from .._density.sample import Sample
from .._density.transforms import box_of, choose_transforms
from .._reading.arrays import space_of, to_sample
from .base import DensityPDF


def estimate_from(
    data: Any, space: Any, weights: Any, transform: Any, bandwidth: Any, adaptive: bool, tails: str
) -> Estimate:
    """Check the user's control sample and settings, and estimate the density."""
    box = box_of(space)
    settings = Settings(box, choose_transforms(transform, box), bandwidth, bool(adaptive), tails)
    sample = data if isinstance(data, Sample) else to_sample(data, space, "control sample", weights)
    estimate = Estimate(sample, settings)
    for name, x, limits in zip(space.obs, estimate.sample.points.T, box, strict=True):
        warn_of_holes(x, limits, name)
    return estimate


class ControlPDF(DensityPDF):
    """A PDF that stands on a control sample."""

    _estimate: Estimate

    @property
    def bandwidth(self) -> Any:
        """The bandwidth in transformed space; with several observables, an array of them."""
        bandwidths = self._estimate.bandwidths
        return bandwidths[0] if self.n_obs == 1 else np.array(bandwidths)

    def _arguments(self) -> dict[str, Any]:
        """What the constructor was given, apart from zfit's options."""
        settings = self._estimate.settings
        return {
            "data": self._estimate.sample,
            "transform": settings.transforms,
            "bandwidth": settings.bandwidth,
            "adaptive": settings.adaptive,
            "tails": settings.tails,
        }

    def _copy(self, options: dict[str, Any]) -> Self:
        if self._keeps_density(options):
            return super()._copy(options)
        arguments = self._arguments()
        sample = arguments["data"]
        if options["obs"] != self.space or "weights" in options:
            # The events are selected anew; a new range has its own transform and norm.
            arguments.update(
                data=sample.points, weights=None if "data" in options else sample.weights
            )
            if options["obs"] != self.space:
                arguments["transform"] = None
                options["norm"] = None if options["norm"] == self.norm else options["norm"]
        return type(self)(**{**arguments, **options})

    def _resampled_arrays(self, rng: np.random.Generator) -> list[np.ndarray]:
        """``_sample_arrays`` for a bootstrap replica of the control."""
        return [self._estimate.resampled_values(rng, self._density)[0]]


class TransformedKDE(ControlPDF):
    """A Gaussian kernel estimate made in transformed space, as a PDF on the original observable.

    Its shape is fixed, so a fit's errors leave out the control sample's own fluctuations.
    `ProfiledKDE` includes them.

    Parameters
    ----------
    data
        The control sample: ``zfit.Data``, a NumPy, awkward or pandas object, or a finely
        binned histogram.
    obs
        A ``zfit.Space`` of up to six observables; by default that of ``data``.
    bandwidth
        In transformed space: a number, or ``"scott"`` (the paper's formula), ``"silverman"``,
        ``"ucv"``, ``"bcv"`` or ``"sj"``; or one of these per axis.
    adaptive
        Whether to widen the kernels where events are sparse, by Abramson's rule.
    transform
        A `Transform`, or one per axis. By default `Logit`, `Log` or `Identity`, for two,
        one or no finite limits.
    weights
        A weight per event, or a column's name. Only their ratios matter.
    tails
        ``"safe"`` continues the density log-linearly beyond the bulk of the control.
        ``"literal"`` is the paper's plain sum, with which one stray event can fake a discovery.
    extended, norm, name, label
        As for any zfit PDF.
    """

    def __init__(
        self,
        data: Any,
        *,
        obs: Any = None,
        bandwidth: Any = "scott",
        adaptive: bool = False,
        transform: Any = None,
        weights: Any = None,
        tails: str = "safe",
        extended: Any = None,
        norm: Any = None,
        name: str = "TransformedKDE",
        label: str | None = None,
    ) -> None:
        space = space_of(data, obs)
        estimate = estimate_from(data, space, weights, transform, bandwidth, adaptive, tails)
        self._assemble(estimate, obs=space, extended=extended, norm=norm, name=name, label=label)

    def _parts(self) -> tuple[Any, ...]:
        return (self._estimate,)

    def _assemble(self, estimate: Estimate, **options: Any) -> None:
        self._estimate = estimate
        self._set_up(estimate.density, estimate.settings.transforms, **options)
