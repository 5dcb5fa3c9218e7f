"""WRFDA's ob.radar: for each radar, columns of radial velocity and reflectivity."""

import re

import numpy as np
import pandas as pd

from obs.readers import beams
from obs.readers.lines import Lines, number, stamp, starts_with, whole
from obs.readers.reports import Reports, flagged
from obs.readers.source import Source

NAME = "WRFDA ob.radar"

_START = re.compile(r"\s*TOTAL[ A-Z]*(RADAR|NUMBER)S?\s*=\s*(\d+)", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ _T]\d\d:\d\d:\d\d")


def recognizes(source: Source) -> bool:
    return starts_with(source, _START)


def _around_date(line: str) -> tuple[str, np.datetime64, list[str]]:
    if not (date := _DATE.search(line)):
        raise ValueError("a date such as 2024-09-05_18:00:00 should be on this line")
    return line[: date.start()], stamp(date[0]), line[date.end() :].split()


def read(source: Source) -> pd.DataFrame:
    lines, rows, times, names = Lines(source, _START), [], [], []
    with lines.located():
        if not (total := _START.match(lines.take())):
            raise ValueError("the number of radars should be here")
        for _ in range(int(total[2])):
            before, _, after = _around_date(lines.take("a radar's header"))
            words = before.split()
            if words[0].upper() != "RADAR":
                raise ValueError("a radar's header should be here. Does the one before hold more than it says?")
            lon, lat, height = map(number, words[-3:])
            for _ in range(whole(after[0])):
                kind, time, after = _around_date(lines.take("a column of the radar"))
                if not kind.strip().upper().startswith("FM-128"):
                    raise ValueError("a column that starts FM-128 should be here")
                column = [lat, lon, height, number(after[0]), number(after[1])]
                for _ in range(whole(after[3])):
                    cells = lines.take("a level").split()
                    if len(cells) != 7:
                        raise ValueError(f"a level has 7 numbers, and this has {len(cells)}")
                    rows.append(column + list(map(number, cells)))
                    times.append(time)
                    names.append(" ".join(words[1:-3]))
        if lines:
            lines.take()
            raise ValueError(f"the file goes on after the {total[2]} radar(s) and the columns that it promises")
    reports, values = Reports(source), np.array(rows).reshape(-1, 12).T
    values = np.where(values <= -888887, np.nan, values)
    place = {"time": np.array(times, "M8[ms]"), "platform": "radar", "station": np.array(names, object)}
    place |= dict(zip(("lat", "lon", "height"), values[3:6], strict=True)) | beams.towards(values[:3], values[3:6])
    for variable, (value, code, error) in {"radial_velocity": values[6:9], "reflectivity": values[9:]}.items():
        reports.add(variable, value, place, error, flagged({"failed_check": code < 0}))
    return reports.table()
