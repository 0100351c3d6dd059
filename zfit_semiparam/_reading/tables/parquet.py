"""Events from Parquet."""

from __future__ import annotations

import contextlib
import functools
import itertools
import pathlib
import urllib.parse
from collections.abc import Collection, Iterator
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from ..._exceptions import SemiparamError
from ..._limits import require_size
from ..columns import BranchArray, EntryBlock, Ntuple, as_branch_array
from ..names import Leaf
from .arrow import numbers_of, texts_of
from .cells import TRUTH, is_number, number
from .files import copied, is_url, open_bytes
from .variables import TableColumn

_READ_AHEAD = 5  # chunks; pyarrow decodes larger batches a fifth faster
_BUFFER = 2**20  # bytes for each column, so that a large row group is not held whole


class ParquetTable(Ntuple):
    """A Parquet file with an event in each row; lists and records are as in an RNTuple."""

    def __init__(self, file: str, content: Any) -> None:
        super().__init__(file)
        self.file = parquet.ParquetFile(content, buffer_size=_BUFFER, pre_buffer=False)
        paths = [path for top in self.file.schema_arrow for path in _paths(top.type, (top.name,))]
        self._stored = {
            path: self.file.schema.column(index).path for index, path in enumerate(paths)
        }
        self._partitions = {
            key: text for key, text in _partitions(file) if key not in self.file.schema_arrow.names
        }

    def leaves(self, tree_index: int) -> Iterator[tuple[Leaf, list[str]]]:
        for path in [*self._stored, *((key,) for key in self._partitions)]:
            endings = [".".join(path[start:]).strip() for start in range(len(path))]
            yield Leaf(tree_index, path[0], path[1:], endings[0], None), endings[1:]

    @property
    def n_entries(self) -> int:
        return self.file.metadata.num_rows

    def advice(self, leaves: Collection[Leaf]) -> list[str]:
        schema = self.file.schema_arrow
        stored = [leaf for leaf in leaves if leaf.key not in self._partitions]
        texts = [leaf.name for leaf in stored if _is_text(schema.field(leaf.key).type)]
        return [f"the column {name!r} holds text" for name in texts]

    def blocks(
        self, leaves: Collection[Leaf], text_leaves: Collection[Leaf], size: int
    ) -> Iterator[EntryBlock]:
        constants = {
            leaf.key: _partition_value(self._partitions[leaf.key], leaf in text_leaves)
            for leaf in leaves
            if leaf.key in self._partitions
        }
        paths = [(leaf.key, *leaf.members) for leaf in leaves if leaf.key not in constants]
        start, stored = 0, [self._stored[path] for path in paths]
        for batch in self.file.iter_batches(_READ_AHEAD * size, columns=stored):
            for key, value in constants.items():
                batch = batch.append_column(key, pa.repeat(value, len(batch)))
            columns = {leaf: _column(batch[leaf.key], leaf) for leaf in leaves}
            for leaf, column in columns.items():
                if column.missing is not None and not column.offsets:
                    self.count_missing(leaf, column.missing, functools.partial(_row_name, start))
            yield EntryBlock(len(batch), columns, len(batch) / self.n_entries)
            start += len(batch)


@contextlib.contextmanager
def open_parquet(file: str) -> Iterator[ParquetTable]:
    """Open the table in a path or a URL, which may be compressed as a whole."""
    with open_bytes(file) as (content, stored), contextlib.ExitStack() as stack:
        if content is not stored:
            content = stack.enter_context(copied(content))
        elif not is_url(file):  # pyarrow's own file is read without Python's lock
            content = stack.enter_context(pa.OSFile(file))
        yield ParquetTable(file, content)


def parquet_columns(file: str) -> list[TableColumn]:
    """Return the columns, except lists, of a file that holds a spectrum."""
    with open_parquet(file) as opened:
        require_size("bins", opened.n_entries)
        table = opened.file.read().flatten()
    flat = [name for name in table.column_names if not table[name].type.num_fields]
    rows = [_row_name(0, row) for row in range(len(table))]
    return [
        TableColumn(name, [*map(str, table[name].to_pylist())], rows, number=index + 1)
        for index, name in enumerate(flat)
    ]


def _partitions(file: str) -> Iterator[tuple[str, str]]:
    """Yield the columns that a partitioned table keeps in its folders' names, as year=2018."""
    folders = pathlib.PurePath(file).parent.parts[::-1]
    for folder in itertools.takewhile(lambda name: "=" in name, folders):
        key, _, text = map(urllib.parse.unquote, folder.partition("="))
        yield key, text


def _partition_value(text: str, is_text: bool) -> Any:
    if text == "__HIVE_DEFAULT_PARTITION__":
        return pa.scalar(None, pa.string() if is_text else pa.float64())
    is_numeric = not is_text and (is_number(text) or text in TRUTH)
    return pa.scalar(number(text, ".", "a folder's name") if is_numeric else text)


def _paths(kind: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Yield the names that lead to each stored column, in the file's order."""
    kind = getattr(kind, "storage_type", kind)
    if not kind.num_fields:
        yield path
    for child in map(kind.field, range(kind.num_fields)):
        yield from _paths(child.type, (*path, child.name) if pa.types.is_struct(kind) else path)


def _row_name(start: int, index: int) -> str:
    return f"row {start + index + 1}"


def _is_text(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _column(array: Any, leaf: Leaf) -> BranchArray:
    array = getattr(array, "storage", array)
    if array.type.num_fields:
        import awkward as ak

        return as_branch_array(ak.from_arrow(array), leaf)
    if _is_text(array.type):
        return texts_of(array)
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if (column := numbers_of(array)).values.dtype.kind not in "biuf":
        raise SemiparamError(f"the column {leaf.name!r} holds {array.type}, not numbers.")
    return column
