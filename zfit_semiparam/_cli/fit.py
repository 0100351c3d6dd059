"""``zfit-semiparam fit``."""

from __future__ import annotations

import argparse
import json
import os
import tempfile
from pathlib import Path
from typing import Any

from .._background.windows import checked_windows
from .._cells.sample import Sample
from .._exceptions import SemiparamError, warn
from .._reading.arrays import to_data
from .._reading.root import read_sample
from .signals import build_signal, starting_values

BLIND_FORMAT = {"format": "zfit_semiparam.blind", "format_version": 1}
_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_NOT_BLIND = (
    "plot",
    "interval",
    "upper_limit",
    "significance_toys",
    "bootstrap",
    "bandwidth_scan",
    "diagnostics",
    "toys",
)


def run(arguments: argparse.Namespace) -> int:
    """Read, fit, print and save. Whatever can be checked without zfit is checked first."""
    _check(arguments)
    starts = {} if arguments.blind else starting_values(arguments)
    data = _read(arguments, arguments.source, arguments.cut, arguments.weights, arguments.friend)
    control = None
    if arguments.window is None:
        control = _read(
            arguments,
            arguments.control or arguments.source,
            arguments.control_cut,
            arguments.control_weights,
            arguments.control_friend or (None if arguments.control else arguments.friend),
        )
        if data.points.shape == control.points.shape and (data.points == control.points).all():
            warn(
                "The control holds the very events of the data, so any signal counts as background."
            )

    obs = _import_zfit_quietly().Space(arguments.branch, *arguments.range)
    from .. import expected_background, fit

    if arguments.blind:
        expected = expected_background(
            to_data(data, obs), arguments.window, bandwidth=arguments.bandwidth
        )
        print(f"Expected background in {tuple(arguments.window)}: {expected} events")
        _save(
            arguments.json,
            {**BLIND_FORMAT, "window": arguments.window, "expected_background": expected._asdict()},
        )
        return 0
    result = fit(
        to_data(data, obs),
        build_signal(arguments.signal, starts, obs),
        control and to_data(control, obs),
        **{
            name: getattr(arguments, name)
            for name in ("method", "window", "bandwidth", "adaptive", "tails", "transfer")
        },
    )
    if not result.converged:
        print(result)
        _save(arguments.json, result.to_dict())
        return 1
    running = {"seed": arguments.seed, "workers": arguments.workers}
    if arguments.bootstrap:
        result.bootstrap(arguments.bootstrap, **running)
    print(result)
    content = result.to_dict()
    try:
        if arguments.plot:
            result.plot(
                space=arguments.plot_space, labels=arguments.label, log=arguments.log
            ).savefig(arguments.plot, dpi=150)
        _infer(result, arguments, running, content)
    finally:  # a late error or Ctrl-C must not cost what has been computed
        _save(arguments.json, content)
    return 0


def _check(arguments: argparse.Namespace) -> None:
    lower, upper = arguments.range
    if not lower < upper:
        raise SemiparamError(f"--range needs LO < HI, not {lower:g} {upper:g}.")
    has_control = any(option is not None for option in (arguments.control, arguments.control_cut))
    if has_control == (arguments.window is not None) or (
        (arguments.control_weights or arguments.control_friend) and not has_control
    ):
        raise SemiparamError(
            "Give either a control sample (--control-cut, --control) or a --window."
        )
    if arguments.window is not None:
        checked_windows(arguments.window, ((lower, upper),))
    looks = arguments.search is not None or any(getattr(arguments, name) for name in _NOT_BLIND)
    if arguments.blind and (arguments.window is None or looks):
        raise SemiparamError(
            "--blind needs --window, and excludes the plot and all inference, which look inside it."
        )
    if arguments.search and len(arguments.search) != 2:
        raise SemiparamError("--search takes two values, LO HI, or none.")
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise SemiparamError(
            f"--plot must end in one of {', '.join(_PLOT_SUFFIXES)}, not {arguments.plot!r}."
        )
    for path in map(Path, filter(None, (arguments.plot, arguments.json))):
        if path.is_dir() or not path.parent.is_dir() or path.suffix == ".root":
            raise SemiparamError(
                f"Cannot write {path}: its folder does not exist, or it is a folder or a ROOT file."
            )


def _read(
    arguments: argparse.Namespace,
    source: list[str],
    cut: str | None,
    weights: str | None,
    friends: list[str] | None,
) -> Sample:
    return read_sample(
        source, [arguments.branch], (tuple(arguments.range),), cut, weights, friends=friends
    )


def _import_zfit_quietly() -> Any:
    """TensorFlow greets from C++, before any setting can reach it, so stderr itself is diverted."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")
    stderr = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            import zfit

            zfit.z.constant(0.0)  # the search for a GPU waits for the first tensor
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
    return zfit


def _infer(
    result: Any, arguments: argparse.Namespace, running: dict[str, Any], content: dict[str, Any]
) -> None:
    """Print each further result that was asked for, and add it to ``content``."""
    if arguments.interval:
        lower, upper = result.interval(arguments.interval)
        print(f"{100 * arguments.interval:g}% interval: {lower:.5g} to {upper:.5g} events")
        content["interval"] = {"cl": arguments.interval, "lower": lower, "upper": upper}
    if arguments.upper_limit:
        limit = result.upper_limit(arguments.upper_limit)
        print(f"{100 * arguments.upper_limit:g}% CLs upper limit: {limit:.5g} events")
        content["upper_limit"] = {"cl": arguments.upper_limit, "value": limit}
    if arguments.significance_toys or arguments.search is not None:
        search = False if arguments.search is None else arguments.search or True
        significance = result.significance(
            toys=arguments.significance_toys, search=search, **running
        )
        print(f"Significance from toys: {significance}")
        content["toy_significance"] = significance.to_dict()
    if arguments.diagnostics:
        print(f"\n{result.diagnostics()}")
    if arguments.bandwidth_scan:
        _report(
            "bandwidth_scan", result.bandwidth_scan(seed=arguments.seed), arguments.plot, content
        )
    if arguments.toys:
        _report("toys", result.toys(arguments.toys, **running), arguments.plot, content)


def _report(name: str, report: Any, plot: str | None, content: dict[str, Any]) -> None:
    print(f"\n{report}")
    content[name] = report.to_dict()
    if plot:
        report.plot().savefig(Path(plot).with_stem(f"{Path(plot).stem}_{name}"), dpi=150)


def _save(path: str | None, content: dict[str, Any]) -> None:
    if path:
        Path(path).write_text(
            json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8"
        )
