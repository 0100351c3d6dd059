"""A fit as a HistFactory workspace."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._inference.solution import Solution


def workspace_of(
    solution: Solution, poi_name: str, problems: Sequence[str], bins: Any
) -> dict[str, Any]:
    """The workspace, as pyhf takes it."""
    raise NotImplementedError
