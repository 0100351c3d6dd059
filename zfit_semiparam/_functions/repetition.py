"""A hint to functions from outside that they are being called for repetition after repetition.

One that speeds itself up after many calls must then do so at once: its rounding would otherwise
depend on how the repetitions are shared out.
"""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterator

IS_REPEATING = contextvars.ContextVar("is_repeating", default=False)


@contextlib.contextmanager
def repeating() -> Iterator[None]:
    """Give the hint."""
    token = IS_REPEATING.set(True)
    try:
        yield
    finally:
        IS_REPEATING.reset(token)
