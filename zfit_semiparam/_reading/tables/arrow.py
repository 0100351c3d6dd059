"""pyarrow's arrays as plain columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ..columns import BranchArray


def numbers_of(array: Any) -> BranchArray:
    """Convert a flat array of numbers or truth values."""
    if pa.types.is_null(array.type) or pa.types.is_decimal(array.type):
        array = array.cast(pa.float64())
    if not array.null_count:
        return BranchArray(array.to_numpy(zero_copy_only=False))
    missing = array.is_null().to_numpy(zero_copy_only=False)
    filled = array.fill_null(pa.scalar(0).cast(array.type))
    return BranchArray(filled.to_numpy(zero_copy_only=False), (), missing)


def texts_of(array: Any, convert: Callable[[Any], str] = str) -> BranchArray:
    """Convert a flat array of texts; ``convert`` sees each distinct one once."""
    coded = array.dictionary_encode()
    words = np.array([*map(convert, coded.dictionary.to_pylist()), ""])
    codes = numbers_of(coded.indices)
    places = codes.values if codes.missing is None else np.where(codes.missing, -1, codes.values)
    return BranchArray(words[places], (), codes.missing)
