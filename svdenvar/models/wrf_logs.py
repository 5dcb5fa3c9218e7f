"""What WRF's logs say of a run. Each rank keeps its own, and a fault may show in only one."""

import re
from pathlib import Path

from svdenvar.models.base import last_words

_SUCCESS = "SUCCESS COMPLETE WRF"
_TAIL = 1 << 16  # bytes
_MISMATCH = re.compile(r"^.*?-{3,} *ERRORS?\b:? *(?![- ]*$)(.+)$", re.MULTILINE)
_FATAL = re.compile(r"FATAL CALLED FROM.*\n(.+)")
_UNSTABLE = re.compile(r"^.*points exceeded .*cfl.*$", re.MULTILINE | re.IGNORECASE)


def _logs(folder: Path) -> list[Path]:
    """Rank 0's comes first. Its number has four digits or, in a very large build, eight."""
    ranks = sorted(folder.glob("rsl.error.*")) + sorted(folder.glob("rsl.out.*"))
    return [path for path in (*ranks, folder / "model.log") if path.is_file()]


def _tail(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - _TAIL, 0))
        return file.read().decode(errors="replace")


def succeeded(folder: Path) -> bool:
    return any(_SUCCESS in _tail(log) for log in _logs(folder))


def _in_one_line(findings: list[str]) -> str:
    distinct = dict.fromkeys(" ".join(text.strip(" -\r").split()) for text in findings)
    return "; ".join(distinct)[:400]


def cause(folder: Path) -> str:
    """Why WRF stopped, or "" if no log says. A mismatch is listed well before the fatal line, which is then vague."""
    unstable = ""
    for log in _logs(folder):
        text = _tail(log)
        findings = _MISMATCH.findall(text) or _FATAL.findall(text)
        if findings:
            return _in_one_line(findings)
        if not unstable and (warning := _UNSTABLE.search(text)):
            unstable = f"it became unstable, so shorten time_step ({log.name}: {_in_one_line([warning[0]])})"
    return unstable


def last_line(folder: Path) -> str:
    return next(filter(None, map(last_words, _logs(folder))), "it said nothing")
