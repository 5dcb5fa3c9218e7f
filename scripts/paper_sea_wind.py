"""The paper's second experiment: three 6-hourly cycles of sea-surface wind. Takes a folder."""

import sys

import svdenvar

settings = {"experiment.cycles": 3, "nature.observe": ["sea_wind"], "analysis.multiscale": False}
experiment = svdenvar.osse(folder=sys.argv[1] if sys.argv[1:] else "demo-sea-wind", settings=settings)
print(experiment.table.T.to_string(header=False), f"Report: {experiment.folder / 'report.html'}", sep="\n")
