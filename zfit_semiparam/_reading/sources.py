"""From what the user calls a source to open trees and histograms."""

from __future__ import annotations

import contextlib
import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import uproot

from .._exceptions import SemiparamError, warn
from .names import closest

_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")
_HISTOGRAM_CLASS = re.compile(r"TH[123][CSILFD]")
# Uproot's rule, which it does not export: an object follows ".root:" or ".root.1:".
_URL_AND_OBJECT = re.compile(r"(.+\.root(?:\.[0-9]+)?):(.*)", re.IGNORECASE)


class _FileError(SemiparamError):
    """An error that already names its file."""


@dataclass(frozen=True)
class TreeSource:
    """A file, by its path or URL or already open, and the tree in it if one is named."""

    file: Any
    tree: str | None = None
    alias: str | None = None
    """What expressions call a friend, if not by its tree's name."""

    @property
    def label(self) -> str:
        """The file's name, for messages."""
        return self.file if isinstance(self.file, str) else str(self.file.file.file_path)

    def neighbour(self, tree: str) -> TreeSource:
        """Another tree in the same file."""
        is_tree = hasattr(self.file, "num_entries")
        return TreeSource(self.file.file.root_directory if is_tree else self.file, tree)

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Whatever goes wrong inside becomes an error that names the file."""
        try:
            yield
        except (_FileError, MemoryError, Warning):
            raise
        except SemiparamError as error:
            raise _FileError(f"{self.label}: {error}") from None
        except Exception as error:  # uproot, its decompressors and transports raise many kinds
            reason = " ".join(str(error).split())[:200]
            cause = "it is not a ROOT file, or is truncated or damaged"
            if isinstance(error, ImportError):
                cause = "a package that it needs is not installed"
            elif _is_url(self.label):
                cause = f"it is missing, the connection failed, or {cause}"
            raise _FileError(
                f"{self.label} cannot be read: {cause} ({type(error).__name__}: {reason})."
            ) from error

    @contextlib.contextmanager
    def open_file(self, *, with_index: bool = False) -> Iterator[Any]:
        """The file's directory, or the object that was given open."""
        with self.named_in_errors(), contextlib.ExitStack() as stack:
            if not isinstance(self.file, str):
                yield self.file
                return
            # A dict or a file object, since uproot would split a text at a colon.
            remote = _is_url(self.file)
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
        """The tree; ``with_index`` also loads its ``fTreeIndex``."""
        with self.open_file(with_index=with_index) as opened:
            yield opened if hasattr(opened, "num_entries") else _find_tree(opened, self.tree)


def resolve(source: Any) -> list[TreeSource]:
    """Every tree that a path, a glob, an open uproot object or a list stands for, once each."""
    entries = list(source) if isinstance(source, list | tuple) else [source]
    if not entries:
        raise SemiparamError("The list of files is empty.")
    trees = [tree for entry in entries for tree in _expand(entry)]
    if len(trees) == 1:
        return trees
    found: dict[Any, list[TreeSource]] = {}
    distinct = []
    for tree in trees:
        alike = found.setdefault(_fingerprint(tree), [])
        if any(not _are_copies(tree.label, other.label) for other in alike):
            warn(f"{tree.label} is given more than once; it is read once.")
        else:
            alike.append(tree)
            distinct.append(tree)
    return distinct


def is_tree_name(source: Any) -> bool:
    """Whether ``source`` is a name such as ``dir/tree`` rather than a file."""
    return (
        isinstance(source, str)
        and re.fullmatch(r"[\w/ -]+(;\d+)?", source) is not None
        and not os.path.isfile(source)
    )


def read_histogram(source: str) -> Any:
    """The ``hist.Hist`` of a TH1, TH2 or TH3 named as in ``file.root:name``; None for a tree.

    If a glob matches several files, their histograms are added.
    """
    first, *others = _expand(source)
    if (total := _histogram(first)) is None:
        return None
    for place in others:
        with place.named_in_errors():
            if (other := _histogram(place)) is None:
                raise SemiparamError(f"{place.tree!r} is a tree, but a histogram in {first.label}.")
            if other.axes != total.axes:
                raise SemiparamError(f"{place.tree!r} has other bins than in {first.label}.")
        total += other
    return total


def _histogram(place: TreeSource) -> Any:
    if place.tree is None:
        return None
    with place.open_file() as directory:
        if place.tree not in directory:
            raise SemiparamError(
                f"there is no tree or histogram {place.tree!r}; the closest are "
                f"{closest(place.tree, directory.keys(cycle=False))}."
            )
        if (kind := directory.classname_of(place.tree)) in _TREE_CLASSES:
            return None
        if not _HISTOGRAM_CLASS.fullmatch(kind):
            raise SemiparamError(f"{place.tree!r} is a {kind}, not a tree or a TH1, TH2 or TH3.")
        return _addable(directory[place.tree])


def _addable(stored: Any) -> Any:
    """A ``hist.Hist`` whose sums do not depend on titles, or on whether ROOT kept variances."""
    import hist  # slow to import, and seldom needed

    axes = [
        axis if axis.traits.discrete else hist.axis.Variable(axis.edges)
        for axis in stored.to_hist().axes
    ]
    histogram = hist.Hist(*axes, storage=hist.storage.Weight())
    histogram.view().value, histogram.view().variance = stored.values(), stored.variances()
    return histogram


def _is_url(text: str) -> bool:
    return "://" in text


def _fingerprint(source: TreeSource) -> tuple[Any, ...]:
    """What is the same for a tree however its file and its name are spelt."""
    with source.open() as tree:
        return tree.file.uuid, tree.file.fEND, tree.object_path


def _are_copies(first: str, second: str) -> bool:
    """Copies of a file share its UUID, but on disk they can be told apart."""
    return os.path.isfile(first) and os.path.isfile(second) and not os.path.samefile(first, second)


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
    if name.partition(";")[0] not in trees or name not in directory:
        raise SemiparamError(f"there is no tree {name!r}; the closest are {closest(name, trees)}.")
    return directory[name]


def _object_name(text: str) -> str | None:
    return "/".join(filter(None, text.strip().split("/"))) or None


def _split_url(url: str) -> TreeSource:
    """In a chain such as ``simplecache::https://...``, any link may name the object."""
    links = url.strip().split("::")
    for place in reversed(range(len(links))):
        if match := _URL_AND_OBJECT.fullmatch(links[place]):
            links[place] = match[1]
            return TreeSource("::".join(links), _object_name(match[2]))
    return TreeSource(url.strip())


def _expand(entry: Any) -> list[TreeSource]:
    if hasattr(entry, "num_entries") or hasattr(entry, "classnames"):
        return [TreeSource(entry)]
    if not isinstance(entry, str | os.PathLike):
        raise SemiparamError(
            "A source is a path, a glob, an open uproot file or tree, or a list of these, not "
            f"{entry!r}."
        )
    text = os.path.expanduser(os.fspath(entry).removeprefix("file://"))
    if _is_url(text):
        return [_split_url(text)]
    head, colon, tail = text.rpartition(":")
    # A colon may belong to the path, so the file system decides.
    for pattern, tree in [(text, None), *([(head, _object_name(tail))] if colon else [])]:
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
