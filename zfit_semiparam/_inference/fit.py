"""The whole fit in one call."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import zfit
from zfit.minimizers.strategy import FailMinimizeNaN

from .._density.estimate import MIN_EVENTS, Settings, require_grid
from .._density.holes import warn_of_holes
from .._density.profiled import require_transfer
from .._density.sample import Sample, require_events
from .._density.sidebands import Windows, checked_windows
from .._density.table import Table
from .._density.transforms import box_of, choose_transforms
from .._exceptions import SemiparamError, warn
from .._pdfs import ProfiledKDE, TransformedKDE
from .._pdfs.compiled import values_of
from .._pdfs.floating import ScaledConstraint
from .._pdfs.kde import ControlPDF
from .._pdfs.sidebands import SidebandPDF
from .._reading.arrays import event_sample, space_of, to_data
from .._running.repeat import one_thread
from .._solver.experiment import require_method
from .._solver.likelihood import Likelihood
from .result import SemiparamFit
from .signals import require_range, signal_list, translate_with_yields
from .translation import Translation

_IN_WINDOW = 0.6  # the least share of a signal that its window should hold
_ANALYTIC_GRADIENT_FROM = 2e6  # events times parameters; below, tracing it costs more than it saves


def fit(
    data: Any,
    signal: Any,
    control: Any = None,
    *,
    method: str = "profiled",
    window: Any = None,
    minimizer: Any = None,
    background: Any = None,
    obs: Any = None,
    weights: Any = None,
    control_weights: Any = None,
    constraints: Any = (),
    bandwidth: Any = "scott",
    adaptive: bool = False,
    transform: Any = None,
    tails: str = "safe",
    transfer: int = 0,
) -> SemiparamFit:
    """Fit signal and background to the data by extended maximum likelihood.

    Give exactly one of ``control``, ``window`` and ``background``. As in any zfit fit, the
    parameters are left at their fitted values.

    Parameters
    ----------
    data
        ``zfit.Data``, or a NumPy, awkward or pandas object.
    signal
        A zfit PDF, a simulated sample to estimate one from, or a list of these. One without a
        yield is given one that may go negative.
    control
        A background-only sample, or a finely binned histogram of one.
    method
        ``"profiled"`` includes the uncertainty of each estimated shape in the errors.
        ``"kde"`` is the paper's method, which takes the shapes as exact.
    window
        ``(lo, hi)`` round the peak, or a list of these: the data's own sidebands then give
        the background.
    minimizer
        A zfit minimiser; by default Minuit. It starts where a fast Newton solve ends.
    background
        A zfit PDF to use as the background, parametric or one of ours.
    obs
        The range; by default the signal's.
    weights, control_weights
        A weight per event, or a column's name, for containers that carry none.
    constraints
        Further zfit constraints, such as on the signal's width.
    bandwidth, adaptive, transform, tails, transfer
        As for `ProfiledKDE`. They apply to the background.
    """
    require_method(method)
    require_transfer(transfer)
    if _is_pdf(control) and background is None:
        control, background = None, control
    if sum(choice is not None for choice in (control, window, background)) != 1:
        raise SemiparamError(
            "Give exactly one of a control sample, window=(lo, hi) and background=pdf."
        )
    if transfer and (control is None or method != "profiled"):
        raise SemiparamError("transfer needs a control sample and method='profiled'.")
    if window is not None and method != "profiled":
        raise SemiparamError(
            "A window is bridged by a floating shape, so it needs method='profiled'."
        )
    if control is None and (control_weights is not None or adaptive or tails != "safe"):
        raise SemiparamError("control_weights, adaptive and tails need a control sample.")
    if background is not None and (
        transform is not None or not isinstance(bandwidth, str) or bandwidth != "scott"
    ):
        raise SemiparamError(
            "bandwidth and transform have no effect on a ready-made background; give them to its "
            "constructor."
        )
    signals = signal_list(signal)
    space = space_of(next((pdf for pdf in (*signals, background) if _is_pdf(pdf)), data), obs)
    require_grid(space.n_obs, tails)
    sample = event_sample(data, space, weights)
    require_events(sample, MIN_EVENTS if window is not None else 1, "data")
    kde = ProfiledKDE if method == "profiled" else TransformedKDE
    signals = [s if _is_pdf(s) else kde(s, obs=space, name="signal") for s in signals]
    for pdf in (*signals, *([] if background is None else [background])):
        require_range(pdf, space)
    if window is not None:
        box = box_of(space)
        settings = Settings(box, choose_transforms(transform, box), bandwidth)
        background = SidebandPDF(
            sample, settings, checked_windows(window, box), obs=space, name="background"
        )
        warn_of_holes(sample.points[:, 0], box[0], space.obs[0], "data")
    elif control is not None:
        extra: dict[str, Any] = (
            {"transfer": transfer, "focus": signals} if method == "profiled" else {}
        )
        background = kde(
            control,
            obs=space,
            weights=control_weights,
            bandwidth=bandwidth,
            adaptive=adaptive,
            transform=transform,
            tails=tails,
            name="background",
            **extra,
        )
    constraints = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    with one_thread:
        return _fit(sample, space, signals, background, constraints, minimizer)


def _is_pdf(candidate: Any) -> bool:
    return hasattr(type(candidate), "ext_pdf")


def _fit(
    sample: Sample,
    space: Any,
    signals: Sequence[Any],
    background: Any,
    constraints: Sequence[Any],
    minimizer: Any,
) -> SemiparamFit:
    signal_start = 0.02 * sample.total
    translation = translate_with_yields(
        signals,
        background,
        space,
        constraints,
        signal_start=signal_start,
        background_start=sample.total,
    )
    unit = sample.typical_weight
    translation.bound_yields(sample.total, unit)
    _check_support(translation)
    model = translation.model
    likelihood = Likelihood(model, sample)
    # The user's starting yields may be far off, or make the density negative.
    start = values_of(translation.parameters)
    start[: len(model.names)] = model.starting_at(
        [signal_start / len(signals)] * len(signals) + [sample.total]
    ).start
    solved = likelihood.fit(start)

    scaled = [
        c if sample.weights is None else ScaledConstraint(c, unit) for c in translation.constraints
    ]
    loss = zfit.loss.ExtendedUnbinnedNLL(
        zfit.pdf.SumPDF(translation.pdfs, obs=space), to_data(sample, space), constraints=scaled
    )
    if minimizer is None:
        analytic = len(sample) * model.size > _ANALYTIC_GRADIENT_FROM
        minimizer = zfit.minimize.Minuit(
            tol=1e-3 * unit,
            mode=0 if solved.converged else 1,
            gradient="zfit" if analytic else True,
        )
    for param, value in zip(translation.parameters, solved.x, strict=True):
        param.assign(value)
    with _step_sizes(translation.parameters, likelihood.inverse_hessian(solved).diagonal()):
        try:
            result = minimizer.minimize(loss)
        except FailMinimizeNaN as error:
            raise SemiparamError(
                "The fit failed: the likelihood is NaN. Check the starting values and limits."
            ) from error
    return SemiparamFit(translation, sample, likelihood, result)


@contextlib.contextmanager
def _step_sizes(params: Sequence[Any], variances: np.ndarray) -> Iterator[None]:
    """Lend the parameters their errors as first steps."""
    before = [param.stepsize if param.has_stepsize else None for param in params]
    try:
        for param, variance in zip(params, variances, strict=True):
            if 0 < variance < math.inf:
                param.stepsize = math.sqrt(variance)
        yield
    finally:
        for param, stepsize in zip(params, before, strict=True):
            param.stepsize = stepsize


def _check_support(translation: Translation) -> None:
    """Warn where the background under a signal is not measured at all."""
    background = translation.pdfs[-1]
    for pdf, table in zip(translation.pdfs[:-1], translation.starting_tables, strict=False):
        if isinstance(background, SidebandPDF):
            _check_window(pdf.label, table, background.windows)
        elif isinstance(background, ControlPDF) and background.obs == translation.space.obs:
            _check_control(pdf.label, table, background)


def _check_control(label: str, signal: Table, background: ControlPDF) -> None:
    for axis, x in enumerate(background._estimate.sample.points.T):
        lower, upper = signal.quantiles([0.025, 0.975], axis)
        if not ((x >= lower) & (x <= upper)).any():
            warn(
                f"The control sample has no event with {background.obs[axis]} in "
                f"({lower:.5g}, {upper:.5g}), under the signal {label!r}, so the "
                "background there is an extrapolation. If the control is the mass "
                "sidebands, fit the whole data with window=(lo, hi) instead."
            )


def _check_window(label: str, signal: Table, windows: Windows) -> None:
    share = sum(signal.bin_contents([np.array(window)])[0] for window in windows)
    if share < _IN_WINDOW:
        warn(
            f"Only {share:.0%} of the signal {label!r} starts inside the window "
            f"{', '.join(map(str, windows))}; widen or move it."
        )
