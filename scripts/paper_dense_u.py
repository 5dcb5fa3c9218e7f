"""The paper's first experiment: one analysis of u, observed at every point of a deep layer. Takes a folder."""

import sys

import svdenvar

settings = {"experiment.cycles": 1, "nature.observe": ["dense_u"], "analysis.background_weight": 0}
experiment = svdenvar.osse(folder=sys.argv[1] if sys.argv[1:] else "demo-dense-u", settings=settings)
print(experiment.table.T.to_string(header=False), f"Report: {experiment.folder / 'report.html'}", sep="\n")
