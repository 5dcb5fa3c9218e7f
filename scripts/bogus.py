"""Score the default analysis of a storm's fix, without and with the bogus vortex. The fix is the truth's own.

The folder is one that skill.py takes, with a sea_wind.csv.
"""

import tempfile
from pathlib import Path

import pandas as pd
import typer
from skill import errors, read

import svdenvar
from svdenvar.verification.tracker import Fix, distance


def as_table(fix: Fix) -> dict:
    values = {"storm_lat": fix.lat, "storm_lon": fix.lon, "storm_pressure": fix.pressure, "storm_wind": fix.wind}
    return {"lat": fix.lat, "lon": fix.lon, "variable": list(values), "value": list(values.values())}


def storm_errors(path: Path, true: Fix) -> dict[str, float]:
    (found,) = svdenvar.track(path)
    return {"km": distance(found, true) / 1e3, "hPa": (found.pressure - true.pressure) / 100}


def main(folder: Path) -> None:
    background = folder / "background.nc"
    truth = read(folder / "truth.nc")
    before = errors(read(background), truth)
    (fix,) = svdenvar.track(folder / "truth.nc")
    networks = {"fix": [as_table(fix)], "sea winds and fix": [folder / "sea_wind.csv", as_table(fix)]}
    rows = {"background": storm_errors(background, fix)}
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "analysis.nc")
        for name, tables in networks.items():
            for enabled in (False, True):
                svdenvar.analyze(background, folder / "members/*", tables, output, settings={"bogus.enabled": enabled})
                ratios = errors(read(output), truth) / before
                rows[f"{name}, bogus" if enabled else name] = dict(ratios) | storm_errors(output, fix)
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    typer.run(main)
