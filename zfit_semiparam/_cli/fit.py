"""``zfit-semiparam fit``."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._background.bridge import expected_in_windows
from .._background.windows import checked_windows
from .._exceptions import SemiparamError, require_count
from .._inference.procedure import solve
from .._report.result import SemiparamFit
from .._shapes.options import Options
from .._tables import json_number
from .._toys.repeat import one_thread
from .channels import model_of_fit
from .inputs import Inputs, has_control, read_inputs
from .outputs import (
    require_events,
    require_writable,
    save_json,
    save_plot,
    save_sweights,
    use_style,
)

BLIND_FORMAT = {"format": "zfit_semiparam.blind", "format_version": 1}
_NOT_BLIND = (
    "plot",
    "pyhf",
    "hs3",
    "datacard",
    "sweights",
    "interval",
    "upper_limit",
    "significance_toys",
    "bootstrap",
    "bandwidth_scan",
    "diagnostics",
    "toys",
)


def run(arguments: argparse.Namespace) -> int:
    """Read, fit, print and save."""
    _check(arguments)
    use_style(arguments.style)
    inputs = read_inputs(arguments)
    if arguments.window not in (None, "auto"):
        checked_windows(arguments.window, (inputs.limits,))
    if arguments.sweights:
        require_events(inputs)
    if arguments.blind:
        return _predict(arguments, inputs)
    with one_thread:
        result = SemiparamFit(solve(*model_of_fit(arguments, inputs)))
    running = {"seed": arguments.seed, "workers": arguments.workers}
    if arguments.bootstrap and result.converged:
        result.bootstrap(arguments.bootstrap, **running)
    print(result)
    content = result.to_dict()
    try:
        if arguments.plot and result.converged:
            options = {"space": arguments.plot_space, "lower": arguments.panel}
            save_plot(
                arguments.plot, result.plot(labels=arguments.label, log=arguments.log, **options)
            )
        if content["significance"] is None and not result.valid:
            return 1
        if arguments.sweights:
            save_sweights(arguments.sweights, result, inputs)
        if arguments.pyhf:
            save_json(arguments.pyhf, result.to_pyhf(arguments.export_bins))
        if arguments.hs3:
            save_json(arguments.hs3, result.to_hs3(arguments.export_bins))
        if arguments.datacard:
            result.to_datacard(arguments.datacard, arguments.export_bins)
        _infer(result, arguments, running, content)
    finally:  # a late error or Ctrl-C must not cost what has been computed
        save_json(arguments.json, content)
    return 0


def _check(arguments: argparse.Namespace) -> None:
    if has_control(arguments) and arguments.window is not None:
        raise SemiparamError(
            "Give either a control sample (--control-cut, --control) or a --window, not both."
        )
    looks = arguments.search is not None or any(getattr(arguments, name) for name in _NOT_BLIND)
    if arguments.blind and (arguments.window in (None, "auto") or looks or arguments.category):
        raise SemiparamError(
            "--blind needs --window LO HI and no --category, and excludes the plot and all "
            "inference, which look inside the window."
        )
    if arguments.limit_toys and not arguments.upper_limit:
        raise SemiparamError("--limit-toys needs --upper-limit.")
    if arguments.search and len(arguments.search) != 2:
        raise SemiparamError("--search takes two values, LO HI, or none.")
    if arguments.export_bins is not None:
        require_count("--export-bins", arguments.export_bins, 1)
        if not (arguments.pyhf or arguments.hs3 or arguments.datacard):
            raise SemiparamError("--export-bins needs --pyhf, --hs3 or --datacard.")
    files = arguments.plot, arguments.json, arguments.pyhf, arguments.hs3
    require_writable(*files, folder=arguments.datacard, sweights=arguments.sweights)


def _predict(arguments: argparse.Namespace, inputs: Inputs) -> int:
    window = arguments.window
    options = Options(window=window, bandwidth=arguments.bandwidth)
    recipe = options.recipe(inputs.space.box, has_control=False)
    expected = expected_in_windows(inputs.data[""], recipe)
    print(f"Expected background in {tuple(window)}: {expected} events")
    save_json(
        arguments.json,
        {**BLIND_FORMAT, "window": window, "expected_background": expected._asdict()},
    )
    return 0


def _infer(
    result: Any, arguments: argparse.Namespace, running: dict[str, Any], content: dict[str, Any]
) -> None:
    """Print each further result that was asked for, and add it to ``content``."""
    if arguments.interval:
        lower, upper = result.interval(arguments.interval)
        print(f"{100 * arguments.interval:g}% interval: {lower:.5g} to {upper:.5g} events")
        content["interval"] = {
            "cl": arguments.interval,
            "lower": json_number(lower),
            "upper": json_number(upper),
        }
    if arguments.upper_limit:
        cl, toys = arguments.upper_limit, arguments.limit_toys
        limit = result.upper_limit(cl, toys=toys, **(running if toys else {}))
        print(f"{100 * cl:g}% CLs upper limit: {limit:.5g} events{', from toys' * bool(toys)}")
        content["upper_limit"] = {"cl": cl, "value": json_number(limit), "toys": toys}
        expected = result.expected_limits(cl).tolist()
        content["upper_limit"]["expected"] = list(map(json_number, expected))
        print("Expected, from -2σ to +2σ:", ", ".join(f"{limit:.4g}" for limit in expected))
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
        print_and_save(
            "bandwidth_scan", result.bandwidth_scan(seed=arguments.seed), arguments.plot, content
        )
    if arguments.toys:
        print_and_save("toys", result.toys(arguments.toys, **running), arguments.plot, content)


def print_and_save(name: str, report: Any, plot: str | None, content: dict[str, Any]) -> None:
    """Show a further report, add it to ``content``, and save its plot beside the main one."""
    print(f"\n{report}")
    content[name] = report.to_dict()
    if plot:
        save_plot(Path(plot).with_stem(f"{Path(plot).stem}_{name}"), report.plot())
