"""The cells of a spectrum's table, from a plain text file or from HEPData's CSV and YAML."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..._exceptions import SemiparamError
from ..._limits import require_size
from . import files
from .layout import COMMENT, TextOptions, find_layout, require_width

_YAML = re.compile(r"""^[\s{,"']*(in)?dependent_variables["']?\s*:""", re.MULTILINE)
_METADATA = re.compile(r'\s*"?#:\s*')
_ABOUT_THE_TABLE = re.compile(r"(table_doi|name|description|data_file|data_license|keyword .*?):")
_ROW = re.compile(r'\n[ \t"]*[-+.\d]')
_DEEPEST = 50  # levels of YAML; HEPData's has eight
_LIMITS = re.compile(r"(?=.*[^\s,;] LOW\b).*[^\s,;] HIGH\b")


class Sheet(NamedTuple):
    """Columns of cells, as they were written."""

    names: list[str]
    columns: list[Sequence[str]]
    rows: list[str]
    """What a message calls each row."""
    decimal: str | None
    qualifiers: str | None = None
    """What tells a HEPData variable from others of its name; ``None`` in a plain table."""


def is_hepdata(file: str, options: TextOptions) -> bool:
    """Whether a text file is a spectrum for certain, and not events."""
    text = files.decoded(files.head(file, options.encoding))[0]
    lines = text.splitlines()[:100]
    has_limits = any(_LIMITS.match(line) for line in lines[:20] if not COMMENT.match(line))
    return _is_yaml(file, text) or has_limits or any(map(_METADATA.match, lines))


def read_sheets(file: str, options: TextOptions) -> list[Sheet]:
    """A plain table, or a sheet for each dependent variable of HEPData's."""
    text = io.StringIO(files.whole_text(file, options.encoding), newline=None).read()
    if _is_yaml(file, text) and text.strip():
        return _from_yaml(text)
    require_size("bins", len(_ROW.findall(f"\n{text}")))  # before the slow part
    return [_from_text(block, qualifiers, options) for block, qualifiers in _blocks(text)]


def _is_yaml(file: str, text: str) -> bool:
    return bool(re.search(r"\.(ya?ml|json)(\.\w+)?$", file, re.IGNORECASE) or _YAML.search(text))


def _blocks(text: str) -> Iterator[tuple[str, str | None]]:
    """Each table with its qualifiers, below enough empty lines to keep its place in the file."""
    lines = text.split("\n")
    marked = {i: one[m.end() :] for i, one in enumerate(lines) if (m := _METADATA.match(one))}
    # A description may go on over lines without a mark, but another entry follows it.
    top = max((i + 1 for i, entry in marked.items() if _ABOUT_THE_TABLE.match(entry)), default=0)
    rows = [i for i in range(top, len(lines)) if i not in marked and re.search(r"\w", lines[i])]
    if not marked or not rows:
        yield text, None
        return
    heading = re.split("[,;\t]", lines[rows[0]])[0]
    starts = [i for i in rows if i == rows[0] or (heading.strip() and lines[i].startswith(heading))]
    if re.fullmatch(r"[\d\W]*", heading):
        starts = starts[:1]
    previous = dict(zip(rows[1:], rows, strict=False))
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        above = [marked[i] for i in range(previous.get(start, top), start) if i in marked]
        qualifiers = [re.sub('[,;\t"]+', " ", entry).strip() for entry in above]
        yield "\n" * start + "\n".join(lines[start:stop]), "; ".join(qualifiers)


def _from_text(text: str, qualifiers: str | None, options: TextOptions) -> Sheet:
    layout = find_layout(text, options)
    if not layout.body:
        raise SemiparamError("it has no rows of numbers.")
    names = layout.names
    cells = [require_width(row, len(names), layout.delimiter)[: len(names)] for row in layout.body]
    rows = [f"line {row.line}" for row in layout.body]
    return Sheet(names, list(zip(*cells, strict=True)), rows, layout.decimal, qualifiers)


def _from_yaml(text: str) -> list[Sheet]:
    import yaml

    text = re.sub(r"(?m)^```.*$", "", text).replace("\u00a0", " ")  # as copied from a web page
    text = re.sub("[\x7f-\x9f]", "?", text)  # what a wrong code page leaves in comments and titles
    require_size("bins", max(len(re.findall(r"low\W? *:", text)), text.count("value:") // 2))
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        depth = 0
        for event in yaml.parse(text, loader):  # libyaml would overflow its stack and crash
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:
                raise SemiparamError("it is nested too deeply to be a table.")
        # The base loader builds only texts, lists and dicts. It also leaves numbers to us: the
        # others take 1e-05 for a text, and 010 for eight.
        documents = list(yaml.load_all(text, loader))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = "" if mark is None else "".join(text.split("\n")[mark.line : mark.line + 1])
        cause = "; indent with spaces, not tabs" if "\t" in line else ""
        raise SemiparamError(
            f"it is not valid YAML: {' '.join(str(error).split())}{cause}."
        ) from None
    tables = [one for one in documents if isinstance(one, dict) and "dependent_variables" in one]
    if not tables:
        named = [
            one["data_file"] for one in documents if isinstance(one, dict) and "data_file" in one
        ]
        raise SemiparamError(
            f"it lists the tables {named}; read one of those files."
            if named
            else "it has no dependent_variables, so it is not a table in HEPData's YAML or CSV."
        )
    try:
        return [_sheet(table, one) for table in tables for one in table["dependent_variables"]]
    except (KeyError, TypeError, AttributeError) as error:
        raise SemiparamError(
            f"it does not follow HEPData's format ({type(error).__name__}: {error})."
        ) from None


def _sheet(table: dict[str, Any], variable: dict[str, Any]) -> Sheet:
    """A dependent variable in the columns that HEPData's CSV would give it."""
    columns: dict[str, Sequence[str]] = {}
    entries = variable["values"]
    require_size("bins", len(entries))
    for axis in table["independent_variables"]:
        if len(axis["values"]) != len(entries):
            raise SemiparamError(
                f"{_title(axis)!r} has {len(axis['values'])} values, but {_title(variable)!r} has "
                f"{len(entries)}."
            )
        has_limits = any("low" in entry for entry in axis["values"])
        for key, suffix in (("low", " LOW"), ("high", " HIGH")) if has_limits else (("value", ""),):
            columns[_title(axis) + suffix] = [_cell(one.get(key, "")) for one in axis["values"]]
    columns[_title(variable)] = [_cell(entry["value"]) for entry in entries]
    errors: dict[str, list[str]] = {}
    for row, entry in enumerate(entries):
        for place, error in enumerate(entry.get("errors") or ()):
            label = _cell(error.get("label") or f"error {place + 1}")
            for side, sign in (("plus", "+"), ("minus", "-")):
                size = error["symerror"] if "symerror" in error else error["asymerror"][side]
                if f"{label} {sign}" not in errors:
                    errors[f"{label} {sign}"] = ["0"] * len(entries)
                errors[f"{label} {sign}"][row] = _cell(size) or "0"
    qualifiers = [
        f"{_cell(q['name'])} {_cell(q['value'])}" for q in variable.get("qualifiers") or ()
    ]
    columns |= errors
    rows = [f"entry {row + 1}" for row in range(len(entries))]
    about = "; ".join([*filter(None, [_cell(table.get("name", ""))]), *qualifiers])
    return Sheet([*columns], [*columns.values()], rows, ".", about)


def _title(variable: dict[str, Any]) -> str:
    name, units = (_cell(variable["header"].get(key, "")) for key in ("name", "units"))
    return f"{name} [{units}]" if units else name


def _cell(value: Any) -> str:
    if not isinstance(value, str):  # an alias may hide a huge list, so it is never printed
        raise TypeError(f"a {type(value).__name__} stands where a number or a text belongs")
    return {"~": "", ".nan": "nan", ".NaN": "nan", ".inf": "inf"}.get(value, value)
