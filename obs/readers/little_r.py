"""LITTLE_R: a header, one line a level, an ending line and a tail, in fixed columns."""

import re

import numpy as np
import pandas as pd

from obs.readers.lines import Lines, by_columns, number, stamp, starts_with, whole
from obs.readers.reports import Reports, either, first_known, flagged
from obs.readers.source import Source
from obs.readers.wmo_codes import SURFACE, ZENITH_DELAY, code_form

NAME = "LITTLE_R"

_HEADER = re.compile(r"\s*-?\d*\.\d+\s+-?\d*\.\d.{30,90}FM-", re.IGNORECASE)
_END, _FAILED = -777777, 1 << 16  # OBSGRID's checks set the bits from there up


def recognizes(source: Source) -> bool:
    return starts_with(source, _HEADER)


def _pairs(text: str, count: int) -> list[float]:
    """Values, each with its QC number."""
    if len(text.rstrip()) < 20 * count:
        raise ValueError(f"it has {len(text.rstrip()) // 20} of {count} values. Is the file cut short?")
    return [x for at in range(0, 20 * count, 20) for x in (number(text[at : at + 13]), whole(text[at + 13 : at + 20]))]


def _split(rows: list[list[float]], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Values and flags, each (quantity, row)."""
    values, marks = np.array(rows).reshape(-1, count, 2).T
    return np.where(values <= _END, np.nan, values), flagged({"failed_check": marks >= _FAILED})


def _read_header(line: str) -> tuple[dict[str, object], list[float]]:
    if len(line.rstrip()) < 600:
        raise ValueError(f"a report's header has 600 characters or more, and this has {len(line.rstrip())}")
    code, platform = code_form(line[120:160])
    place = {
        "lat": number(line[:20]),
        "lon": number(line[20:40]),
        "station": line[40:80].replace("\0", "").strip().split("  ")[0],
        "platform": platform,
        "elevation": number(line[200:220]),
        "time": stamp(line[320:340]),
        "code": code,
        "discard": "T" in line[290:300].upper(),
    }
    surface = _pairs(line[340:], 14) if len(line.rstrip()) > 600 else [*_pairs(line[340:], 13), np.nan, 0]
    return place, surface


def _read_report(lines: Lines) -> tuple[dict[str, object], list[float], list[list[float]]]:
    (place, surface), levels = by_columns(lines.take(), _read_header), []
    while (level := _pairs(lines.take("a level"), 10))[0] != _END or level[2] != _END:
        levels.append(level)
    if not re.fullmatch(r"(\s*-?\d+){3}\s*", lines.take("the report's tail")):
        raise ValueError("a report's tail of three whole numbers should be here")
    return place, surface, levels


def read(source: Source) -> pd.DataFrame:
    lines, headers, levels, owners = Lines(source, _HEADER), [], [], []
    places: list[dict[str, object]] = []
    with lines.located():
        while lines:
            one, own_header, own = _read_report(lines)
            levels += own
            owners += [len(places)] * len(own)
            places.append(one)
            headers.append(own_header)
    place = {name: np.array([one[name] for one in places]) for name in places[0]}
    code, discard = place.pop("code"), flagged({"discarded": place.pop("discard")})
    place["elevation"] = np.where(place["elevation"] <= _END, np.nan, place["elevation"])
    reports, on_surface = Reports(source), np.isin(place["platform"], SURFACE)
    header, header_flags = _split(headers, 14)
    header_flags = either(discard, header_flags)
    # Converters of soundings fill this in with 1013.25 hPa when they have none.
    made_up = flagged({"placeholder": ~on_surface & (header[0] == 101325)})
    reports.add("sea_level_pressure", header[0], place, flag=either(header_flags[0], made_up))
    reports.add_some("zenith_total_delay", code == ZENITH_DELAY, header[13] / 100, place, flag=header_flags[13])
    reports.add_some("precipitable_water", code != ZENITH_DELAY, header[13] * 10, place, flag=header_flags[13])
    source.skip("header value with no variable", np.count_nonzero(~np.isnan(header[[2, 3, *range(5, 13)]])))

    owner = np.array(owners, int)
    (pressure, height, temperature, dew_point, speed, direction, u, v, humidity, thickness), flags = _split(levels, 10)
    flags, surface = either(discard[owner], either(flags[0], flags)), on_surface[owner]
    station_pressure = header[4].copy()
    measured = surface & ~np.isnan(pressure) & (place["platform"][owner] != "scatterometer")
    station_pressure[owner[measured]] = first_known(header[4][owner], pressure)[measured]
    header_flags[4][owner[measured]] = either(header_flags[4][owner], flags[0])[measured]
    reports.add("surface_pressure", station_pressure, place, flag=header_flags[4])

    at = {name: values[owner] for name, values in place.items()}
    at |= {"pressure": pressure, "height": height, "surface": surface}
    # Occultations and scatterometers borrow columns for other things.
    bent, scattered = at["platform"] == "occultation", at["platform"] == "scatterometer"
    reports.add_some("refractivity", bent, dew_point, at, flag=flags[3])
    reports.add("temperature", temperature, at, flag=flags[2])
    reports.add_some("dew_point", ~bent, dew_point, at, flag=flags[3])
    reports.add_some("relative_humidity", ~bent, humidity / 100, at, flag=flags[8])
    # Components may be relative to someone's grid, so they serve only where there is no direction.
    components = np.isnan(speed + direction) & ~np.isnan(u + v) & ~bent & ~scattered
    error = np.where(scattered, u, np.nan)
    reports.add_wind(np.where(bent | components, np.nan, speed), direction, at, error, either(flags[4], flags[5]))
    reports.add_some("u", components, u, at, flag=flags[6])
    reports.add_some("v", components, v, at, flag=flags[7])
    source.skip("thickness", np.count_nonzero(~np.isnan(thickness)))
    return reports.table()
