"""The largest sizes that are taken on, each far above what an analysis brings."""

from __future__ import annotations

from ._exceptions import SemiparamError

LIMITS = {
    "bins": 1_000_000,
    "channels": 500,
    "fits in bins": 1_000_000,
    "scan positions": 10_000,
    "toys": 10_000_000,
}


def require_size(what: str, count: int, advice: str = "") -> None:
    """Refuse at once what would otherwise run out of memory or never end."""
    if count > LIMITS[what]:
        problem = f"{count:,} {what} are too many; the limit is {LIMITS[what]:,}."
        raise SemiparamError(f"{problem} {advice}".strip())
