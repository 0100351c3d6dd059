"""Opening an ntuple and its friends: further branches of the same entries, stored elsewhere."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from .._exceptions import SemiparamError
from .columns import Ntuple
from .sources import Source, distinct_sources, is_tree_name


def match_friends(sources: Sequence[Source], friends: Any) -> list[list[Source]]:
    """Return each source followed by its friends, which are matched file by file."""
    groups = [[source] for source in sources]
    for alias, friend in _aliased_friends(friends):
        if is_tree_name(friend) and sources[0].kind == "ROOT":
            matched = [source.other_tree(friend) for source in sources]
        elif len(matched := distinct_sources(friend, sources[0].text)) != len(sources):
            raise SemiparamError(
                f"The friend {friend!r} has {len(matched)} file(s) for the {len(sources)} of the "
                "source; they are matched in order, one to one."
            )
        for group, source in zip(groups, matched, strict=True):
            group.append(replace(source, alias=alias))
    return groups


@contextlib.contextmanager
def open_ntuple(source: Source, *, with_index: bool = False) -> Iterator[Ntuple]:
    """Open the events of a source with the reader of its format."""
    if source.kind == "ROOT":
        from .trees import RootTree

        with source.open(with_index=with_index) as tree:
            yield RootTree(source.label, tree)
        return
    with source.named_in_errors():
        if source.tree is not None:
            raise SemiparamError(f"it is not a ROOT file, so it has no tree {source.tree!r}.")
        if source.kind == "text":
            from .tables.delimited import DelimitedTable

            yield DelimitedTable(source.file, source.text)
        else:
            from .tables.parquet import open_parquet

            with open_parquet(source.file) as table:
                yield table


@contextlib.contextmanager
def open_with_friends(group: Sequence[Source]) -> Iterator[list[tuple[Source, Ntuple]]]:
    """Open a source and its friends, and check that their entries correspond."""
    with contextlib.ExitStack() as stack:
        main = stack.enter_context(open_ntuple(group[0]))
        trees = [(group[0], main)]
        for source in group[1:]:
            friend = stack.enter_context(open_ntuple(source, with_index=True))
            trees.append((source, friend))
            subject = f"the friend {friend.name!r} in {source.label}"
            with group[0].named_in_errors():
                if friend.n_entries != main.n_entries:
                    raise SemiparamError(
                        f"{subject} has {friend.n_entries} entries, but {main.name!r} has "
                        f"{main.n_entries}."
                    )
                if getattr(friend, "has_index", False):
                    raise SemiparamError(
                        f"{subject} has an index (BuildIndex), by which ROOT matches its entries; "
                        "here they can only be matched in order."
                    )
        with group[0].named_in_errors():
            yield trees


def _aliased_friends(friends: Any) -> list[tuple[str | None, Any]]:
    """Return the ``friends`` argument as pairs of an alias, or ``None``, and a source."""
    # An uproot tree or file is a mapping too.
    if isinstance(friends, dict):
        if not all(isinstance(name, str) and name.isidentifier() for name in friends):
            raise SemiparamError(f"The names of friends must be plain words, not {list(friends)}.")
        return list(friends.items())
    if isinstance(friends, list | tuple):
        return list(map(_split_name, friends))
    return [] if friends is None else [_split_name(friends)]


def _split_name(friend: Any) -> tuple[str | None, Any]:
    """Split "name=source", by which ROOT names a friend."""
    if isinstance(friend, str):
        name, equals, source = friend.partition("=")
        if equals and name.isidentifier():
            return name, source
    return None, friend
