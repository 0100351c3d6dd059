"""A short text that tells a model, or anything made of plain data, from any other."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._cells.bins import Bins
from .._cells.sample import Sample

_DROPPED_BITS = 28  # of a computed number's 52, so that a machine may round it differently


def digest(*things: Any) -> str:
    """Every field counts, unless it is declared with ``compare=False``; so does what is shared.

    What holds code, or many computed numbers, has a method ``fingerprint``, which gives a few to
    stand for it: among thousands, another processor would round some the other way.
    """
    hashed = hashlib.sha256()
    for piece in _pieces(things, {}, exact=False):
        hashed.update(len(piece).to_bytes(8) + piece)
    return hashed.hexdigest()[:16]


def _pieces(thing: Any, seen: dict[int, tuple[int, Any]], *, exact: bool) -> Iterator[bytes]:
    if thing is None or isinstance(thing, str | bool):
        yield repr(thing).encode()
    elif isinstance(thing, np.ndarray | np.number | int | float):
        numbers = np.array(thing, dtype=float, order="C", ndmin=1) + 0.0  # no negative zero
        bits = numbers.view(np.uint64)
        yield repr(numbers.shape).encode()
        yield (bits if exact else (bits + 2 ** (_DROPPED_BITS - 1)) >> _DROPPED_BITS).tobytes()
    elif isinstance(thing, list | tuple | Mapping):
        yield f"[{len(thing)}".encode()
        for part in thing.items() if isinstance(thing, Mapping) else thing:
            yield from _pieces(part, seen, exact=exact)
    else:
        yield getattr(thing, "__qualname__", type(thing).__qualname__).encode()
        if getattr(thing, "n_modes", 0) or getattr(thing, "recipe", None):
            # Whether two components share a shape that floats is part of the model.
            yield str(seen.setdefault(id(thing), (len(seen), thing))[0]).encode()
        yield from _pieces(_content(thing), seen, exact=isinstance(thing, Sample | Bins))


def _content(thing: Any) -> Any:
    if hasattr(thing, "fingerprint"):
        return thing.fingerprint()
    if dataclasses.is_dataclass(thing):
        return [getattr(thing, field.name) for field in dataclasses.fields(thing) if field.compare]
    return getattr(thing, "__dict__", None)  # such as a user's own transform
