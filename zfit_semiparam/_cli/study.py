"""``zfit-semiparam study``."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import json
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tabulate import tabulate

from .._exceptions import SemiparamError
from .._plots.studies import plot_cases
from .._toys.cases import CASES
from .._toys.paper import FULL, QUICK, run_paper_study

SUMMARY_FORMAT = {"format": "zfit_semiparam.paper_study", "format_version": 1}

Row = dict[str, Any]


def run(arguments: argparse.Namespace) -> int:
    """Run or resume the study, and write its table, figures and statistics."""
    folder, plan = Path(arguments.output), QUICK if arguments.quick else FULL
    signals = tuple(sorted(set(arguments.signals or plan.signals)))
    plan = dataclasses.replace(
        plan, null_toys=arguments.null_toys or plan.null_toys, signals=signals
    )
    with _client(arguments.scheduler) as client:
        rows = run_paper_study(
            plan,
            sorted(set(arguments.cases)),
            folder / "toys",
            seed=arguments.seed,
            workers=arguments.workers,
            executor=client,
        )
    (folder / "summary.json").write_text(
        json.dumps({**SUMMARY_FORMAT, "rows": rows}, indent=1) + "\n", encoding="utf-8"
    )
    null, signal = (
        [row for row in rows if not row["n_signal"]],
        [row for row in rows if row["n_signal"]],
    )
    size = "signal events among 1,000"
    for name, chosen, x, labels, ideal in (
        (
            "false_positive_rate",
            null,
            "tau",
            ("τ: control events per data event", "false positives at a nominal 1% [%]"),
            1,
        ),
        ("power", signal, "n_signal", (size, "power of the 1% test [%]"), None),
        ("bias", signal, "n_signal", (size, "mean estimate − truth [events]"), 0),
        ("coverage", signal, "n_signal", (size, "coverage of yield ± error [%]"), 68.27),
    ):
        plot_cases(chosen, x, name, labels, ideal).savefig(folder / f"{name}.png", dpi=90)
    table = f"{_table(rows)}\n\n{_parametrisations(sorted(set(arguments.cases)))}"
    (folder / "table.md").write_text(table + "\n", encoding="utf-8")
    print(f"{table}\n\nThe figures and every statistic are in {folder}.")
    return 0


def _client(scheduler: str | None) -> Any:
    if scheduler is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise SemiparamError(
            "--scheduler needs Dask: install this package with its 'dask' extra."
        ) from None
    return Client(scheduler)


def _parametrisations(cases: Sequence[int]) -> str:
    lines = [[case, CASES[case].exact.description, CASES[case].false.description] for case in cases]
    return tabulate(lines, ["case", "exact", "false"], tablefmt="github")


def _table(rows: Sequence[Row]) -> str:
    """Tabulate each case and method; ranges run over the numbers of signal events."""
    taus = [f"{tau:g}" for tau in sorted({row["tau"] for row in rows})]
    middle = statistics.median_high({row["n_signal"] for row in rows} - {0})
    lines = []
    for case, method in dict.fromkeys((row["case"], row["method"]) for row in rows):
        of_method = [row for row in rows if (row["case"], row["method"]) == (case, method)]
        signal = {row["n_signal"]: row for row in of_method if row["n_signal"]}
        rates = dict.fromkeys(
            (row["seed"], f"{100 * row['false_positive_rate'][0]:.2f}")
            for row in of_method
            if not row["n_signal"]
        )
        bias, coverage = (
            [row[name][0] for row in signal.values()] for name in ("bias", "coverage")
        )
        lines.append(
            [
                case,
                method,
                " / ".join(rate for _, rate in rates),
                f"{100 * signal[middle]['power'][0]:.0f}",
                f"{min(bias):+.1f} to {max(bias):+.1f}",
                f"{100 * min(coverage):.0f}–{100 * max(coverage):.0f}",
                sum({row["seed"]: row["n_failed"] for row in of_method}.values()),
            ]
        )
    header = [
        "case",
        "method",
        f"false positives % (τ = {' / '.join(taus)})",
        f"power % ({middle:g} events)",
        "bias (events)",
        "coverage %",
        "failed",
    ]
    return tabulate(lines, header, tablefmt="github", disable_numparse=True)
