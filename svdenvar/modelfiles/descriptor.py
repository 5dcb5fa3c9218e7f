"""GrADS descriptors of plain binary files: float32 planes one after another, x fastest."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.files import open_input
from obs.text import recode

MOST_BYTES, MOST_POINTS = 1 << 20, 1_000_000  # of a descriptor; along one axis
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OPTIONS = {"template", "yrev", "zrev", "sequential", "direct", "big_endian", "little_endian", "byteswapped"}
_HEADERS = {"headerbytes": "theader"} | {name: name for name in ("fileheader", "theader", "xyheader")}
_STEPS = {"mn": "minutes", "hr": "hours", "dy": "days", "mo": "months", "yr": "years"}


class Entry(NamedTuple):
    plane: int  # its first, among those of one time
    levels: int  # 0 for a surface field
    description: str


@dataclass
class Descriptor:
    path: Path
    lines: list[str]
    dset: str = ""
    undef: float = np.nan
    options: set[str] = field(default_factory=set)
    axes: dict[str, np.ndarray] = field(default_factory=dict)
    times: list[np.datetime64] = field(default_factory=list)
    step: str = ""
    headers: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_HEADERS.values(), 0))
    entries: dict[str, Entry] = field(default_factory=dict)

    @property
    def dtype(self) -> np.dtype:
        order = ">" if "big_endian" in self.options else "<" if "little_endian" in self.options else "="
        return np.dtype(f"{order}f4").newbyteorder("S" if "byteswapped" in self.options and order == "=" else "|")

    def data_path(self, record: int) -> Path:
        name = self.dset.removeprefix("^")
        if "template" in self.options:
            name = re.sub(
                r"%(i?[ymdhnj][234c1]|f(?:hn|dhn|n2|[23]))?", lambda code: self._filled(code[0], record), name
            )
        return self.path.parent / name if self.dset.startswith("^") or not Path(name).exists() else Path(name)

    def _filled(self, code: str, record: int) -> str:
        time, first = pd.Timestamp(self.times[0 if code[1:2] == "i" else record]), pd.Timestamp(self.times[0])
        lead = int((time - first).total_seconds() // 3600)
        forms = {"y4": "%Y", "y2": "%y", "m2": "%m", "d2": "%d", "h2": "%H", "n2": "%M", "j3": "%j"}
        known = {key: time.strftime(form) for key, form in forms.items()} | {"mc": MONTHS[time.month - 1]}
        known |= {"m1": str(time.month), "d1": str(time.day), "h1": str(time.hour), "h3": f"{time.hour:03d}"}
        if (key := code.lstrip("%i")) not in (known := known | {"f2": f"{lead:02d}", "f3": f"{lead:03d}"}):
            raise InputError(f"its dset, {self.dset}, has a template code that is not supported")
        return known[key]

    def sharing(self, record: int) -> list[int]:
        """The times that lie in the same data file."""
        if "template" not in self.options:
            return list(range(len(self.times)))
        own = self.data_path(record)
        return [n for n in range(len(self.times)) if self.data_path(n) == own]

    def renamed(self, record: int, name: str) -> str:
        """The descriptor of a copy, of that name, of the data file which holds a time."""
        held, lines = self.sharing(record), []
        first = pd.Timestamp(self.times[held[0]])
        for line in self.lines:
            word = (line.lower().split() or [""])[0]
            if word == "dset":
                line = f"dset ^{name}"
            elif word == "options":
                line = re.sub(r"(?i)\s+template\b", "", line)
            elif word == "tdef" and "template" in self.options:
                date = f"{first:%H:%M}z{first:%d}{MONTHS[first.month - 1]}{first.year:04d}"
                line = f"tdef {len(held)} linear {date} {self.step}"
            lines += [line] * (line.strip().lower() != "options")
        return "\n".join(lines) + "\n"


def is_descriptor(path: Path) -> bool:
    with open_input(path) as file:
        head = file.read(4096)
    if head.startswith((b"CDF", b"\x89HDF")):
        return False
    return bool(re.search(rb"(?im)^\W*(dset|xdef)\s", head.replace(b"\0", b"").replace(b"\r", b"\n")))


def _axis(words: list[str], rest: list[str]) -> np.ndarray:
    """A list of levels may run on over the next lines, which are then taken from `rest`."""
    count, kind, numbers = int(words[1]), words[2].lower(), " ".join(words[3:]).replace(",", " ").split()
    if not 1 <= count <= MOST_POINTS:
        raise ValueError(f"the size must be from 1 to {MOST_POINTS:,}")
    if kind == "linear":
        return float(numbers[0]) + float(numbers[1]) * np.arange(count)
    if kind != "levels":
        raise ValueError("only linear and levels are supported")
    while len(numbers) < count:
        numbers += rest.pop(0).replace(",", " ").split()
    return np.array(numbers[:count], float)


def _times(words: list[str]) -> list[np.datetime64]:
    start = re.fullmatch(r"(?:(\d\d?)(?::(\d\d))?z)?(\d\d?)?([a-z]{3})(\d{4}|\d\d)", words[3].lower())
    step = re.fullmatch(r"(\d+)(mn|hr|dy|mo|yr)", words[4].lower())
    if not start or not step or not 1 <= int(words[1]) <= MOST_POINTS // 10:
        raise ValueError("it should read like tdef 1 linear 18z05sep2024 6hr")
    year = int(start[5]) + (len(start[5]) == 2) * (1900 if int(start[5]) >= 50 else 2000)
    first = pd.Timestamp(year, MONTHS.index(start[4]) + 1, int(start[3] or 1), int(start[1] or 0), int(start[2] or 0))
    offsets = (pd.DateOffset(**{_STEPS[step[2]]: n * int(step[1])}) for n in range(int(words[1])))
    return [np.datetime64(first + offset, "ms") for offset in offsets]


def _entries(count: int, rest: list[str]) -> dict[str, Entry]:
    entries, plane = {}, 0
    for _ in range(count):
        name, levels, code, *description = rest.pop(0).split()
        if code.startswith("-1") or name in entries:
            raise ValueError(f"{name} is named twice, or is not laid out as plain float32")
        entries[name] = Entry(plane, int(levels), " ".join(description))
        plane += max(int(levels), 1)
    if not rest or rest.pop(0).split()[0].lower() != "endvars":
        raise ValueError("endvars should follow that many variables")
    return entries


def read_descriptor(path: Path) -> Descriptor:
    with open_input(path) as file:
        if len(data := file.read(MOST_BYTES + 1)) > MOST_BYTES:
            raise InputError(f"{path} is larger than the limit of 1 MiB for a descriptor")
    found = Descriptor(path, [line.decode() for line in recode(data)[0].rstrip(b"\x1a").splitlines()])
    rest = [line for line in found.lines if line.strip() and line.strip()[0] not in "*@#"]
    while rest:
        words = (line := rest.pop(0)).split()
        try:
            match key := words[0].lower():
                case "dset":
                    found.dset = line.split(None, 1)[1].strip()
                case "undef":
                    found.undef = float(words[1])
                case "options":
                    found.options |= {word.lower() for word in words[1:]}
                    if unknown := found.options - _OPTIONS:
                        raise ValueError(f"the option {min(unknown)} is not supported")
                case "xdef" | "ydef" | "zdef":
                    found.axes[key[0]] = _axis(words, rest)
                case "tdef":
                    found.times, found.step = _times(words), words[4]
                case "vars":
                    found.entries = _entries(int(words[1]), rest)
                case "pdef" | "dtype" | "edef" | "chsub" | "trailerbytes" | "xytrailer":
                    raise ValueError("only plain binary data on longitudes and latitudes is supported")
                case _ if key in _HEADERS:
                    found.headers[_HEADERS[key]] = int(words[1])
        except (ValueError, IndexError, OverflowError) as error:
            why = "it, or the list that it starts, ends too soon" if isinstance(error, IndexError) else error
            raise InputError(f"{path}: cannot use the line {line.strip()[:60]!r}: {why}") from None
    held = {"dset": found.dset, "tdef": found.times, "vars": found.entries} | {
        f"{a}def": a in found.axes for a in "xyz"
    }
    if absent := [name for name, value in held.items() if not value]:
        raise InputError(f"{path} is a GrADS descriptor with no {absent[0]}")
    return found
