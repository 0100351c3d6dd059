"""What the package raises and warns of."""

from __future__ import annotations

import contextlib
import contextvars
import inspect
import numbers
import warnings
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_SILENT = contextvars.ContextVar("silent", default=False)


class SemiparamError(ValueError):
    """Base of every error about input that this package raises.

    Examples
    --------
    >>> import zfit_semiparam as sp
    >>> try:
    ...     sp.Logit(1, 0)
    ... except sp.SemiparamError as error:
    ...     print(error)
    Logit needs finite limits with lower < upper, not Logit(lower=1, upper=0).
    """


class SemiparamWarning(UserWarning):
    """Base of every warning that this package gives.

    Examples
    --------
    >>> import warnings, zfit, zfit_semiparam as sp
    >>> obs = zfit.Space("m", 0, 20)
    >>> with warnings.catch_warnings(action="error", category=sp.SemiparamWarning):
    ...     sp.TransformedKDE([*range(1, 20), None], obs=obs)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    zfit_semiparam._exceptions.SemiparamWarning: Left out 1 event(s) of the control sample ...
    """


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    if _SILENT.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(
        (_PACKAGE, contextlib.__file__)
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SemiparamWarning, stacklevel=level)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drop warnings about resampled or simulated input; unlike a filter, this is thread-safe."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def require_count(name: str, value: object, minimum: int) -> int:
    """Return ``value`` as an integer of at least ``minimum``; 1e5 counts as one."""
    if not isinstance(value, numbers.Real) or float(value) % 1 != 0 or float(value) < minimum:
        raise SemiparamError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(float(value))


def require_confidence_level(cl: float) -> None:
    """Refuse levels outside (0, 1), such as 95 for 0.95."""
    if not 0 < cl < 1:
        raise SemiparamError(f"The confidence level must lie between 0 and 1, not {cl!r}.")
