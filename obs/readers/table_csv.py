"""The table as delimited text."""

import csv
import io
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from obs import units
from obs.errors import InputError
from obs.readers.source import Source
from obs.table import NUMBERS, as_text, heading, headings, make_table
from obs.text import parse_numbers

NAME = "table (CSV)"

_SPACES = r"\s+"


class Header(NamedTuple):
    line: int  # from 0
    separator: str
    cells: list[str]


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        return re.findall(r"[^\s#]+(?:\s[(\[].*?[)\]])?", line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(lines: list[str]) -> Header | None:
    """The line that names the most columns; a title may mention a few."""
    best, most = None, 2
    for number, line in enumerate(lines[:100]):
        for separator in (",", ";", "\t", "|", _SPACES):
            cells = _split(line[:4096], separator)
            named = {found[0] for found in map(heading, cells) if found}
            if len(named) > most and named & {"variable", "value"}:
                best, most = Header(number, separator, cells), len(named)
        if most > 3 and best and best.separator != _SPACES:
            break
    return best


def recognizes(source: Source) -> bool:
    return _find_header(source.first_lines) is not None


def _parse(body: bytes, header: Header, first_line: int, dtype: dict[int, Any]) -> pd.DataFrame:
    """The rows, indexed by line. One column more than the header has catches cells that do not belong."""
    extra = len(header.cells)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(body), sep=header.separator, names=range(extra + 1), header=None, index_col=False,
                dtype={n: dtype.get(n, object) for n in range(extra + 1)}, skipinitialspace=b" " in body,
                skip_blank_lines=False, keep_default_na=False, na_values={n: ["", "NaN", "nan"] for n in dtype},
            )  # fmt: skip
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if re.search("EOF inside string", str(error)):
            raise InputError("a quotation mark is never closed") from None
        place = re.search(r"in line (\d+)", str(error))
        line = first_line + (int(place[1]) - 1 if place else 0)
        raise InputError(f"line {line} has more cells than the header's {extra}") from None


def _unguard(text: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running text as a formula."""
    return re.sub(r"^'(?='*[=+@-])", "", text.strip())


def _check_lengths(body: bytes, header: Header, first_line: int, rows: pd.DataFrame) -> None:
    """Refuse rows that end before the value, and a last row that ends early: the file may be cut short."""
    last = max(place for place, cell in enumerate(header.cells) if cell.strip())
    ragged = rows.index[rows[last].isna() | (rows[last] == "")]
    if not len(ragged) or (body.count(header.separator.encode()) >= last * len(rows) and b'"' not in body):
        return
    lines, value = body.splitlines(), headings(header.cells)["value"][0]
    for number in ragged[ragged < len(lines)]:
        cells = len(_split(lines[number].decode(), header.separator))
        unfinished = number == len(lines) - 1 and not body.endswith((b"\n", b"\r"))
        if cells <= (last if unfinished or header.separator == _SPACES else value):
            raise InputError(f"line {first_line + number} has only {cells} of {last + 1} cells. Is the file cut short?")


def read(source: Source) -> pd.DataFrame:
    header = _find_header(source.first_lines)
    assert header is not None
    found = headings(header.cells)
    if "variable" not in found or "value" not in found:
        return make_table(dict.fromkeys(header.cells, ()))  # says what is missing
    for cell in header.cells:
        source.skip(f"column {cell.strip()[:40]}", bool(cell.strip()) and not heading(cell))

    stated, first_line = {}, header.line + 2
    below = _split("".join(source.first_lines[header.line + 1 : header.line + 2]), header.separator)
    if any(units.parse(cell.strip("()[]")) for cell in below) and not any(re.match(r"[-+\s]*\d", c) for c in below):
        stated, first_line = {a: b.strip("()[] ") for a, b in zip(header.cells, below, strict=False)}, first_line + 1
    text = source.text
    skipped = re.match(rb"(?:[^\r\n]*(?:\r\n|\r|\n|$)){%d}" % (first_line - 1), text)
    body = text[skipped.end() :] if skipped else b""
    if b"#" in body:
        body = re.sub(rb"(?m)^#[^,;\t|\r\n]*(?=\r?$)|^# [^\r\n]*", b"", body)
    if not re.search(rb"\S", body):
        return make_table(dict.fromkeys(header.cells, ()))

    numeric = {place: name for name, (place, _) in found.items() if name in NUMBERS}
    extra = len(header.cells)
    try:
        rows, clean = _parse(body, header, first_line, dict.fromkeys([*numeric, extra], np.float64)), True
    except InputError:
        raise
    except ValueError:
        rows, clean = _parse(body, header, first_line, dict.fromkeys(numeric, object)), False
    if clean:
        rows[extra] = pd.Categorical.from_codes(rows[extra].notna().to_numpy().view(np.int8), ["", "a number"])
    texts = {place: as_text(rows[place], _unguard) for place in rows if place not in numeric}
    rows = pd.DataFrame({place: texts.get(place, rows[place]) for place in rows}, copy=False)
    variable = rows[found["variable"][0]]
    dropped = (variable == "") | (variable == header.cells[found["variable"][0]].strip())  # files joined by cat
    if (dropped := dropped.to_numpy()).any():
        filled = rows[dropped].map(lambda cell: bool(pd.notna(cell) and str(cell).strip())).sum(axis=1)
        nameless = filled[(variable[dropped] == "") & (filled > 0)]
        if (nameless > 1).any():
            raise InputError(f"line {first_line + nameless.idxmax()} names no variable. Is the file cut short?")
        source.skip("line of text", len(nameless))
        rows = rows[~dropped]
        for place in texts:
            rows[place] = rows[place].cat.remove_unused_categories()
    if (surplus := rows[len(header.cells)] != "").any():
        raise InputError(f"line {first_line + surplus.idxmax()} has more cells than the header's {len(header.cells)}")
    _check_lengths(body, header, first_line, rows)
    columns = {name: rows[place] for name, (place, _) in found.items()}
    if not clean:
        columns |= parse_numbers({name: rows[place] for place, name in numeric.items()}, first_line)
    return make_table({header.cells[found[name][0]]: values for name, values in columns.items()}, stated)
