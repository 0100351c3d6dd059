"""HEPData's YAML, JSON and CSV, whose structure states the role of every column."""

from __future__ import annotations

import itertools
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from ..._exceptions import SemiparamError
from ..._limits import require_size
from . import files
from .cells import is_number
from .layout import COMMENT, TextOptions
from .variables import AxisColumns, DependentVariable, ErrorColumns, TableColumn, text_columns

_DOCUMENT = re.compile(r"""\A\s*\{\s*"|^[\s{,"']*(in)?dependent_variables["']?\s*:""", re.MULTILINE)
_METADATA = re.compile(r'\s*"?#:\s*')
_ABOUT_THE_TABLE = re.compile(r"(table_doi|name|description|data_file|data_license|keyword .*?):")
_EDGE_HEADINGS = re.compile(r"(?=.*[^\s,;] LOW\b).*[^\s,;] HIGH\b")
_DEEPEST = 50  # levels of YAML; HEPData's has eight


def is_hepdata(file: str, options: TextOptions) -> bool:
    """Whether the start of a text file shows it to be HEPData's, and so not events."""
    head = files.decoded(files.head(file, options.encoding))[0]
    lines = head.splitlines()[:100]
    has_edges = any(_EDGE_HEADINGS.match(line) for line in lines[:20] if not COMMENT.match(line))
    return _is_document(file, head) or has_edges or any(map(_METADATA.match, lines))


def hepdata_variables(file: str, text: str, options: TextOptions) -> list[DependentVariable] | None:
    """Return the dependent variables of a file in any format; ``None`` for a plain table."""
    if _is_document(file, text) and text.strip():
        return _from_documents(_parse(text))
    blocks = list(_csv_blocks(text))
    variables = [
        _from_csv(text_columns(block, options), qualifiers) for block, qualifiers in blocks
    ]
    return [*itertools.chain(*variables)] if blocks else None


def _is_document(file: str, text: str) -> bool:
    return bool(re.search(r"\.(ya?ml|json)(\.\w+)?$", file, re.I) or _DOCUMENT.search(text))


def _csv_blocks(text: str) -> Iterator[tuple[str, str]]:
    """Yield each table with its qualifiers, below enough empty lines to keep its line numbers."""
    lines = text.split("\n")
    marked = {i: line[m.end() :] for i, line in enumerate(lines) if (m := _METADATA.match(line))}
    # A description may go on over lines without a mark, but another entry follows it.
    top = max((i + 1 for i, entry in marked.items() if _ABOUT_THE_TABLE.match(entry)), default=0)
    rows = [i for i in range(top, len(lines)) if i not in marked and re.search(r"\w", lines[i])]
    if not rows or not (top or (marked and re.search(r"\w \+|\S LOW", text))):
        return
    first = {i: re.split("[,;\t]", lines[i])[0].strip('" ') for i in rows}
    previous = dict(zip(rows[1:], rows, strict=False))
    # The next table repeats the first heading, or has one after a gap that follows numbers.
    starts = rows[:1] + [
        i
        for i, before in previous.items()
        if not is_number(first[i])
        and first[i]
        and (first[i] == first[rows[0]] or (before < i - 1 and is_number(first[before])))
    ]
    for start, stop in itertools.pairwise([*starts, len(lines)]):
        above = [marked[i] for i in range(previous.get(start, top), start) if i in marked]
        qualifiers = [re.sub('[,;\t"]+', " ", entry).strip() for entry in above]
        yield "\n" * start + "\n".join(lines[start:stop]), "; ".join(qualifiers)


def _from_csv(table: list[TableColumn], qualifiers: str) -> list[DependentVariable]:
    """Return a table's variables: "x LOW" and "x HIGH" are an axis, "e +" and "e -" an error."""
    edges, errors = _pairs(table, " LOW", " HIGH"), _pairs(table, " +", " -")
    paired = [column for _, pair in edges + errors for column in pair]
    rest = [column for column in table if column not in paired]
    for name, _ in edges:
        centres = next((column for column in rest if column.name == name), None)
        rest = [column for column in rest if column is not centres]
    axes = [AxisColumns(pair) for _, pair in edges]
    # Independent variables come first, and there are as many as tell the rows apart.
    while len(rest) > 1 and not _tell_rows_apart(axes):
        axes.append(AxisColumns([rest.pop(0)]))
    axes.sort(key=lambda axis: axis.columns[0].number)
    rest = [column for column in rest if any(map(is_number, column.cells))] or rest
    variables: list[DependentVariable] = []
    for values, following in itertools.zip_longest(rest, rest[1:]):
        start = values.number if variables else 0
        stop = following.number if following else table[-1].number + 1
        owned = _numbered([error for error in errors if start < error[1][0].number < stop])
        paired_errors = [*itertools.starmap(ErrorColumns, owned)]
        variables.append(DependentVariable(axes, values, paired_errors, table, qualifiers))
    return variables


def _pairs(
    table: list[TableColumn], first: str, second: str
) -> list[tuple[str, tuple[TableColumn, TableColumn]]]:
    """Return the columns whose names differ only by these endings, with the name they share."""
    pairs, unpaired = [], list(table)
    for column in table:
        name = column.name.removesuffix(first)
        partners = [other for other in unpaired if other.name == name + second]
        if name != column.name and partners:
            pairs.append((name, (column, partners[0])))
            unpaired.remove(partners[0])
    return pairs


def _tell_rows_apart(axes: Sequence[AxisColumns]) -> bool:
    """Whether most rows have a bin of their own; a repeated row is reported later."""
    bins = list(zip(*(axis.columns[0].cells for axis in axes), strict=True))
    return 3 * len(set(bins)) > 2 * len(bins)


def _numbered(errors: Sequence[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """Tell errors of one label apart as HEPData does: stat_1, stat_2."""
    labels, seen = [label for label, _ in errors], Counter[str]()
    for label, error in errors:
        seen[label] += 1
        yield f"{label}_{seen[label]}" if labels.count(label) > 1 else label, error


def _parse(text: str) -> list[Any]:
    """Return the documents of a JSON or YAML text, as texts, lists and dicts."""
    import yaml

    text = re.sub(r"(?m)^```.*$", "", text).replace("\u00a0", " ")  # as copied from a web page
    text = re.sub("[\x7f-\x9f]", "?", text)  # what a wrong code page leaves in comments and titles
    require_size("bins", max(len(re.findall(r"low\W? *:", text)), text.count("value:") // 2))
    try:
        return [json.loads(text, parse_float=str, parse_int=str, parse_constant=str)]
    except (ValueError, RecursionError):
        loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        depth = 0
        for event in yaml.parse(text, loader):  # libyaml would overflow its stack and crash
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:
                raise SemiparamError("it is nested too deeply to be a table.")
        # The base loader builds no other object. It also leaves numbers to us: the others take
        # 1e-05 for a text, and 010 for eight.
        return list(yaml.load_all(text, loader))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = "" if mark is None else "".join(text.split("\n")[mark.line : mark.line + 1])
        cause = "; indent with spaces, not tabs" if "\t" in line and "token" in str(error) else ""
        raise SemiparamError(
            f"it is not valid YAML or JSON: {' '.join(str(error).split())}{cause}."
        ) from None


def _from_documents(documents: list[Any]) -> list[DependentVariable]:
    documents = [document for document in documents if isinstance(document, dict)]
    try:
        tables = [_as_submitted(table) if "x_count" in table else table for table in documents]
        variables = [
            _from_submission(table, variable)
            for table in tables
            for variable in table.get("dependent_variables", ())
        ]
    except SemiparamError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, OverflowError) as error:
        raise SemiparamError(
            f"it does not follow HEPData's format ({type(error).__name__}: {error})."
        ) from None
    if not variables:
        listed = [document["data_file"] for document in documents if "data_file" in document]
        raise SemiparamError(
            f"it lists the tables {listed}; read one of those files."
            if listed
            else "it has no dependent variables, so it is not one table of HEPData's."
        )
    return variables


def _as_submitted(table: dict[str, Any]) -> dict[str, Any]:
    """Turn the JSON that the site serves, which goes by rows, into the structure of the YAML."""
    rows, n_axes = table["values"], _whole(table["x_count"])
    headers = [
        header
        for header in table["headers"]
        for _ in range(min(_whole(header["colspan"]), len(rows[0]["y"])))
    ]
    spans = [span for spans in table.get("qualifiers", {}).values() for span in spans]
    independent = [
        {"header": header, "values": [row["x"][index] for row in rows]}
        for index, header in enumerate(headers[:n_axes])
    ]
    dependent = [
        {
            "header": header,
            "values": [row["y"][index] for row in rows],
            "qualifiers": [
                {"name": span["type"], "value": span["value"]}
                for span in spans
                if 0 <= index - _whole(span["group"]) < _whole(span["colspan"])
            ],
        }
        for index, header in enumerate(headers[n_axes:])
    ]
    return {"independent_variables": independent, "dependent_variables": dependent}


def _from_submission(table: dict[str, Any], variable: dict[str, Any]) -> DependentVariable:
    """Return a dependent variable, with its columns named as in HEPData's CSV."""
    entries = variable["values"]
    require_size("bins", len(entries))
    rows = [f"entry {row + 1}" for row in range(len(entries))]

    def column(name: str, cells: Sequence[Any]) -> TableColumn:
        if len(cells) != len(rows):
            raise SemiparamError(
                f"{name!r} has {len(cells)} values, but {_title(variable)!r} has {len(rows)}."
            )
        return TableColumn(name, [*map(_cell, cells)], rows)

    axes = []
    for axis in table["independent_variables"]:
        has_edges = any("low" in entry for entry in axis["values"])
        keys = {" LOW": "low", " HIGH": "high"} if has_edges else {"": "value"}
        cells = {
            end: [x.get(key, x.get("value")) for x in axis["values"]] for end, key in keys.items()
        }
        axes.append(AxisColumns([column(_title(axis) + end, cells[end]) for end in keys]))
    sizes: dict[str, list[tuple[Any, Any]]] = defaultdict(lambda: [("0", "0")] * len(rows))
    for row, entry in enumerate(entries):
        given = [error for error in entry.get("errors") or () if "hide" not in error]
        for label, error in _numbered([(_cell(e.get("label")) or "error", e) for e in given]):
            sides = error.get("asymerror") or dict.fromkeys(("plus", "minus"), error["symerror"])
            sizes[label][row] = sides["plus"], sides["minus"]
    errors = [
        ErrorColumns(label, [*map(column, (f"{label} +", f"{label} -"), zip(*pairs, strict=True))])
        for label, pairs in sizes.items()
    ]
    qualifiers = [
        f"{_cell(q['name'])} {_cell(q['value'])}" for q in variable.get("qualifiers") or ()
    ]
    about = "; ".join([*filter(None, [_cell(table.get("name"))]), *qualifiers])
    values = column(_title(variable), [entry["value"] for entry in entries])
    columns = [x for axis in axes for x in axis.columns] + [x for e in errors for x in e.sides]
    return DependentVariable(axes, values, errors, columns, about)


def _whole(text: str) -> int:
    return int(float(text))


def _title(variable: dict[str, Any]) -> str:
    name, units = (_cell(variable["header"].get(key)) for key in ("name", "units"))
    return f"{name} [{units}]" if units else name


def _cell(value: Any) -> str:
    """Return a scalar as the CSV spells it."""
    if value is None or value == "~":
        return ""
    if not isinstance(value, str):  # an alias may hide a huge list, so it is never printed
        raise TypeError(f"a {type(value).__name__} stands where a number or a text belongs")
    return value.replace(".", "") if value.lower().lstrip("+-") in (".inf", ".nan") else value
