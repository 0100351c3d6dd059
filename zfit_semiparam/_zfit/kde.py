"""The paper's estimate as a zfit PDF."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from .._background.holes import describe_holes, holes_in
from .._background.recipe import Recipe
from .._cells.bins import Bins
from .._cells.observed import Observed, events_of
from .._cells.transforms import box_of
from .._exceptions import silenced, warn
from .._kernel.estimate import Estimate
from .._reading.arrays import to_control
from .._reading.histograms import warn_if_coarse
from .._shapes.options import Options
from .base import DensityPDF
from .data import space_of


def warn_of_holes(control: Observed, space: Any) -> None:
    """Name the intervals in which a control has no event."""
    for holes, name in zip(holes_in(control, box_of(space)), space.obs, strict=True):
        if holes:
            warn(describe_holes(holes, name, "control sample"))


class ControlPDF(DensityPDF):
    """A PDF that stands on a control sample."""

    _control: Observed
    _recipe: Recipe

    @property
    def bandwidth(self) -> Any:
        """The bandwidth in transformed space; with several observables, an array of them."""
        with silenced():
            bandwidths = self._recipe.bandwidths(self._control)
        return bandwidths[0] if self.n_obs == 1 else np.array(bandwidths)

    def _arguments(self) -> dict[str, Any]:
        """What the constructor was given, apart from zfit's options."""
        settings = self._recipe.settings
        return {
            "data": self._control,
            "transform": settings.transforms,
            "bandwidth": settings.bandwidth,
            "adaptive": settings.adaptive,
            "tails": settings.tails,
        }

    def _copy(self, options: dict[str, Any]) -> Self:
        if self._keeps_density(options):
            return super()._copy(options)
        arguments = self._arguments()
        if options["obs"] != self.space or "weights" in options:
            sample = events_of(self._control)
            # The events are selected anew; a new range has its own transform and norm.
            arguments.update(
                data=sample.points, weights=None if "data" in options else sample.weights
            )
            if options["obs"] != self.space:
                arguments["transform"] = None
                options["norm"] = None if options["norm"] == self.norm else options["norm"]
        return type(self)(**{**arguments, **options})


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

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> kde = sp.TransformedKDE(rng.beta(2, 2, 10_000), obs=obs)
    >>> kde.pdf([0.5]).numpy().round(1)
    array([1.5])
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
        options = Options(bandwidth=bandwidth, adaptive=adaptive, transform=transform, tails=tails)
        settings = options.settings(box_of(space))
        control = to_control(data, space, "control sample", weights)
        if isinstance(control, Bins):
            warn_if_coarse(control, space.obs)
        estimate = Estimate(events_of(control), settings)
        warn_of_holes(estimate.sample, space)
        self._assemble(estimate, obs=space, extended=extended, norm=norm, name=name, label=label)

    def _parts(self) -> tuple[Any, ...]:
        return (self._estimate,)

    def _assemble(self, estimate: Estimate, **options: Any) -> None:
        self._estimate, self._control = estimate, estimate.sample
        self._recipe = Recipe(estimate.settings, "kde")
        self._set_up(estimate.density, estimate.settings.transforms, **options)

    def _resampled_arrays(self, rng: np.random.Generator) -> list[np.ndarray]:
        """``_sample_arrays`` for a bootstrap replica of the control."""
        return [self._estimate.resampled_values(rng)]
