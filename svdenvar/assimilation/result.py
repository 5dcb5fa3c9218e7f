"""What `analyze` returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.radiance.bias import Bias
from obs.radiance.rows import Stream
from obs.times import parse_time
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.exporting import to_dataset
from svdenvar.modelfiles.state import State


@dataclass
class Analysis:
    """An analysis with its feedback. Under MPI every rank has the `summary`, and rank 0 has the rest.

    Attributes:
        summary: What OUTPUT.summary.json holds.
        feedback: The observation table in SI units, with each row's `background`, `analysis`, `spread` and `qc`.
        path: The analysis's file, if one was written.
        members: With no output, the LESTKF's analysed members, each as arrays by name.
        nests: The other domains' analyses by their numbers, at any depth.
        biases: With no output, the radiances' new bias coefficients, by satellite and channel.

    Examples:
        >>> import svdenvar
        >>> cycle = "demo/cycles/2024090506"
        >>> table = {"lat": 20, "lon": 130, "variable": "sea_level_pressure", "value": 100_800, "error": 100}
        >>> result = svdenvar.analyze(f"{cycle}/background.nc", obs=table, settings={"analysis.method": "3dvar"})
        >>> result.summary["scheme"], list(result.feedback["qc"]), result.fields["ps"].ndim
        ('3dvar', ['used'], 2)
    """

    summary: dict[str, Any]
    feedback: pd.DataFrame
    path: Path | None
    _read: Callable[[], dict[str, np.ndarray]] = field(repr=False)
    members: list[dict[str, np.ndarray]] = field(default_factory=list, repr=False)
    _to_dataset: Callable[[dict[str, np.ndarray]], Any] | None = field(default=None, repr=False)
    nests: dict[int, "Analysis"] = field(default_factory=dict, repr=False)
    biases: dict[Stream, Bias] = field(default_factory=dict, repr=False)

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        """The fields that the analysis may have changed, each (k, j, i) or (j, i), with NaN where masked."""
        return self._read()

    def to_xarray(self) -> Any:
        """The whole analysed state at the analysis time, as an xarray Dataset in memory.

        A netCDF or xarray background gives it its own names, coordinates, units and order of dimensions. Others get
        `time`, `level`, `lat` and `lon`, as far as they are known. With no output, a background file is read again.
        """
        if not self._to_dataset:
            raise InputError("under MPI, rank 0 alone has the analysis")
        return self._to_dataset(self.fields)


def read_fields(state: State, names: Sequence[str]) -> dict[str, np.ndarray]:
    held = [name for name in names if name in state.variables]
    return {name: state.read(name)[0] if state.variables[name].flat else state.read(name) for name in held}


def _dataset_of_file(path: Path, time: np.datetime64 | None, fields: dict[str, np.ndarray]) -> Any:
    with ModelFile(path) as file:
        return to_dataset(file.state(time), fields)


def in_memory(
    background: State, fields: dict[str, np.ndarray], summary: dict[str, Any], feedback: pd.DataFrame
) -> Analysis:
    """An analysis that was not written. The background's file, if it has one, is closed by the time it is used."""
    if background.is_filed:
        export = partial(_dataset_of_file, Path(background.name).absolute(), background.time)
    else:
        export = partial(to_dataset, background)
    return Analysis(summary, feedback, None, partial(dict, fields), _to_dataset=export)


def read_output(path: Path, summary: dict[str, Any], feedback: pd.DataFrame) -> Analysis:
    """An analysis whose fields stay in their file until they are asked for."""
    absolute = path.absolute()
    time = summary["time"] and parse_time(summary["time"])

    def read() -> dict[str, np.ndarray]:
        with ModelFile(absolute) as file:
            return read_fields(file.state(time), summary["changed_fields"])

    return Analysis(summary, feedback, path, read, _to_dataset=partial(_dataset_of_file, absolute, time))
