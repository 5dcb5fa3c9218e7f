"""What an analysis is asked to do, and what it keeps note of on the way."""

import glob
import os
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from obs.radiance.bias import Bias
from obs.radiance.rows import Stream
from svdenvar import logs
from svdenvar.configuration.sections import SharedSettings
from svdenvar.modelfiles.labelled import is_labelled


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def expand(inputs: Any) -> list[Any]:
    """A list of inputs, in which text has become paths and globs the paths that they match, if there are any."""
    single = is_path(inputs) or isinstance(inputs, Mapping) or hasattr(inputs, "shape")
    expanded: list[Any] = []
    for item in [inputs] if single else inputs:
        if is_path(item):
            matches = [] if Path(item).exists() else sorted(glob.glob(os.fspath(item)))  # noqa: PTH207
            expanded += map(Path, matches or [item])
        else:
            expanded.append(item)
    return expanded


def expand_backgrounds(given: Any) -> list[Any]:
    """A list is of several backgrounds if it holds paths or xarray's objects, and otherwise of one array's rows."""
    several = isinstance(given, list | tuple) and all(is_path(one) or is_labelled(one) for one in given)
    return expand(given) if is_path(given) or several else [given]


@dataclass(frozen=True)
class Job:
    """The inputs are paths, or data in memory, as `svdenvar.analyze` describes."""

    backgrounds: list[Any]
    members: list[Any]
    observations: list[Any]
    settings: SharedSettings
    output: Path | None = None
    time: np.datetime64 | None = None
    template: Path | None = None
    memory: int | None = None
    config: Path | None = None
    output_members: str | None = None
    increment: Path | None = None
    biases: Mapping[Stream, Bias] | None = None  # of the radiances, in place of the file of coefficients

    @property
    def input_files(self) -> list[Path]:
        inputs = [*self.backgrounds, *self.members, *self.observations, self.template, self.config]
        return [path for path in inputs if isinstance(path, Path)]


def output_files(output: Path) -> tuple[Path, Path, Path]:
    """The feedback, the summary and the analysis, in the order in which they appear."""
    return Path(f"{output}.feedback.nc"), Path(f"{output}.summary.json"), output


def boundary_file_of(output: Path) -> Path:
    """The analysed boundary, if there is one."""
    return Path(f"{output}.boundary.nc")


def control_file_of(output: Path) -> Path:
    """4D-Var's control variables, if they are kept."""
    return Path(f"{output}.control.npz")


def bias_file_of(output: Path) -> Path:
    """The radiances' new bias coefficients, if there are any."""
    return Path(f"{output}.bias.json")


@dataclass
class Journal:
    """Times and warnings for the summary. Only the rank that `speaks` logs."""

    speaks: bool
    quiet: bool = False  # but for warnings
    prefix: str = ""  # of each line of the log
    if_unobserved: str = "the analysis equals the background"  # how a warning that nothing was used ends
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    warnings: list[str] = field(default_factory=list)
    began: float = field(default_factory=time.perf_counter)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - began

    def times(self) -> dict[str, float]:
        """Seconds by phase, and in all so far."""
        seconds = self.seconds | {"total": time.perf_counter() - self.began}
        return {name: round(value, 3) for name, value in seconds.items()}

    def info(self, event: str, **details: Any) -> None:
        if self.speaks and not self.quiet:
            logs.logger().info(self.prefix + event, **details)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        if self.speaks:
            logs.logger().warning(self.prefix + message)
