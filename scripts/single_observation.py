"""One wind observation, 5 m/s above the background, just north of the storm. Takes a folder."""

import sys

import svdenvar

experiment = svdenvar.osse(folder=sys.argv[1] if sys.argv[1:] else "demo-single", settings={"experiment.cycles": 1})
(cycle,) = experiment.folder.glob("cycles/*")
background, members, output = cycle / "background.nc", cycle / "members/*.nc", experiment.folder / "single/analysis.nc"
(storm,) = svdenvar.track(background)
row = {"lat": storm.lat + 1.5, "lon": storm.lon, "pressure": 85_000, "variable": "u", "value": 0, "error": 1}
row["value"] = svdenvar.analyze(background, members, row).feedback["background"][0] + 5
print(svdenvar.analyze(background, members, row, output).feedback[["value", "background", "analysis", "spread"]])
print(f"Report: {svdenvar.report(output)}")
