"""From what the user calls a source to its files, and to the trees in ROOT files."""

from __future__ import annotations

import contextlib
import functools
import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from .._exceptions import SemiparamError, warn
from .names import closest
from .tables.files import is_url, open_bytes
from .tables.layout import TextOptions

TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")
# Uproot's rule, which it does not export: an object follows ".root:" or ".root.1:".
_URL_AND_OBJECT = re.compile(r"(.+\.root(?:\.[0-9]+)?):(.*)", re.IGNORECASE)
_NAMED_ROOT = re.compile(r".*\.root(\.[0-9]+)?", re.IGNORECASE)
_TABLE_IN_URL = re.compile(r"[./=](csv|tsv|txt|dat|parquet|pq|ya?ml|json)(\.\w+)?($|[?&:])", re.I)


class _FileError(SemiparamError):
    """An error that already names its file."""


@dataclass(frozen=True)
class Source:
    """A file, by its path or URL or already open, and the tree in it if one is named."""

    file: Any
    tree: str | None = None
    alias: str | None = None
    """What expressions call a friend, if not by its tree's name."""
    text: TextOptions = field(default_factory=TextOptions)

    @functools.cached_property
    def kind(self) -> Literal["ROOT", "Parquet", "text"]:
        """The format, told by its first bytes, or by its name if it ends in .root or is remote."""
        if not isinstance(self.file, str) or _NAMED_ROOT.fullmatch(self.file):
            return "ROOT"
        if is_url(self.file):
            if not (suffix := _TABLE_IN_URL.search(self.file)):
                return "ROOT"
            return "Parquet" if suffix[1].lower() in ("parquet", "pq") else "text"
        with self.named_in_errors("table"), open_bytes(self.file) as (content, _):
            start = content.read(5)
        return "ROOT" if start == b"root\0" else "Parquet" if start[:4] == b"PAR1" else "text"

    @property
    def label(self) -> str:
        """The file's name, for messages."""
        return self.file if isinstance(self.file, str) else str(self.file.file.file_path)

    def other_tree(self, tree: str) -> Source:
        """Return the source of another tree in the same file."""
        is_tree = hasattr(self.file, "num_entries")
        return Source(self.file.file.root_directory if is_tree else self.file, tree)

    @contextlib.contextmanager
    def named_in_errors(self, kind: str | None = None) -> Iterator[None]:
        """Turn any exception in the block into an error that names the file."""
        try:
            yield
        except (_FileError, MemoryError, Warning):
            raise
        except SemiparamError as error:
            raise _FileError(f"{self.label}: {error}") from None
        except Exception as error:  # uproot, its decompressors and transports raise many kinds
            reason = " ".join(str(error).split())[:200]
            cause = f"it is not a {kind or self.kind} file, or is truncated or damaged"
            if isinstance(error, ImportError):
                cause = "a package that it needs is not installed"
            elif is_url(self.label):
                cause = f"it is missing, the connection failed, or {cause}"
            raise _FileError(
                f"{self.label} cannot be read: {cause} ({type(error).__name__}: {reason})."
            ) from error

    @contextlib.contextmanager
    def open_file(self, *, with_index: bool = False) -> Iterator[Any]:
        """Open the ROOT file's directory, or yield the object that was given open."""
        import uproot

        with self.named_in_errors(), contextlib.ExitStack() as stack:
            if not isinstance(self.file, str):
                yield self.file
                return
            # A dict or a file object, since uproot would split a text at a colon.
            remote = is_url(self.file)
            target = {self.file: None} if remote else stack.enter_context(open(self.file, "rb"))
            directory = stack.enter_context(
                uproot.open(
                    target,
                    array_cache=None,
                    minimal_ttree_metadata=not with_index,
                    use_threads=remote,
                )
            )
            size = directory.file.source.num_bytes if remote else os.path.getsize(self.file)
            if size is not None and size < directory.file.fEND:
                raise SemiparamError(
                    f"the file is truncated: it has {size} of {directory.file.fEND} bytes."
                )
            yield directory

    @contextlib.contextmanager
    def open(self, *, with_index: bool = False) -> Iterator[Any]:
        """Open the tree; ``with_index`` also loads its ``fTreeIndex``."""
        with self.open_file(with_index=with_index) as opened:
            yield opened if hasattr(opened, "num_entries") else _find_tree(opened, self.tree)


def distinct_sources(source: Any, text: TextOptions | None = None) -> list[Source]:
    """Return the files or trees that ``source`` stands for, each once."""
    trees = expand(source, text)
    if len(trees) == 1:
        return trees
    found: dict[Any, list[Source]] = {}
    distinct = []
    for tree in trees:
        same_tree = found.setdefault(_fingerprint(tree), [])
        if any(not _are_copies(tree.label, other.label) for other in same_tree):
            warn(f"{tree.label} is given more than once; it is read once.")
        else:
            same_tree.append(tree)
            distinct.append(tree)
    return distinct


def expand(source: Any, text: TextOptions | None = None) -> list[Source]:
    """Return the files that a path, glob, URL, uproot object or list stands for, unopened."""
    entries = list(source) if isinstance(source, list | tuple) else [source]
    if not entries:
        raise SemiparamError("The list of files is empty.")
    return [replace(file, text=text or file.text) for entry in entries for file in _expand(entry)]


def is_tree_name(source: Any) -> bool:
    """Whether ``source`` is a name such as ``dir/tree`` rather than a file."""
    return (
        isinstance(source, str)
        and re.fullmatch(r"[\w/ -]+(;\d+)?", source) is not None
        and not os.path.isfile(source)
    )


def _fingerprint(source: Source) -> tuple[Any, ...]:
    """Return a key that is the same for a tree however its file and its name are spelt."""
    if source.kind != "ROOT":
        return (source.file if is_url(source.file) else os.stat(source.file)[1:3], source.tree)
    with source.open() as tree:
        return tree.file.uuid, tree.file.fEND, tree.object_path


def _are_copies(first: str, second: str) -> bool:
    """Whether two paths are different files on disk, although they share a UUID."""
    return os.path.isfile(first) and os.path.isfile(second) and not os.path.samefile(first, second)


def _find_tree(directory: Any, name: str | None) -> Any:
    """Return the named or the only tree, in its newest cycle, which holds each event once."""
    trees = sorted(
        {
            key.rpartition(";")[0]
            for key, kind in directory.classnames().items()
            if kind in TREE_CLASSES
        }
    )
    if name is None:
        if len(trees) != 1:
            raise SemiparamError(
                f"expected one tree but found {trees or 'none'}; name one, as in 'file.root:tree'."
            )
        return directory[trees[0]]
    if name.partition(";")[0] not in trees or name not in directory:
        raise SemiparamError(f"there is no tree {name!r}; the closest are {closest(name, trees)}.")
    return directory[name]


def _object_name(text: str) -> str | None:
    return "/".join(filter(None, text.strip().split("/"))) or None


def _split_url(url: str) -> Source:
    """Split a URL from its object's name, which any link of a ``simplecache::`` chain may hold."""
    links = url.strip().split("::")
    for index in reversed(range(len(links))):
        if match := _URL_AND_OBJECT.fullmatch(links[index]):
            links[index] = match[1]
            return Source("::".join(links), _object_name(match[2]))
    return Source(url.strip())


def _expand(entry: Any) -> list[Source]:
    if hasattr(entry, "num_entries") or hasattr(entry, "classnames"):
        return [Source(entry)]
    if not isinstance(entry, str | os.PathLike):
        raise SemiparamError(
            "A source is a path, a glob, an open uproot file or tree, or a list of these, not "
            f"{entry!r}."
        )
    text = os.path.expanduser(os.fspath(entry).removeprefix("file://"))
    if is_url(text):
        return [_split_url(text)]
    if os.path.isdir(text):  # a table in parts; writers keep their own files under names like _tmp
        parts = sorted(
            glob.glob(os.path.join(glob.escape(text), "**", "*.parquet"), recursive=True)
        )
        parts = [part for part in parts if f"{os.sep}_" not in part[len(text.rstrip(os.sep)) :]]
        if not parts:
            raise SemiparamError(f"{text!r} is a folder; name its files, as in '{text}/*.root'.")
        return [*map(Source, parts)]
    head, colon, tail = text.rpartition(":")
    # A colon may belong to the path, so the file system decides.
    for pattern, tree in [(text, None), *([(head, _object_name(tail))] if colon else [])]:
        paths = (
            [pattern]
            if os.path.isfile(pattern)
            else sorted(filter(os.path.isfile, glob.glob(pattern, recursive=True)))
        )
        if paths:
            return [Source(path, tree) for path in paths]
    missing = Path(head if colon and not tail.endswith(".root") else text)
    neighbours = [path.name for path in missing.parent.glob(f"*{glob.escape(missing.suffix)}")]
    raise SemiparamError(
        f"No file matches {str(missing)!r}; the closest files there are "
        f"{closest(missing.name, neighbours)}."
    )
