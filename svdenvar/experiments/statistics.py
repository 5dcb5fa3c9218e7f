"""`make_statistics`: estimate a static B, and write it with its picture."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import PathLike, replacing
from obs.times import parse_time
from svdenvar import outputs
from svdenvar.assimilation.job import expand
from svdenvar.ensemble.statistics import from_members, from_pairs
from svdenvar.modelfiles.statistics_file import write_statistics
from svdenvar.reporting.statistics import plot_statistics
from svdenvar.solvers.variational.frame import USUAL_CORIOLIS
from svdenvar.solvers.variational.statistics import CONTROLS


def make_statistics(
    output: PathLike,
    members: Any = None,
    pairs: Any = None,
    *,
    controls: str = "cv5",
    time: str | datetime | np.datetime64 | None = None,
) -> tuple[Path, Path]:
    """Estimate the background's errors for `static.file`, as `svdenvar statistics` does.

    Args:
        output: The netCDF file to write, in SI units. The picture goes beside it, with .png added.
        members: Paths or a glob of an ensemble valid at one time.
        pairs: Instead, paths of a long and a short forecast for the same time, pair after pair (the NMC method).
        controls: "cv5" for stream function and balance, or "cv7" for u and v.
        time: Which time (UTC) to take from files that hold several.

    Returns:
        The paths of the file and of the picture.

    Examples:
        >>> import svdenvar
        >>> members = svdenvar.perturb_members("demo/start/control.nc", 4, "sample_{member}.nc")
        >>> print(*svdenvar.make_statistics("errors.nc", members))
        errors.nc errors.nc.png
    """
    if (members is None) == (pairs is None):
        raise InputError("statistics come from an ensemble or from pairs of forecasts: give --members or --pairs")
    controls = controls.lower()
    if controls not in CONTROLS:
        raise InputError(f"--controls is {controls!r}, and should be {' or '.join(CONTROLS)}")
    paths = expand(pairs if members is None else members)
    if not paths or not all(isinstance(path, Path) for path in paths):
        raise InputError("statistics are made from files, so give their paths")
    file, picture = Path(output), Path(f"{output}.png")
    outputs.check_targets([file, picture], paths)
    estimator = from_pairs if members is None else from_members
    estimate = estimator(paths, controls, None if time is None else parse_time(time))
    frame = estimate.frame
    rate = float(np.sqrt(np.mean(frame.rotation_rate**2))) / USUAL_CORIOLIS
    source = f"{estimate.samples} {'pair(s) of forecasts' if members is None else 'members'}"
    with replacing(file) as temporary, replacing(picture) as drawn:
        write_statistics(estimate.statistics, temporary, controls, frame.spacing, estimate.samples)
        plot_statistics(estimate.statistics, rate, f"Background errors from {source} ({controls.upper()})", drawn)
    return file, picture
