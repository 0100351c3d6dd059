"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from .._exceptions import SemiparamError


def checked_path(path: Any) -> Path:
    """Return the path of a file, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise SemiparamError(f"Give the path of a file, not {path!r}.")
    return Path(path).expanduser()


def write_whole(path: Any, content: bytes) -> None:
    """Write a file, so that any failure leaves the earlier one as it was. Links are followed."""
    target = Path(os.path.realpath(checked_path(path)))
    draft = target.parent / f".{secrets.token_hex(6)}.part"
    try:
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise SemiparamError(f"Cannot write {path}: it is read-only, or not a plain file.")
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise SemiparamError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
