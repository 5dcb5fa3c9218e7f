"""The observation table: a pandas DataFrame with one row a value, in SI units."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from obs import labelled, left_out, time_columns, units, wide
from obs.columns import COLUMNS, FILLS, GEOMETRY, NUMBERS, OF_RADIANCES, TEXT, VERTICAL, as_numbers, as_text
from obs.errors import InputError
from obs.headings import DIRECTION, Heading, Layout, layout, si_unit
from obs.radiance.sensors import SENSORS, sensor_name
from obs.times import ZONE
from obs.variables import RADIANCE, VARIABLES, canonical, plain

__all__ = [
    "COLUMNS",
    "FORMAT_VERSION",
    "GEOMETRY",
    "NUMBERS",
    "TEXT",
    "VERTICAL",
    "among",
    "as_text",
    "check_version",
    "column",
    "concatenate",
    "empty_table",
    "make_table",
    "operand",
]

FORMAT_VERSION = 1
_SPELLINGS = {"variable": canonical, "sensor": sensor_name}


def column(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column of numbers, read-only; NaN if the table has none of that name."""
    return table[name].to_numpy() if name in table else np.broadcast_to(np.nan, len(table))


def operand(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column as the operators get it, which is as numbers: a sensor is its place in `SENSORS`."""
    if name != "sensor" or name not in table:
        return column(table, name)
    places = pd.Index(list(SENSORS)).get_indexer(table[name].cat.categories)
    return places.astype(float)[table[name].cat.codes.to_numpy()]


def among(table: pd.DataFrame, name: str, words: Iterable[str]) -> np.ndarray:
    """Which rows have one of these words, in any letter case, in a column of text. An absent column holds ""."""
    wanted = set(words)
    if name not in table:
        return np.broadcast_to("" in wanted, len(table))
    matches = np.array([plain(label) in wanted for label in table[name].cat.categories], bool)
    if matches.all() or not matches.any():
        return np.broadcast_to(matches.any(), len(table))
    return matches[table[name].cat.codes.to_numpy()]


def _unit_of(name: str, text: str, si: str) -> units.Unit:
    """The unit that `text` spells. With none, or for a model's field, which has no `si`, values stay as they are."""
    if not text or not si or text.upper() == "SI":
        return units.Unit(si)
    unit = units.convertible(text, si)
    if not unit:
        raise InputError(f"{text!r} is not a unit of {name}, which is in {si}")
    return unit


def _refuse_other_unit(variable: str, values: np.ndarray, advice: str) -> None:
    """Refuse values with no stated unit that cannot be in SI. `advice` leads up to the unit in brackets."""
    known = VARIABLES.get(variable)
    if not known or known.unit not in ("K", "Pa", "1") or not (values > -999).any():
        return
    typical = np.median(values[values > -999])
    if known.unit == "K" and -100 < typical < 100:
        likely = "degC"
    elif known.unit == "Pa" and 300 < typical < 1100:
        likely = "hPa"
    elif known.unit == "1" and 2 * known.high < typical <= 110:
        likely = "%" if known.high >= 1 else "g/kg"
    else:
        return
    raise InputError(
        f"{variable} is typically {typical:g}, which looks like {likely}. "
        f"Give it in SI units, or state the unit in {advice} ({likely})"
    )


def _number_column(named: Heading, values: Any) -> np.ndarray:
    numbers = as_numbers(named.name, values)
    si = COLUMNS[named.name]
    if named.unit and si and si != "1":
        factor = _unit_of(named.name, named.unit, si).factor
        return numbers if factor == 1 else numbers * factor
    if si == "Pa" and 0 < np.fmax.reduce(numbers, initial=0) <= 1100:
        raise InputError(
            f"the {named.name}s reach only {np.nanmax(numbers):g}, which looks like hPa. "
            f"Give them in Pa, or state the unit in the heading: {named.name} (hPa)"
        )
    return numbers


def _to_si(numbers: np.ndarray, variable: pd.Categorical, spelled: pd.Categorical, shifted: bool) -> np.ndarray:
    """Each row's number from the unit that it spells. An error is not `shifted` by its unit's zero."""
    factor = np.ones((len(variable.categories), len(spelled.categories)))
    offset = np.zeros_like(factor)
    for pair in pd.unique(variable.codes.astype(np.int64) * len(spelled.categories) + spelled.codes):
        v, s = divmod(pair, len(spelled.categories))
        unit = _unit_of(variable.categories[v], spelled.categories[s], si_unit(variable.categories[v]))
        factor[v, s] = unit.factor
        offset[v, s] = unit.offset if shifted else 0
    return numbers * factor[variable.codes, spelled.codes] + offset[variable.codes, spelled.codes]


def _settle_values(columns: dict[str, Any], found: Mapping[str, Heading], raw: Sequence[Any]) -> None:
    """Bring `value` and `error` to SI, by the units of their headings or of each row."""
    variable = columns["variable"]
    columns.setdefault("error", np.full(len(variable), np.nan))
    if not len(variable) or not columns["value"].min() > -999:
        ours = np.isin(variable.categories, list(VARIABLES))[variable.codes]
        columns["value"] = np.where(ours & np.isin(columns["value"], FILLS), np.nan, columns["value"])
        columns["error"] = np.where(np.isin(columns["error"], FILLS), np.nan, columns["error"])
    for name in ("value", "error"):
        whole = found.get(name, found["value"]).unit or found["value"].unit
        if "unit" in found:
            spelled = as_text(raw[found["unit"].place])
        elif whole and whole.upper() != "SI":
            spelled = pd.Categorical.from_codes(np.zeros(len(variable), "i1"), [whole])
        else:
            continue
        columns[name] = _to_si(columns[name], variable, spelled, shifted=name == "value")
    if "unit" not in found and not found["value"].unit:
        for code, name in enumerate(variable.categories):
            if si_unit(name) in ("K", "Pa", "1"):
                values = columns["value"][variable.codes == code]
                _refuse_other_unit(name, values, "a column named unit or in the heading: value")


def _measured(found: Layout, raw: Sequence[Any], texts: Sequence[str]) -> dict[str, wide.Measured]:
    """The columns of a table that has one for each variable. A column `error` serves those with none of their own."""
    shared = found.columns.get("error")
    sharing = [name for name in found.variables if name not in found.errors and name != DIRECTION]
    if shared and len(set(map(si_unit, sharing))) > 1:
        raise InputError(
            f"the column {texts[shared.place]!r} cannot be the error of all of {', '.join(sharing)}. "
            f"Give each its own, such as {sharing[0]}_error"
        )
    measured = {}
    for name, named in found.variables.items():
        si = si_unit(name)
        values = as_numbers(name if si else "value", raw[named.place])
        if not named.unit:
            _refuse_other_unit(name, values, f"the heading: {texts[named.place].strip()}")
        unit = _unit_of(name, named.unit, si)
        own = found.errors.get(name, shared)
        errors = np.full(len(values), np.nan)
        if own and name != DIRECTION:
            errors = as_numbers(f"{name}_error", raw[own.place]) * _unit_of(name, own.unit or named.unit, si).factor
        measured[name] = wide.Measured(values * unit.factor + unit.offset, errors)
    return measured


def _require_columns(found: Layout, texts: Sequence[str]) -> None:
    position = ["i", "j"] if "i" in found.columns and "lat" not in found.columns else ["lat", "lon"]
    needed = position if found.variables else ["variable", "value", *position]
    absent = [name for name in needed if name not in found.columns]
    if absent:
        raise InputError(
            f"the table has no column {absent[0]}: it needs lat and lon (or i and j), and either variable and value "
            f"or a column for each variable. It has {', '.join(text[:40] for text in texts[:30])}."
        )


def _of_one_length(raw: list[Any], found: Layout, texts: Sequence[str]) -> list[Any]:
    """The columns, with a single value repeated for every row in those that are used."""
    places = [named.place for named in found.used()]
    for place in places:
        if np.ndim(raw[place]) > 1:
            raise InputError(f"the column {texts[place]} has the shape {np.shape(raw[place])}, and should be flat")
    lengths = {len(raw[place]) for place in places if np.ndim(raw[place])}
    if len(lengths) > 1:
        raise InputError(f"the columns differ in length: {sorted(lengths)}")
    rows = lengths.pop() if lengths else 1
    return [np.full(rows, x) if place in places and not np.ndim(x) else x for place, x in enumerate(raw)]


def _add_times(columns: dict[str, Any], found: Layout, raw: Sequence[Any], texts: Sequence[str]) -> list[str]:
    """Add the column `time`, and take from `found` those that turn out to be no part of it. Returns any doubt."""
    parts = {name: raw[named.place] for name, named in found.columns.items() if name in time_columns.PARTS}
    needed = {name: parts[name] for name in time_columns.needed(parts)}
    for name in parts.keys() - needed.keys():
        del found.columns[name]
    if not needed:
        return []
    stated = {name: found.columns[name].unit for name in needed}
    columns["time"] = time_columns.assemble(needed, stated)
    in_english = all(texts[found.columns[name].place].isascii() for name in needed)
    if in_english or "time_zone" in needed or any(map(ZONE.search, stated.values())):
        return []
    if not len(columns["time"]) or time_columns.name_a_zone(needed):
        return []
    return [
        "names no time zone, so its times were read as UTC. Give it in the heading: 时间(北京时), 日時(JST), 时间(UTC)"
    ]


def _forget_radiance_columns(found: Layout, raw: Sequence[Any]) -> None:
    """In a table with no radiances, a column such as `channel` is the user's own."""
    held = found.columns.keys() & set(OF_RADIANCES)
    if not held:
        return
    variables = found.variables or as_text(raw[found.columns["variable"].place], canonical).categories
    if RADIANCE not in variables:
        for name in held:
            del found.columns[name]


def make_table(given: Any, stated: Mapping[str, str] | None = None) -> pd.DataFrame:
    """A checked observation table, from columns in memory.

    Args:
        given: A dict of columns, a DataFrame or an xarray Dataset. Its columns are named as a file's headings may be.
            A column may be one value for every row. Fill values become NaN.
        stated: Units by heading, as `{"pressure": "hPa"}`.

    Returns:
        One row a value, in SI units. Columns that the table has no use for are counted in `attrs["skipped"]`, and
            `attrs["doubts"]` says what a user should hear.

    Examples:
        >>> import obs
        >>> obs.make_table({"lat": "20.5N", "lon": 120, "pressure (hPa)": 850, "u": 5, "v": -2})["value"].tolist()
        [5.0, -2.0]
    """
    held, own_units = labelled.columns_of(given)
    texts = [str(key) for key in held]
    found = layout(texts, [(stated or {}).get(key) or own_units.get(key, "") for key in held])
    _require_columns(found, texts)
    raw = _of_one_length(list(held.values()), found, texts)
    if "format_version" in found.columns:
        for version in as_text(raw[found.columns["format_version"].place]).categories:
            check_version(version)

    _forget_radiance_columns(found, raw)
    columns: dict[str, Any] = {}
    for name, named in found.columns.items():
        if name in NUMBERS:
            columns[name] = _number_column(named, raw[named.place])
        elif name in TEXT:
            columns[name] = as_text(raw[named.place], _SPELLINGS.get(name, str.strip))
    doubts = _add_times(columns, found, raw, texts)
    if found.variables:
        columns, more = wide.stack(columns, _measured(found, raw, texts))
        doubts += more
    else:
        _settle_values(columns, found.columns, raw)

    used = {named.place for named in found.used()}
    unused = {text.strip(): raw[place] for place, text in enumerate(texts) if place not in used}
    table = pd.DataFrame({name: columns[name] for name in COLUMNS if name in columns}, copy=False)
    notes = {
        "skipped": {f"column {text[:40]}": 1 for text in unused if text},
        "doubts": doubts + left_out.doubts(unused, columns),
    }
    table.attrs = {name: note for name, note in notes.items() if note}
    return table


def check_version(version: str) -> None:
    if version and version.removesuffix(".0") not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(f"its format_version is {version}, and this release reads up to {FORMAT_VERSION}. Upgrade.")


def empty_table() -> pd.DataFrame:
    return make_table({"lat": [], "lon": [], "variable": [], "value": []})


def concatenate(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table with the rows, and the columns, of all."""
    tables = [table for table in tables if len(table)]
    if len(tables) < 2:
        return tables[0] if tables else empty_table()
    joined = pd.concat([table.drop(columns=TEXT, errors="ignore") for table in tables], ignore_index=True)
    for name in TEXT:
        if any(name in table for table in tables):
            parts = [t[name] if name in t else pd.Categorical.from_codes(np.zeros(len(t), "i1"), [""]) for t in tables]
            joined[name] = pd.api.types.union_categoricals(parts)
    return joined[[name for name in COLUMNS if name in joined]]
