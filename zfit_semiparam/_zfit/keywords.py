"""Functions that pass keywords on, with a signature that shows them and a check of their names."""

from __future__ import annotations

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from .._exceptions import SemiparamError

_Function = TypeVar("_Function", bound=Callable[..., Any])


class UnknownOptionError(SemiparamError, TypeError):
    """A keyword that the function does not take."""


def passes_keywords_to(target: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Give a function, in place of its ``**keywords``, those that ``target`` takes."""

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        declared = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        passed = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for name, parameter in inspect.signature(target).parameters.items()
            if name not in signature.parameters
        ]
        names = [parameter.name for parameter in (*declared, *passed) if parameter.name != "self"]

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            if unknown := [keyword for keyword in keywords if keyword not in names]:
                (nearest,) = difflib.get_close_matches(unknown[0], names, 1, 0.0)
                raise UnknownOptionError(
                    f"{function.__qualname__.removesuffix('.__init__')} has no option "
                    f"{unknown[0]!r}. The nearest is {nearest!r}."
                )
            return function(*arguments, **keywords)

        checked.__signature__ = signature.replace(parameters=[*declared, *passed])  # type: ignore[attr-defined]
        return cast(_Function, checked)

    return decorate
