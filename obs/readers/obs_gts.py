"""WRFDA's obs_gts, which OBSPROC writes. Its header gives the Fortran formats of its three kinds of line."""

import re
from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.readers.lines import Lines, by_columns, number, stamp, starts_with, whole
from obs.readers.reports import Reports, either, first_known, flagged
from obs.readers.source import Source
from obs.readers.wmo_codes import SURFACE, ZENITH_DELAY, code_form

NAME = "WRFDA obs_gts"

_START = re.compile(r"\s*TOTAL\s*=\s*(\d+)\s*,\s*MISS", re.IGNORECASE)
_FIELDS = {"INFO": 8, "SRFC": 6, "EACH": 21}  # the fewest on each kind of line
_MISSING = -888887


def recognizes(source: Source) -> bool:
    return starts_with(source, _START)


def _columns(text: str) -> list[slice]:
    """The columns that a Fortran format of A, I, F and X descriptors reads."""
    text = text.upper().replace(" ", "")
    while (group := re.search(r"(\d{0,2})\(([^()]*)\)", text)) and len(text) < 5000:
        text = text[: group.start()] + ",".join([group[2]] * int(group[1] or 1)) + text[group.end() :]
    columns, at = [], 0
    for item in text.rstrip(")").split(","):
        if not (found := re.fullmatch(r"(\d{0,3})(?:X|[AIFE](\d{1,3})(?:\.\d+)?)", item, re.ASCII)):
            raise ValueError(f"{item[:20]!r} is not a Fortran format that can be followed")
        for _ in range(int(found[1] or 1)):
            columns += [slice(at, at + int(found[2]))] if found[2] else []
            at += int(found[2] or 1)
    return columns


def _read_header(lines: Lines) -> dict[str, list[slice]]:
    formats = {}
    while "EACH" not in formats:
        if found := re.match(r"\s*(INFO|SRFC|EACH)_FMT\s*=(.*)", lines.take("EACH_FMT"), re.IGNORECASE):
            formats[found[1].upper()] = _columns(found[2].strip())
    for name, count in _FIELDS.items():
        if len(formats.get(name, ())) < count:
            raise ValueError(f"the header needs a {name}_FMT of {count} fields")
    if lines.peek().upper().startswith("MODIFIED FILTERED OBS"):
        raise InputError("it is WRFDA's filtered_obs, whose winds follow a model's grid. Use OBSPROC's own output.")
    return formats


def _read_info(line: str, columns: list[slice]) -> tuple[dict[str, Any], int]:
    """A report's place, and its number of levels."""
    form, date, _, count, lat, lon, elevation, station = (line[column] for column in columns[:8])
    if not line.isascii() and not all(text[-1:].isdigit() for text in (count, lat, lon, elevation)):
        raise ValueError("its numbers do not end where the format says")
    code, platform = code_form(form)
    place = {"time": stamp(date), "lat": number(lat), "lon": number(lon), "elevation": number(elevation)}
    return place | {"platform": platform, "station": station.replace("\0", "").strip(), "code": code}, whole(count)


def _numbers(line: str, columns: list[slice]) -> list[float]:
    if len(line.rstrip()) < columns[-1].stop:
        raise ValueError(f"it has {len(line.rstrip())} of {columns[-1].stop} characters. Is the file cut short?")
    return [number(line[column]) for column in columns]


def _split(rows: list[list[float]], count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, flags and errors, each (quantity, row). A negative QC code marks what was not measured, or failed."""
    values, codes, errors = np.array(rows).reshape(-1, count, 3).T
    flags = flagged({"not_measured": np.isin(codes, (-4, -5)), "failed_check": codes < 0})
    return np.where(values < _MISSING, np.nan, values), flags, errors


def read(source: Source) -> pd.DataFrame:
    lines = Lines(source, _START)
    places: list[dict[str, Any]] = []
    headers, levels, owners = [], [], []
    with lines.located():
        promised = _START.match(lines.peek())
        formats = _read_header(lines)
        while lines:
            one, promised_levels = by_columns(lines.take(), lambda line: _read_info(line, formats["INFO"]))
            places.append(one)
            if not lines:  # files are trimmed with head, and WRFDA reads such a one
                source.skip("report that is cut short")
                source.doubts.append(f"ends at line {lines.number}, after the first line of a report")
                places.pop()
                break
            headers.append(_numbers(lines.take(), formats["SRFC"][:6]))
            for _ in range(promised_levels):
                levels.append(_numbers(lines.take("a level"), formats["EACH"][:21]))
                owners.append(len(places) - 1)
    if promised and int(promised[1]) != len(places):
        source.doubts.append(f"holds {len(places)} reports, where its header says {promised[1]}")
    reports = Reports(source)
    if not places:
        return reports.table()
    place = {name: np.array([one[name] for one in places]) for name in places[0]}
    place["elevation"] = np.where(place["elevation"] < _MISSING, np.nan, place["elevation"])
    delay = place.pop("code") == ZENITH_DELAY
    (sea_level, water), flags, errors = _split(headers, 2)
    reports.add("sea_level_pressure", sea_level, place, errors[0], flags[0])
    reports.add_some("zenith_total_delay", delay, water / 100, place, errors[1] / 100, flags[1])
    reports.add_some("precipitable_water", ~delay, water * 10, place, errors[1] * 10, flags[1])

    (pressure, speed, direction, height, temperature, dew_point, humidity), flags, errors = _split(levels, 7)
    at = {name: values[np.array(owners, int)] for name, values in place.items()}
    surface, bent = np.isin(at["platform"], SURFACE), at["platform"] == "occultation"
    at["elevation"] = first_known(at["elevation"], height)
    # A pressure from the standard atmosphere gives way to a measured height. An aircraft's height is such a pressure.
    by_height = (flags[0] != "") & (flags[3] == "") & ~np.isnan(height) & (at["platform"] != "aircraft")
    at |= {"pressure": np.where(by_height, np.nan, pressure), "height": height, "surface": surface}
    barometer = surface & (at["platform"] != "scatterometer")
    reports.add_some("surface_pressure", barometer, pressure, at, errors[0], flags[0])
    reports.add_wind(np.where(bent, np.nan, speed), direction, at, errors[1], either(flags[1], flags[2]))
    reports.add("temperature", temperature, at, errors[4], flags[4])
    reports.add_some("refractivity", bent, dew_point, at, errors[5], flags[5])
    reports.add_some("dew_point", ~bent, dew_point, at, errors[5], flags[5])
    reports.add_some("relative_humidity", ~bent, humidity / 100, at, errors[6] / 100, flags[6])
    return reports.table()
