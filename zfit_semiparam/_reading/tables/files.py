"""A file's content, whatever compresses and encodes it."""

from __future__ import annotations

import bz2
import codecs
import contextlib
import io
import lzma
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from typing import Any

from ..._exceptions import SemiparamError

CODE_PAGE = "cp1252"  # for text that is not UTF-8; digits are the same in every code page
_LONGEST_WHOLE_FILE = 2**27  # bytes; a spectrum of a million bins takes less
_ARROW_CODECS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\x04\x22\x4d\x18": "lz4"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SPREADSHEET = "it is a spreadsheet; save the sheet as CSV."


def is_url(text: str) -> bool:
    """Whether a file is remote."""
    return "://" in text


@contextlib.contextmanager
def open_bytes(file: str) -> Iterator[tuple[Any, Any]]:
    """Open a path or a URL; yield its decompressed content and the stored file behind it."""
    with contextlib.ExitStack() as stack:
        if is_url(file):
            import fsspec

            with fsspec.open(file, "rb") as remote:
                stored: Any = stack.enter_context(copied(remote))
        else:
            stored = stack.enter_context(open(file, "rb"))
        yield stack.enter_context(_decompressed(stored)), stored


@contextlib.contextmanager
def copied(stream: Any) -> Iterator[Any]:
    """Copy a stream into a temporary file, in which one can seek."""
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy, 2**22)
        copy.seek(0)
        yield copy


def _decompressed(stored: Any) -> Any:
    start = stored.read(8)
    stored.seek(0)
    for magic, codec in _ARROW_CODECS.items():
        if start.startswith(magic):
            import pyarrow as pa

            return pa.CompressedInputStream(stored, codec)
    if start.startswith(b"BZh") and start[4:] == b"1AY&":
        return bz2.open(stored)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(stored)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise SemiparamError(_SPREADSHEET)
    if not start.startswith(b"PK\x03\x04"):
        return contextlib.nullcontext(stored)
    archive = zipfile.ZipFile(stored)
    names = [name for name in archive.namelist() if name[-1] != "/" and "__MACOSX" not in name]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise SemiparamError(_SPREADSHEET)
    if len(names) != 1:
        raise SemiparamError(f"the archive holds {names[:10]}; unpack it and name the table.")
    return archive.open(names[0])


def pieces(file: str, encoding: str | None, size: int) -> Iterator[tuple[bytes, float]]:
    """Yield the text in pieces, each with the fraction of the file that is done.

    The text is UTF-8, or as stored if nothing says what its encoding is.
    """
    with open_bytes(file) as (content, stored):
        n_stored = max(os.fstat(stored.fileno()).st_size, 1)
        piece = content.read(max(size, 4))
        if piece.startswith(codecs.BOM_UTF8):
            piece, decoder = piece[3:], None
        else:
            decoder = _decoder(piece, encoding)
        while True:
            following = content.read(size)
            if decoder:
                try:
                    piece = decoder.decode(piece, final=not following).encode()
                except UnicodeError as error:
                    raise SemiparamError(f"{error}; give the right encoding=.") from None
            yield piece, stored.tell() / n_stored
            if not (piece := following):
                return


def _decoder(start: bytes, encoding: str | None) -> codecs.IncrementalDecoder | None:
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), encoding)
    if encoding is None and b"\0" in (sample := start[:1000]):
        # Without its mark, UTF-16 shows by a zero beside each digit.
        even, odd = sample[::2].count(0), sample[1::2].count(0)
        if max(even, odd) < len(sample) / 4 or min(even, odd) > len(sample) / 20:
            raise SemiparamError("it is not ROOT, Parquet or text, or it is damaged.")
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    return None if encoding is None else codecs.getincrementaldecoder(encoding)()


def decoded(content: bytes) -> tuple[str, bool]:
    """Return the text, and whether its code page had to be guessed."""
    try:
        return content.decode(), False
    except UnicodeDecodeError:
        lines = [_decoded_line(line) for line in content.splitlines(keepends=True)]
        return "".join(lines), True


def _decoded_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode(CODE_PAGE, "replace")


def head(file: str, encoding: str | None, size: int = 2**18) -> bytes:
    """Return the whole lines among about the first ``size`` bytes."""
    with contextlib.closing(pieces(file, encoding, size)) as parts:  # type: ignore[type-var]
        content = next(parts)[0]
        if next(parts, None) is None:
            return content
    return content[: max(content.rfind(b"\n"), content.rfind(b"\r")) + 1]


def whole_text(file: str, encoding: str | None) -> str:
    """Return all the text of a file that is small enough to be a spectrum."""
    content = io.BytesIO()
    for piece, _ in pieces(file, encoding, 2**22):
        if content.write(piece) and content.tell() > _LONGEST_WHOLE_FILE:
            raise SemiparamError(
                f"it has over {_LONGEST_WHOLE_FILE >> 20} MB, too much for a spectrum; to read "
                "events, name the observable."
            )
    return io.StringIO(decoded(content.getvalue())[0], newline=None).read()
