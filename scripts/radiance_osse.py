"""What radiances add to sea winds, with a planted bias that is corrected, and that is not.

Takes a folder, an analysis.method and a seed.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import obs
import svdenvar
from svdenvar.cycling.swaths import planted_bias

BIAS = 2.0  # K
SCAN_BIAS = 1.0
LEVELS = 12
MIDDLE = slice(4, 8)  # the levels from about 650 to 350 hPa
SCORED = 4  # the last cycles

SETTINGS = {
    "experiment.cycles": 8,
    "cycle": {"members": 24, "forecast_hours": 0},
    "testbed": {"nx": 30, "ny": 26, "nz": LEVELS, "dx_km": 66.0},
    "weather": {"storm_km": [200.0, -100.0], "storm_radius_km": 160.0},
    "nature": {"storm_radius_km": 180.0, "radiance_bias": BIAS, "radiance_scan_bias": SCAN_BIAS},
}
RUNS: dict[str, dict[str, Any]] = {
    "winds": {"nature.observe": ["sea_wind"]},
    "corrected": {"nature.observe": ["sea_wind", "amsua", "mhs"]},
    "uncorrected": {"nature.observe": ["sea_wind", "amsua", "mhs"], "radiances.bias_correction": False},
}


def middle_errors(scores: dict[str, Any]) -> dict[str, float]:
    """The analyses' RMS errors."""
    analyses = [cycle["forecast"][0]["fields"] for cycle in scores["cycles"][-SCORED:]]
    errors = {}
    for name, label, factor in (("temperature", "K", 1), ("specific_humidity", "g/kg", 1000)):
        by_level = np.array([fields[name]["rmse_by_level"][MIDDLE] for fields in analyses])
        errors[f"{name} ({label})"] = factor * float(np.sqrt(np.mean(by_level**2)))
    return errors


def bias_errors(folder: Path) -> pd.Series:
    """For each channel in use: the RMS, over the last cycle's views, of its correction less the planted bias."""
    feedback = obs.read(max(folder.glob("cycles/*/analysis.nc.feedback.nc")))
    used = feedback[(feedback["variable"] == "brightness_temperature") & (feedback["qc"] == "used")]
    squares = (used["bias"] - planted_bias(used, BIAS, SCAN_BIAS)) ** 2
    return np.sqrt(squares.groupby([used["sensor"], used["channel"].astype(int)], observed=True).mean())


def main(where: str = "demo-radiances", method: str = "svd", seed: str = "1") -> None:
    folder = Path(where)
    settings = SETTINGS | {"analysis.method": method, "cycle.seed": int(seed)}
    errors = {
        name: middle_errors(svdenvar.osse(folder=folder / name, settings=settings | own).scores)
        for name, own in RUNS.items()
    }
    print(pd.DataFrame(errors).round(3))
    print("The error of the correction in the eighth cycle, in K:")
    print(bias_errors(folder / "corrected").round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
