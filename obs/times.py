"""Dates as people write them, to UTC."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

import cftime
import numpy as np
import pandas as pd
from dateutil import parser

from obs.errors import InputError

TIME = np.dtype("datetime64[ms]")

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*"
_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)(?!\d)(.*)")
_ADVICE = "Write it as 2024-09-05T18:00:00Z."


def _day_first(texts: Sequence[str]) -> bool:
    """Whether dates that end in the year start with the day, by the evidence of all of them."""
    found = [match for match in map(_YEAR_LAST.fullmatch, texts) if match]
    for match in found:
        if len(match[4]) == 2:
            raise InputError(f"the time {match[0]!r} has a two-digit year, so its order is ambiguous. {_ADVICE}")
    day = any(int(match[1]) > 12 or match[2] == "." for match in found)
    month = any(int(match[3]) > 12 for match in found)
    unclear = [match[0] for match in found if int(match[1]) != int(match[3])]
    if day == month and unclear:
        raise InputError(f"the time {unclear[0]!r} is ambiguous: the day or the month may come first. {_ADVICE}")
    return day


def _parse_one(text: str, day_first: bool) -> datetime:
    given = text
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        text = f"{match[4]}-{month}-{day}{match[5]}"
    elif match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)[T_ ]?(\d\d)(\d\d)?(\d\d)?(?:\.0|Z)?", text):
        text = "{}-{}-{} {}:{}:{}".format(*match.groups("00"))
    text = re.sub(r"(\d+)年\s*(\d+)月\s*(\d+)日", r"\1-\2-\3 ", text).replace("_", " ")
    text = re.sub("[时時分]", ":", text).rstrip(":秒")
    text = re.sub(r"(?:UTC|GMT)\s*(?=[+-]\d)", "", text)  # dateutil reads UTC+8 the POSIX way, as eight hours west
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # an unknown time zone
            first, second = (parser.parse(text, default=datetime(n, n, n), yearfirst=True) for n in (1, 2))
        if first == second and 1600 < first.year < 3000 and not re.fullmatch(r"\d{1,7}(\.\d*)?", text):
            return first.astimezone(UTC).replace(tzinfo=None) if first.tzinfo else first
    except (ValueError, ArithmeticError, Warning):
        pass
    raise InputError(f"cannot read {given[:60]!r} as a date and time. {_ADVICE}")


def parse_times(texts: Sequence[str]) -> np.ndarray:
    """UTC times; NaT for blanks. A time with no zone is UTC."""
    series = pd.Series(texts, dtype=object).astype(str).str.strip()
    iso = pd.to_datetime(series.where(series.str.fullmatch(_ISO)), format="ISO8601", utc=True, errors="coerce")
    result = iso.dt.tz_localize(None).to_numpy().astype(TIME)
    rest = np.isnat(result) & ~series.str.lower().isin(["", "nat", "nan", "na", "n/a", "null"]).to_numpy()
    others = [unicodedata.normalize("NFKC", text) for text in series[rest]]
    day_first = _day_first(others)
    result[rest] = [np.datetime64(_parse_one(text, day_first), "ms") for text in others]
    return result


def parse_time(time: str | datetime | np.datetime64) -> np.datetime64:
    result = parse_times([str(time)])[0]
    if np.isnat(result):
        raise InputError(f"cannot read {time!r} as a date and time. {_ADVICE}")
    return result


def from_offsets(offsets: np.ndarray, units: str, calendar: str = "standard") -> np.ndarray:
    """Times from CF offsets, whose `units` read like "hours since 1900-01-01"; NaT where an offset is NaN."""
    offsets = np.asarray(offsets, np.float64)
    known = np.isfinite(offsets)
    result = np.full(offsets.shape, "NaT", TIME)
    if not known.any():
        return result
    values = offsets[known]
    units = re.sub(r"^nanoseconds", "microseconds", given := units.strip())
    values = values if units == given else values / 1000
    anchor = np.floor(values.min())
    try:
        if calendar.lower() in ("standard", "gregorian", "proleptic_gregorian"):
            start, later = cftime.num2date([anchor, anchor + 1], units, calendar.lower())
            steps = np.rint((values - anchor) * ((later - start).total_seconds() * 1000))
            if steps.max() > 1e14:
                raise ValueError("they span thousands of years")
            result[known] = np.datetime64(start.isoformat(), "ms") + steps.astype("timedelta64[ms]")
        else:
            result[known] = [np.datetime64(date.isoformat(), "ms") for date in cftime.num2date(values, units, calendar)]
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(f"cannot read times in {units!r}: {error}") from None
    return result
