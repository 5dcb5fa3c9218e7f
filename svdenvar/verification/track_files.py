"""A storm's track from model files, as a table, and as CSV, JSON or ATCF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.files import replacing
from svdenvar import logs, outputs
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.matching import show_time
from svdenvar.records import FORMAT_VERSION, write_json
from svdenvar.verification import scores
from svdenvar.verification.tracker import Fix, track, write_atcf

ATCF = (".atcf", ".dat")
SUFFIXES = (".csv", ".json", *ATCF)
COLUMNS = ["time", "lead_hours", "lat", "lon", "pressure_hpa", "wind_ms"]
HOUR = np.timedelta64(1, "h")


def as_table(fixes: Sequence[Fix]) -> pd.DataFrame:
    """What is not known is None or NaN."""
    start = fixes[0].time if fixes else None
    rows = []
    for fix in fixes:
        time = None if fix.time is None else show_time(fix.time)
        lead = np.nan if fix.time is None or start is None else (fix.time - start) / HOUR
        rows.append((time, lead, fix.lat, fix.lon, fix.pressure / 100, fix.wind))
    return pd.DataFrame(rows, columns=COLUMNS).round(3)


def write_track(fixes: Sequence[Fix], path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix in ATCF:
        write_atcf(fixes, path)
    elif suffix == ".json":
        write_json(path, scores.finite({"track": as_table(fixes).to_dict("records")}))
    else:
        with replacing(path) as temporary:
            as_table(fixes).assign(format_version=FORMAT_VERSION).to_csv(temporary, index=False)


def _dates(path: Path) -> list[np.datetime64]:
    with ModelFile(path) as file:
        return [time for time in file.times if time is not None]


def track_files(paths: Sequence[Path], output: Path | None, near: tuple[float, float] | None) -> list[Fix]:
    """Follow a storm through the files by date, since a shell puts f12.nc before f6.nc. It warns of a storm lost."""
    if near and not (abs(near[0]) <= 90 and abs(near[1]) <= 360):
        raise InputError(f"--near {near[0]:g} {near[1]:g} is no place: give the latitude and then the longitude")
    if output:
        if output.suffix.lower() not in SUFFIXES:
            raise InputError(f"{output}: the name must end in one of {', '.join(SUFFIXES)}")
        outputs.check_targets([output], paths)
    dates = {path: _dates(path) for path in paths}
    is_dated = all(dates.values())
    fixes = track(sorted(dates, key=lambda path: dates[path][0]) if is_dated else paths, near)
    if not fixes:
        logs.logger().warning("no storm was found" + (" near that place" if near else ""))
    elif is_dated and fixes[-1].time is not None:
        last = max(map(max, dates.values()))
        if last - fixes[-1].time > np.timedelta64(5, "m"):  # a nest's output may be a little after its parent's
            logs.logger().warning(
                f"the storm was lost after {show_time(fixes[-1].time)}, and the files go on to {show_time(last)}"
            )
    if output:
        write_track(fixes, output)
    return fixes
