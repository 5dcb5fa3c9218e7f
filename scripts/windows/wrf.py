"""4D-Var against FGAT on two runs of WRF with hourly output: a background and a truth."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import svdenvar
from svdenvar.modelfiles import ModelFile
from windows.twin import observe

OBSERVED_HOURS = range(2, 7)


class WrfPair:
    """`folder` has background/ and truth/, each with a wrfout for every hour of one window."""

    def __init__(self, folder: Path) -> None:
        self.files = sorted(folder.glob("background/wrfout*"))
        self._truths = sorted(folder.glob("truth/wrfout*"))
        with ModelFile(self._truths[0]) as truth, ModelFile(self.files[0]) as background:
            self.start = truth.state().time
            self.truth = {name: truth.state().read(name) for name in "UV"}
            self.background = {name: background.state().read(name) for name in "UV"}

    def soundings(self, count: int, seed: int) -> pd.DataFrame:
        with ExitStack() as files:
            states = {hour: files.enter_context(ModelFile(self._truths[hour])).state() for hour in OBSERVED_HOURS}
            return observe(states, ["soundings"], count, seed)

    def wind_error(self, fields: dict[str, np.ndarray]) -> float:
        """At the window's start: the RMS of the vector's, in m/s."""
        return float(np.sqrt(sum(np.mean((fields[name] - true) ** 2) for name, true in self.truth.items())))

    def analyse(self, table: pd.DataFrame, settings: dict[str, Any]) -> svdenvar.Analysis:
        return svdenvar.analyze(self.files, None, table, settings=settings, time=self.start)
