"""Score each scheme against a known truth: the RMS error of its analysis over the background's, at mass points.

The folder holds WRF's background.nc, truth.nc and members/, and a table of observations, NAME.csv, for each network.
The seconds are the CPU time of one call of `analyze`; a scheme's first also loads its kernels.
"""

import tempfile
import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

import svdenvar
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.winds import to_cells

FIELDS = {"U": 2, "V": 1, "T": None, "P": None, "QVAPOR": None}  # each with its staggered axis


def schemes(statistics: Path) -> dict[str, dict[str, Any]]:
    return {
        "default": {},
        "hybrid": {"analysis.method": "hybrid"},
        "multiscale": {"analysis.multiscale": True},
        "plain": {"analysis.multiscale": False},
        "lestkf": {"analysis.method": "lestkf"},
        "3dvar": {"analysis.method": "3dvar"},
        "3dvar-statistics": {"analysis.method": "3dvar", "static.file": str(statistics), "analysis.align": False},
    }


def read(path: Path) -> dict[str, np.ndarray]:
    with ModelFile(path) as file:
        state = file.state()
        return {name: state.read(name) for name in FIELDS}


def errors(fields: dict[str, np.ndarray], truth: dict[str, np.ndarray]) -> pd.Series:
    squares = {name: np.mean(to_cells(fields[name] - truth[name], axis) ** 2) for name, axis in FIELDS.items()}
    return pd.Series(squares, dtype=float) ** 0.5


def main(folder: Path, only: Annotated[list[str] | None, typer.Option(help="The schemes to run.")] = None) -> None:
    truth = read(folder / "truth.nc")
    before = errors(read(folder / "background.nc"), truth)
    members = sorted((folder / "members").iterdir())
    with tempfile.TemporaryDirectory() as scratch:
        statistics, _ = svdenvar.make_statistics(Path(scratch, "statistics.nc"), members)
        for name, settings in schemes(statistics).items():
            if only and name not in only:
                continue
            given = None if name.startswith("3dvar") else members
            rows = {}
            seconds = {}
            for network in sorted(folder.glob("*.csv")):
                began = time.process_time()
                analysis = svdenvar.analyze(folder / "background.nc", given, network, settings=settings)
                seconds[network.stem] = time.process_time() - began
                rows[network.stem] = errors(analysis.fields, truth) / before
            table = pd.DataFrame(rows).T
            print(f"{name}: wind {table[['U', 'V']].mean(axis=None):.3f}, largest {table.max(axis=None):.3f}")
            print(table.assign(seconds=seconds).round(2).to_string(), flush=True)


if __name__ == "__main__":
    typer.run(main)
