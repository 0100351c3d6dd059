"""The folder into which an export writes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from .._exceptions import SemiparamError


def checked_folder(folder: Any) -> Path:
    """The path of a folder that exists or could be made."""
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise SemiparamError(f"Give the path of a folder to write to, not {folder!r}.")
    path = Path(folder).expanduser()
    nearest = next(
        ancestor for ancestor in (path, *path.absolute().parents) if os.path.lexists(ancestor)
    )
    if not nearest.is_dir():
        raise SemiparamError(f"Cannot write into the folder {path}: {nearest} is a file.")
    return path
