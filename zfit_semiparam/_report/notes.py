"""A fit's warnings, short enough for its figure."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .._inference.diagnostics import diagnose
from .._inference.solution import Solution
from .._inference.validity import failed_assumptions


def notes_for(
    solution: Solution, problems: Sequence[str], panels: Sequence[str]
) -> list[list[str]]:
    """For each panel, given its channel's name, the gist of the warnings that concern it."""
    messages = [*problems, *(finding.message for finding in diagnose(solution).failed)]
    names = [fitted.channel.name for fitted in solution.channels]
    heading = ["FIT NOT VALID"] if failed_assumptions(solution) else []
    notes = []
    for panel in panels:
        others = tuple(f"{name}: " for name in names if name != panel and panel in names)
        own = [m.removeprefix(f"{panel}: ") for m in messages if not m.startswith(others)]
        notes.append([*heading, *dict.fromkeys(map(_gist, own))])
    return notes


def _gist(message: str) -> str:
    """What is wrong, without the advice."""
    return re.split(r"\.\s+(?=[A-Z])|;\s", message)[0].rstrip(".") + "."
