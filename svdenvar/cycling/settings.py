"""The settings of a cycling run. Paths are relative to the settings file, and may hold {time:%Y%m%d%H}."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from obs.errors import InputError
from obs.radiance.sensors import SENSORS
from obs.times import parse_time
from svdenvar.assimilation.fourdvar import settings as fourdvar
from svdenvar.assimilation.schemes import SCHEMES
from svdenvar.configuration.sections import Names, Section
from svdenvar.cycling.launchers.settings import Bytes, LauncherSection
from svdenvar.dynamics.initial import Weather
from svdenvar.ensemble.settings import PerturbationSettings, StormSettings
from svdenvar.modelfiles.matching import show_time
from svdenvar.models.base import ModelSettings
from svdenvar.settings import Settings

_FILES = (("static", "file"), ("perturbation", "statistics"), ("radiances", "coefficients"))  # that are handed on
NETWORKS = ("dense_u", "sea_wind", "soundings", "temperature_profiles", "radar", "fix", *SENSORS)


def _time(value: Any) -> str:
    try:
        time = parse_time(value)
    except InputError:
        raise ValueError("should be a time such as 2024-09-05T18:00:00Z") from None
    if time != time.astype("M8[h]"):
        raise ValueError("should be on the hour")
    return show_time(time)


def _networks(value: Any) -> list[str]:
    names = [str(name).lower() for name in (value if isinstance(value, list) else str(value).replace(",", " ").split())]
    if not set(names) <= set(NETWORKS):
        raise ValueError(f"should name some of {', '.join(NETWORKS)}")
    return names


Time = Annotated[str, PlainValidator(_time)]


class CycleSection(Section):
    """The cycles and their files. Paths are relative to the settings file, and may hold `{time}`."""

    start: Time = Field(description="the time of the first state; the first analysis is one interval later")
    end: Time | None = Field(default=None, description="the last analysis; default: go on up to the present")
    interval_hours: int = Field(default=6, ge=1, le=240, description="the time between analyses")
    members: int = Field(default=30, ge=2, le=500, description="the size of the ensemble")
    min_members: int | None = Field(
        default=None, ge=2, description="a cycle fails with fewer members; default: two thirds"
    )
    seed: int = Field(default=1, ge=0, description="the same seed gives the same members")
    initial: str = Field(default="", description="the states to start cold from; the built-in model makes its own")
    boundary: str = Field(default="", description="the boundary file of a run that starts at {time}")
    cold_hours: list[Annotated[int, Field(ge=0, le=23)]] = Field(
        default=[], description="hours of the day (UTC) from which to start afresh"
    )
    forecast_hours: int = Field(default=24, ge=0, le=2400, description="the length of the long forecast; 0 for none")
    output_hours: int = Field(default=6, ge=1, description="the time between the long forecast's outputs")
    iau_minutes: float = Field(
        default=0.0, ge=0, description="add each increment gradually, over so long; 0 for at once"
    )
    perturb_boundaries: bool = Field(default=False, description="give each member lateral boundaries of its own")
    follow_storm: bool = Field(default=False, description="centre each nest that holds the storm on it, every cycle")
    best_track: str = Field(default="", description="a track file to verify against")
    report: bool = Field(default=True, description="write report.html after each cycle")


class ObservationsSection(Section):
    """Where each cycle's observations arrive."""

    files: list[str] = Field(default=[], description="patterns with wildcards, `{time}`, `{previous}` and `{next}`")
    cutoff_minutes: float = Field(
        default=180.0, ge=0, description="--watch waits for the files so long after a cycle's time"
    )
    poll_seconds: float = Field(default=30.0, gt=0, description="how often --watch looks for them")


class OperationsSection(Section):
    """Housekeeping and alarms."""

    keep_cycles: int = Field(default=40, ge=1, description="the newest cycles that are kept; older ones are deleted")
    keep_members: int = Field(default=1, ge=0, description="the newest cycles that keep their members")
    min_free: Bytes = Field(
        default="100MB", description="the disk space to leave, besides what a cycle is expected to write"
    )
    largest_wind_change: float = Field(
        default=80.0, gt=0, description="an analysis that changes a wind by more, in m/s, is dropped"
    )
    on_failure: list[str] = Field(
        default=[], description="a command to run when a cycle fails, with {time}, {reason} and {folder}"
    )
    late_hours: float = Field(default=6.0, ge=0, description="`status` fails when a cycle is so overdue")


class TestbedSection(Section):
    """The built-in model's grid."""

    nx: int = Field(default=56, ge=20, le=2000, description="cells from west to east")
    ny: int = Field(default=48, ge=20, le=2000, description="cells from south to north")
    nz: int = Field(default=10, ge=3, le=100, description="levels")
    dx_km: float = Field(default=36.0, ge=2, le=150, description="the width of a cell")
    lat: float = Field(default=20.0, ge=-60, le=60, description="the latitude of the middle")
    lon: float = Field(default=130.0, ge=-360, le=360, description="the longitude of the middle")


class NatureSection(Section):
    """A known truth, and the observations that are simulated from it."""

    enabled: bool = Field(default=False, description="observe a nature run, and verify against it")
    truth: str = Field(default="", description="the nature run's states; default: a run of the built-in model")
    displacement_km: float = Field(
        default=100.0, ge=0, le=1000, description="how far the true storm is from the control's, in a random direction"
    )
    storm_wind: float = Field(default=46.0, ge=0, le=70, description="the true storm's greatest wind, in m/s")
    storm_radius_km: float = Field(
        default=125.0, gt=0, le=1000, description="the radius of the true storm's greatest wind"
    )
    eddies: float = Field(
        default=2.5, ge=0, le=20, description="the RMS wind of large waves that the control lacks, in m/s"
    )
    observe: Annotated[Names, PlainValidator(_networks)] = Field(
        default=["sea_wind", "soundings"], description=f"the networks to simulate, of {', '.join(NETWORKS)}"
    )
    soundings: int = Field(default=40, ge=1, le=100_000, description="the profiles observed in a cycle")
    radiance_bias: float = Field(default=0.0, ge=-50, le=50, description="added to every simulated radiance, in K")
    radiance_scan_bias: float = Field(
        default=0.0, ge=-50, le=50, description="a further bias at the end of a scan, in K"
    )
    positions: str = Field(default="", description="an observation file whose places and variables are observed too")
    spread_hours: int = Field(default=0, ge=0, le=12, description="spread the observations over so many hours each way")


class ImpactSection(Section):
    """What each observation did to a forecast's error."""

    hours: int = Field(default=0, ge=0, le=120, description="the length of the forecast that is judged; 0 for none")
    by: Literal["adjoint", "ensemble"] = Field(
        default="adjoint", description="what estimates it: the built-in model's adjoint, or the LESTKF's members"
    )
    moisture: float = Field(default=0.0, ge=0, le=100, description="the weight of latent energy in the error")


class CycleSettings(Settings):
    cycle: CycleSection
    model: ModelSettings = ModelSettings()
    observations: ObservationsSection = ObservationsSection()
    perturbation: PerturbationSettings = PerturbationSettings()
    storm: StormSettings = StormSettings()
    launcher: LauncherSection = LauncherSection()
    operations: OperationsSection = OperationsSection()
    testbed: TestbedSection = TestbedSection()
    weather: Weather = Weather()
    nature: NatureSection = NatureSection()
    impact: ImpactSection = ImpactSection()

    @property
    def start(self) -> np.datetime64:
        return parse_time(self.cycle.start)

    @property
    def members(self) -> int:
        """How many are run. A scheme that can do without them has them only if `cycle.members` is set."""
        scheme = SCHEMES[self.analysis.method]
        are_wanted = scheme.takes_members and "members" in self.cycle.model_fields_set
        return self.cycle.members if scheme.needs_members or are_wanted else 0

    @property
    def fewest(self) -> int:
        if not self.members:
            return 0
        return self.cycle.min_members or max(2, -(-2 * self.cycle.members // 3))

    @property
    def reach(self) -> int:
        """The whole hours each way for which FGAT and 4D want states."""
        half = min(self.qc.time_window_hours, self.cycle.interval_hours / 2)
        return 0 if self.analysis.time_mode == "3d" else int(half)

    @property
    def window(self) -> int:
        """The hours of 4D-Var's window, which starts at the cycle's time; 0 for any other method."""
        if not fourdvar.is_chosen(self):
            return 0
        given = self.section(fourdvar.FourDVarSettings).window_hours
        return math.ceil(given or min(self.cycle.interval_hours, fourdvar.USUAL_HOURS))

    @property
    def impact_delay(self) -> int:
        """The cycles until an analysis's forecast can be judged. A nature run and the adjoint need not wait."""
        if self.nature.enabled and self.impact.by == "adjoint":
            return 0
        return self.impact.hours // self.cycle.interval_hours

    def only(self, *sections: str, home: Path = Path()) -> dict[str, Any]:
        """What was set in those sections, to hand on, with their files found from `home`."""
        chosen = self.model_dump(include=set(sections), exclude_unset=True, exclude_none=True)
        for section, key in _FILES:
            if chosen.get(section, {}).get(key):
                chosen[section][key] = str(home / chosen[section][key])
        return chosen
