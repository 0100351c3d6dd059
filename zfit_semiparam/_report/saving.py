"""Results as JSON files that hold no code: `save` and `load`."""

from __future__ import annotations

import hashlib
import importlib
import json
import os
from typing import Any

from .. import __version__
from .._exceptions import SemiparamError
from .files import checked_path, write_whole

FORMAT = "zfit_semiparam.saved"
FORMAT_VERSION = 1

# For each kind of result, the function that makes it of a file's content. A file only picks a kind.
_READERS = {
    "zfit_semiparam.fit": "zfit_semiparam._report.result:from_saved",
    "zfit_semiparam.scan": "zfit_semiparam._report.scan:from_saved",
    "zfit_semiparam.bins": "zfit_semiparam._binned.saving:from_saved",
}
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()


def save(path: Any, kind: str, content: Any) -> None:
    """Write the plain values of a result. Only an earlier saved result is replaced."""
    target = checked_path(path)
    if os.path.isfile(target) and not _OPENING.startswith(_read(target, len(_OPENING))):
        raise SemiparamError(
            f"{path} exists and is not a saved result; delete it or choose another name."
        )
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "kind": kind,
        "sha256": _checksum(content),
        "content": content,
    }
    write_whole(target, json.dumps(document, allow_nan=False).encode() + b"\n")


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that its ``save`` method wrote, in this release or an earlier one.

    The result prints, plots and gives its numbers, and needs no TensorFlow. The file holds neither
    the model nor the events, so a call that would need them again says so.

    Examples
    --------
    >>> import tempfile, numpy as np, zfit, zfit_semiparam as sp
    >>> data = np.random.default_rng(1).random(1000)
    >>> fit = sp.fit(data, zfit.pdf.Gauss(0.5, 0.02, zfit.Space("m", 0, 1)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/fit.json")
    ...     reopened = sp.load(f"{folder}/fit.json")
    >>> reopened.poi == fit.poi, reopened.upper_limit() == fit.upper_limit()
    (True, True)
    """
    document = _document(path)
    version, kind = document.get("format_version"), document.get("kind")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise SemiparamError(
            f"{path} has format version {version}, which is newer than this release reads "
            f"({FORMAT_VERSION}); upgrade zfit_semiparam to load it."
        )
    if version != FORMAT_VERSION or document.get("sha256") != _checksum(document.get("content")):
        raise SemiparamError(f"{path} is damaged: it has changed since it was saved.")
    if not isinstance(kind, str) or kind not in _READERS:
        raise SemiparamError(
            f"{path} holds an unknown kind of result, {kind!r}. It is damaged, or needs a newer "
            "zfit_semiparam."
        )
    module, _, function = _READERS[kind].partition(":")
    reader = getattr(importlib.import_module(module), function)
    try:
        return reader(document["content"])
    except (ValueError, LookupError, TypeError, AttributeError, EOFError) as error:
        raise SemiparamError(f"{path} is damaged ({error!r}).") from error


def _document(path: Any) -> dict[str, Any]:
    text = _read(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if isinstance(document, dict) and document.get("format") == FORMAT:
        return document
    if _OPENING.startswith(text[: len(_OPENING)]):
        raise SemiparamError(f"{path} is damaged: it is cut off, or not valid JSON.")
    raise SemiparamError(
        f"{path} was not written by a result's save(), or is damaged. A study opens with "
        "load_toys, and what to_dict() or --json gave with any JSON reader."
    )


def _read(path: Any, size: int = -1) -> bytes:
    try:
        with checked_path(path).open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise SemiparamError(f"Cannot read {path}: {error.strerror or error}.") from None


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
