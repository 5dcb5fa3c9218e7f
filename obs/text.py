"""Text as people save it: its encoding, and its numbers."""

import codecs
import re

import numpy as np
import pandas as pd

from obs.errors import InputError

BLANKS = ["", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "missing"]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _encodings(data: bytes) -> list[str]:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return [name]
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 4:
        return ["utf-16-le" if odd > even else "utf-16-be"]
    # Chinese takes two high bytes a character; an accent or a degree sign in a Western code page stands alone.
    high = np.frombuffer(data, np.uint8) > 127
    paired = 4 * np.count_nonzero(high[1:] & high[:-1]) >= np.count_nonzero(high)
    return ["utf-8", "gb18030", "cp1252"] if paired else ["utf-8", "cp1252", "gb18030"]


def recode(data: bytes, partial: bool = False) -> tuple[bytes, str]:
    """UTF-8 from UTF-8, -16 or -32, GBK or Windows-1252, and which it was. `partial` data may end anywhere."""
    if data.isascii() and b"\0" not in data[:4096]:
        return data, "utf-8"
    for encoding in _encodings(data):
        try:
            return codecs.getincrementaldecoder(encoding)().decode(data, final=not partial).encode(), encoding
        except UnicodeError:
            continue
    raise InputError("it is not text in UTF-8, UTF-16, GBK or Windows-1252")


def to_utf8(data: bytes) -> bytes:
    return recode(data)[0]


def _grouped(cells: pd.Series, mark: str, decimal: str) -> pd.Series:
    """Which cells are whole thousands set apart by `mark`."""
    return cells.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({re.escape(decimal)}\d*)?")


def parse_numbers(columns: dict[str, pd.Series], first_line: int) -> dict[str, np.ndarray]:
    """Numbers from columns of text, whose index counts lines from `first_line`.

    The columns together decide whether a comma is a decimal mark or parts thousands.
    """
    cells = {
        name: column.fillna("").astype(str).str.normalize("NFKC").str.strip().str.lower().str.replace("\u2212", "-")
        .str.replace(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))|^'", "", regex=True)
        .str.replace(r"(?<=[\d.])d(?=[+-]?\d)", "e", regex=True)
        for name, column in columns.items()
    }  # fmt: skip
    everything = pd.concat(cells.values())
    commas, points = (everything[everything.str.contains(mark, regex=False)] for mark in ",.")
    decimal, thousands = ".", ","
    if len(commas):
        comma_decimal, point_decimal = ~_grouped(commas, ",", "."), ~_grouped(points, ".", ",")
        if comma_decimal.any() and comma_decimal.sum() > point_decimal.sum():
            decimal, thousands = ",", "."
        elif not point_decimal.any():
            raise InputError(
                f"line {first_line + commas.index[0]}: {commas.iloc[0]!r} is ambiguous, as its comma may be a decimal "
                "mark or part thousands. Write numbers with a decimal point."
            )
    numbers = {}
    for name, column in cells.items():
        plain = column.where(~_grouped(column, thousands, decimal), column.str.replace(thousands, ""))
        values = pd.to_numeric(plain.str.replace(thousands, "?").str.replace(decimal, "."), errors="coerce")
        bad = values.isna() & ~column.isin(BLANKS)
        if bad.any():
            row = bad.idxmax()
            raise InputError(f"line {first_line + row}: {name} is {str(columns[name][row])[:60]!r}, not a number")
        numbers[name] = values.to_numpy(np.float64)
    return numbers
