"""A fit as a table and as plain values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .. import __version__
from .._density.sample import Sample
from .._density.transforms import box_of
from .._exceptions import SemiparamError
from .._tables import Layout, Measured, json_number
from .bootstrap import BootstrapResult
from .solution import Solution

if TYPE_CHECKING:
    from .result import SemiparamFit

FORMAT = "zfit_semiparam.fit"
FORMAT_VERSION = 1


def signal_names(signals: Sequence[Any]) -> list[str]:
    """The signals' labels, numbered if they are not all different."""
    labels = [signal.label for signal in signals]
    return (
        labels
        if len(set(labels)) == len(labels)
        else [f"{label} {i + 1}" for i, label in enumerate(labels)]
    )


def _method(solution: Solution) -> str:
    recipe = solution.translation.recipes.get(len(solution.translation.pdfs) - 1)
    return "given" if recipe is None else "window" if recipe.windows else recipe.method


def _counts(sample: Sample) -> dict[str, float]:
    return {
        "events": round(len(sample) * sample.multiplicity),
        "effective_size": sample.effective_size,
        "outside_range": sample.n_outside,
        "not_finite": sample.n_not_finite,
    }


def _describe_sample(role: str, sample: Sample) -> str:
    parts = [f"{_counts(sample)['events']} events", f"{sample.n_outside} outside the range"]
    if sample.weights is not None:
        parts.insert(1, f"effective size {sample.effective_size:.0f}")
    if sample.n_not_finite:
        parts.append(f"{sample.n_not_finite} not finite")
    return f"{role}: {', '.join(parts)}."


def _describe_background(fit: SemiparamFit, solution: Solution) -> str:
    method, background = _method(solution), fit.background
    if method == "given":
        return f"Background: {background.label}."
    if method == "window":
        windows = (f"({lower:g}, {upper:g})" for lower, upper in background.windows)
        where = f"sidebands of {', '.join(windows)}"
    else:
        where = (
            f"KDE with bandwidth {', '.join(f'{h:.3g}' for h in background._estimate.bandwidths)}"
        )
    if method == "kde":
        return (
            f"Background: {where}, taken as exact; the errors leave out the control's fluctuations."
        )
    transfer = solution.translation.recipes[len(fit.signals)].transfer
    where += f", transfer={transfer}" if transfer else ""
    return f"Background: {where}; {len(background.params)} profiled shape parameters not shown."


def _significance(fit: SemiparamFit) -> Any:
    """``None`` where the yields' limits or the model leave no fit without signal."""
    try:
        return fit.significance()
    except SemiparamError:
        return None


def layout(
    fit: SemiparamFit, solution: Solution, problems: Sequence[str], replicas: BootstrapResult | None
) -> Layout:
    """The physics parameters, then what went in and what to worry about."""
    notes = [_describe_sample("Data", solution.data)]
    if (control := solution.control(len(fit.signals))) is not None:
        notes.append(_describe_sample("Control", control))
    notes.append(_describe_background(fit, solution))
    if not fit.converged:
        return Layout("FIT FAILED", [], [], [*problems, *notes])
    rows = [
        [name, str(value), *([f"± {replicas.errors[name]:.3g}"] if replicas else [])]
        for name, value in fit.parameters.items()
    ]
    if len(fit.signals) > 1:
        notes[:0] = [
            f"Yield of {name}: {value}."
            for name, value in zip(signal_names(fit.signals), fit.yields, strict=True)
        ]
    significance = _significance(fit)
    notes.insert(
        0,
        "Significance: "
        f"{'no fit without signal was found' if significance is None else significance}.",
    )
    notes += [f"WARNING: {problem}" for problem in (*problems, *fit.diagnostics().failed)]
    header = ["parameter", "value", *(["bootstrap error"] if replicas else [])]
    return Layout(
        f"Signal yield: {Measured(fit.signal_yield, fit.signal_yield_error)}", header, rows, notes
    )


def as_dict(
    fit: SemiparamFit, solution: Solution, problems: Sequence[str], replicas: BootstrapResult | None
) -> dict[str, Any]:
    """The content of a result file."""

    def pair(measured: Measured) -> dict[str, float | None]:
        return {"value": json_number(measured.value), "error": json_number(measured.error)}

    space, control, significance = (
        solution.translation.space,
        solution.control(len(fit.signals)),
        _significance(fit),
    )
    estimate = getattr(fit.background, "_estimate", None)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "method": _method(solution),
        "converged": fit.converged,
        "valid": fit.valid,
        "problems": list(problems),
        "signal_yield": json_number(fit.signal_yield),
        "signal_yield_error": json_number(fit.signal_yield_error),
        "yields": dict(zip(signal_names(fit.signals), map(pair, fit.yields), strict=True)),
        "parameters": {name: pair(value) for name, value in fit.parameters.items()},
        "significance": None if significance is None else significance.to_dict(),
        "diagnostics": fit.diagnostics().to_dict() if fit.converged else None,
        "bootstrap": replicas and replicas.to_dict(),
        "range": {
            name: [json_number(limit) for limit in limits]
            for name, limits in zip(space.obs, box_of(space), strict=True)
        },
        "data": _counts(solution.data),
        "control": control and _counts(control),
        "bandwidth": estimate and list(estimate.bandwidths),
        "windows": [list(window) for window in getattr(fit.background, "windows", ())],
    }
