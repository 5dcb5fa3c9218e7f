"""What a run's kept cycles say of themselves."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.times import parse_time
from svdenvar.patterns import hours
from svdenvar.records import FINISHED, is_locked, read_json
from svdenvar.reporting import analysis, words
from svdenvar.reporting.headline import Health, finished
from svdenvar.verification.forecasts import verify


@dataclass(frozen=True)
class KeptCycle:
    """A cycle's folder. Each file is read when it is first needed, and a damaged one costs only its own part."""

    folder: Path

    @property
    def time(self) -> np.datetime64:
        return parse_time(self.folder.name)

    @property
    def page(self) -> Path:
        return self.folder / "report.html"

    @cached_property
    def record(self) -> dict[str, Any]:
        try:
            return read_json(self.folder / "record.json")
        except InputError as error:
            return {"outcome": "unreadable", "reason": str(error)}

    @property
    def steps(self) -> dict[str, Any]:
        return dict(self.record.get("steps", {}))

    @property
    def seconds(self) -> float:
        return float(sum(step["seconds"] for step in self.steps.values()))

    @cached_property
    def scores(self) -> dict[str, Any]:
        try:
            return read_json(self.folder / "scores.json") if "verify" in self.steps else {}
        except InputError:
            return {}

    @property
    def is_simulated(self) -> bool:
        return bool(self.record.get("settings", {}).get("nature", {}).get("enabled"))

    @property
    def next_time(self) -> np.datetime64 | None:
        """Of the cycle after it, unless the run ends here."""
        settings = self.record.get("settings", {}).get("cycle", {})
        if "interval_hours" not in settings:
            return None
        time = self.time + hours(settings["interval_hours"])
        return None if settings["end"] and time > parse_time(settings["end"]) else time

    @cached_property
    def analysis(self) -> Path | None:
        """The outermost domain's file."""
        summaries = sorted(self.folder.glob(f"analysis.*{analysis.SUMMARY}"))
        if not summaries or "analyse" not in self.steps:
            return None
        return self.folder / summaries[0].name.removesuffix(analysis.SUMMARY)

    @property
    def truth(self) -> Path | None:
        return self.folder / self.scores["truth"] if self.scores.get("truth") else None

    @cached_property
    def outcome(self) -> str:
        """The record's, but that the report is itself a cycle's last step, and that a dead run holds no lock."""
        if self.record["outcome"] != "running":
            return str(self.record["outcome"])
        if "verify" in self.steps:
            return "degraded" if self.steps["analyse"].get("degraded") else "done"
        is_alive = is_locked(self.folder / ".lock") or is_locked(self.folder.parents[1] / ".lock")
        return "running" if is_alive else "interrupted"

    @property
    def reason(self) -> str:
        """Why it is not done, or "" if it is."""
        if self.outcome == "interrupted":
            return f"it stopped while {next(text for step, text in words.STEPS.items() if step not in self.steps)}"
        if self.outcome == "degraded":
            return str(self.steps["analyse"]["degraded"])
        step, _, rest = self.record["reason"].partition(": ")
        return f"while {words.STEPS[step]}: {rest}" if step in words.STEPS else str(self.record["reason"])

    @property
    def warnings(self) -> list[str]:
        found = [warning for step in self.steps.values() for warning in step.get("warnings", ())]
        return found + list(self.steps.get("analyse", {}).get("notes", ()))

    def forecast(self) -> list[dict[str, Any]]:
        """As it was verified. If that failed, the storm is tracked now, through whatever files there are."""
        if self.scores or not self.analysis or not self.analysis.is_file():
            return list(self.scores.get("forecast", ()))
        states = {self.time: self.analysis}
        if "long_forecast" in self.steps:
            paths = self.folder.glob(f"forecast/f*{self.analysis.suffix}")
            leads = {int(path.stem[1:]): path for path in paths if re.fullmatch(r"f\d+", path.stem)}
            states |= {self.time + hours(lead): leads[lead] for lead in sorted(leads)}
        return verify(states, lambda _: None)[0]

    def health(self, before: "KeptCycle | None") -> Health:
        """`before` is the cycle before it, which tells how long one takes."""
        if self.outcome == "running":
            usual = f" The last took {words.duration(before.seconds)}." if before and before.outcome in FINISHED else ""
            detail = f"As of {pd.Timestamp.now('UTC'):%H:%M} UTC.{usual} "
            detail += "If this page stays for much longer, the run was interrupted: ask svdenvar status."
            return Health("busy", "Running", detail, self.warnings)
        if self.outcome == "interrupted":
            detail = f"{_sentence(self.reason)} Run svdenvar cycle again, and it goes on from there."
            return Health("broken", "Interrupted", detail, self.warnings)
        if self.outcome == "unreadable":
            return Health("broken", "Unreadable", "This cycle's record is damaged.", [_sentence(self.reason)])
        if self.outcome not in FINISHED:
            detail = "" if "long_forecast" in self.steps else "This cycle has no forecast."
            return Health("broken", "Failed", detail, [_sentence(self.reason), *self.warnings])
        if self.outcome == "degraded":
            detail = "No observation corrected this cycle: its forecast starts from the background."
            return Health("doubtful", "Degraded", detail, [_sentence(self.reason), *self.warnings])
        analysed = self.steps["analyse"]
        facts = [f"{words.counted(analysed['used'], 'observation')} used"]
        if analysed["members"]:
            facts.append(f"{analysed['members']} members")
        facts.append(f"{self.record['start']} start")
        return finished(f"{', '.join(facts)}.", list(dict.fromkeys([*self.warnings, *self._of_nests()])))

    def _of_nests(self) -> list[str]:
        try:
            return analysis.warnings_of(self.analysis) if self.analysis else []
        except InputError as error:
            return [str(error)]


def _sentence(text: str) -> str:
    """A reason may start with a file's name, whose letters must stay as they are."""
    first, space, rest = text.partition(" ")
    return f"{first.capitalize() if first.isalpha() else first}{space}{rest.rstrip('.')}."
