"""The storm that a page is about: its forecast, and the other tracks that are drawn beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from svdenvar.reporting.style import CONTROL, OLDER, OURS, TRUTH, Look

Entry = Mapping[str, Any]  # one time of a forecast, as `verification.forecasts.verify` gives it
Track = list[Mapping[str, Any]]  # fixes, as `verification.scores.describe_fix` gives them


def fixes_of(entries: Sequence[Entry]) -> Track:
    return [entry["fix"] for entry in entries if entry["fix"]]


@dataclass(frozen=True)
class Storm:
    """`forecast` starts with the analysis, whose file is `analysis`. `older` are earlier forecasts, the oldest first.

    `background` is the fix before the analysis. `control` is an experiment's run with no assimilation. If the storm
    `is_simulated`, its true track is a model's.
    """

    analysis: Path
    forecast: Sequence[Entry]
    background: Mapping[str, Any] | None = None
    older: Sequence[Sequence[Entry]] = ()
    control: Sequence[Entry] = ()
    is_simulated: bool = False

    @property
    def time(self) -> str | None:
        return self.forecast[0]["time"] if self.forecast else None

    @property
    def track(self) -> Track:
        return fixes_of(self.forecast)

    @property
    def truth_name(self) -> str:
        has_true_fields = any("fields" in entry for entry in self.forecast)
        return "truth" if self.is_simulated or has_true_fields else "best track"

    def tracks(self) -> list[tuple[str, Look, Track]]:
        """Each track with its name and look, in the order of drawing."""
        entries = [entry for forecast in (*self.older, self.forecast) for entry in forecast]
        true = {entry["time"]: entry["true_fix"] for entry in entries if entry["true_fix"]}
        times = {entry["time"] for entry in entries}
        control = [entry for entry in self.control if entry["time"] in times]
        control_name = "control (no assimilation)" if len(self.control) > 1 else "background"
        found = [("older forecasts", OLDER, fixes_of(forecast)) for forecast in self.older if len(forecast) > 1]
        if not any(len(forecast) > 1 for forecast in self.older):
            analyses = [forecast[0] for forecast in self.older]
            found.append(("older analyses", OLDER._replace(marker="o"), fixes_of(analyses)))
        found += [
            (control_name, CONTROL, fixes_of(control)),
            (self.truth_name, TRUTH, [true[time] for time in sorted(true, key=str)]),
            ("this forecast" if len(self.track) > 1 else "analysis", OURS, self.track),
        ]
        return [(name, look, track) for name, look, track in found if track]

    def looks(self) -> dict[str, Look]:
        """For a key, the most important first."""
        return {name: look for name, look, _ in reversed(self.tracks())}
