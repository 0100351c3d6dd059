"""A result made again of what its `to_dict` gave, which is what `save` writes."""

from __future__ import annotations

from typing import Any

import numpy as np

from .binning import BinAxis, Binning
from .record import BinsRecord
from .result import BinsResult


def from_saved(content: dict[str, Any]) -> BinsResult:
    """Return the result that was saved, without the fits of its bins."""
    axes = tuple(
        BinAxis(axis["name"], tuple(map(float, axis["edges"])), tuple(axis["labels"]))
        for axis in content["axes"]
    )
    columns = {
        name: np.array(column, bool if isinstance(column[0], bool) else float)
        for name, column in content["columns"].items()
    }
    problems = ["\n".join(lines) for lines in content["problems"]]
    return BinsResult(BinsRecord(content["quantity"], Binning(axes), columns, problems))
