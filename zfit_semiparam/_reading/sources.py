"""From what the user calls a source to open trees."""

from __future__ import annotations

import contextlib
import glob
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import uproot

from .._exceptions import SemiparamError, warn
from .expressions import closest

_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")


@dataclass(frozen=True)
class TreeSource:
    """A file, by its path or already open, and the tree in it if one is named."""

    file: Any
    tree: str | None = None

    @property
    def label(self) -> str:
        """The file's name, for messages."""
        return self.file if isinstance(self.file, str) else str(self.file.file.file_path)

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        """The tree. Whatever goes wrong while it is in use becomes an error that names the file."""
        try:
            with contextlib.ExitStack() as stack:
                opened = self.file
                if isinstance(opened, str):
                    # A file object, since uproot would split a path at a colon.
                    target = opened if "://" in opened else stack.enter_context(open(opened, "rb"))
                    opened = stack.enter_context(
                        uproot.open(
                            {opened: None} if target is opened else target, array_cache=None
                        )
                    )
                    _require_complete(opened, self.file)
                yield opened if hasattr(opened, "num_entries") else _find_tree(opened, self.tree)
        except SemiparamError as error:
            raise SemiparamError(f"{self.label}: {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # uproot and its decompressors raise many kinds
            reason = " ".join(str(error).split())[:200]
            raise SemiparamError(
                f"{self.label} cannot be read: it is not a ROOT file, or is truncated or damaged "
                f"({type(error).__name__}: {reason})."
            ) from error


def _require_complete(directory: Any, path: str) -> None:
    if "://" not in path and (size := os.path.getsize(path)) < directory.file.fEND:
        raise SemiparamError(
            f"the file is truncated: it has {size} of {directory.file.fEND} bytes."
        )


def _find_tree(directory: Any, name: str | None) -> Any:
    """Without a cycle number uproot gives the newest cycle, which holds each event once."""
    trees = sorted(
        {
            key.rpartition(";")[0]
            for key, kind in directory.classnames().items()
            if kind in _TREE_CLASSES
        }
    )
    if name is None:
        if len(trees) != 1:
            raise SemiparamError(
                f"expected one tree but found {trees or 'none'}; name one, as in 'file.root:tree'."
            )
        return directory[trees[0]]
    if name.strip("/").partition(";")[0] not in trees or name not in directory:
        raise SemiparamError(f"there is no tree {name!r}; the closest are {closest(name, trees)}.")
    return directory[name]


def resolve(source: Any) -> list[TreeSource]:
    """Every tree that a path, a glob, an open uproot object or a list stands for, once each."""
    entries = list(source) if isinstance(source, list | tuple) else [source]
    if not entries:
        raise SemiparamError("The list of files is empty.")
    found: dict[Any, TreeSource] = {}
    for entry in entries:
        for tree in _expand(entry):
            key = (
                (os.path.realpath(tree.file), tree.tree)
                if isinstance(tree.file, str)
                else id(tree.file)
            )
            if key in found:
                warn(f"{tree.label} is given more than once; it is read once.")
            found.setdefault(key, tree)
    return list(found.values())


def _expand(entry: Any) -> list[TreeSource]:
    if hasattr(entry, "num_entries") or hasattr(entry, "classnames"):
        return [TreeSource(entry)]
    if not isinstance(entry, str | os.PathLike):
        raise SemiparamError(
            "A source is a path, a glob, an open uproot file or tree, or a list of these, not "
            f"{entry!r}."
        )
    text = os.path.expanduser(os.fspath(entry))
    head, colon, tail = text.rpartition(":")
    if "://" in text:
        return [TreeSource(head, tail) if head.endswith(".root") else TreeSource(text)]
    # A colon may belong to the path, so the file system decides.
    for pattern, tree in [(text, None), *([(head, tail.strip() or None)] if colon else [])]:
        paths = (
            [pattern]
            if os.path.isfile(pattern)
            else sorted(filter(os.path.isfile, glob.glob(pattern, recursive=True)))
        )
        if paths:
            return [TreeSource(path, tree) for path in paths]
    missing = Path(head if colon and not tail.endswith(".root") else text)
    neighbours = [path.name for path in missing.parent.glob("*.root")]
    raise SemiparamError(
        f"No file matches {str(missing)!r}; the closest ROOT files there are "
        f"{closest(missing.name, neighbours)}."
    )
