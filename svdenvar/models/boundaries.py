"""A boundary file of either model: WRF's, or the built-in one's."""

from pathlib import Path

from obs.errors import InputError
from obs.files import PathLike, open_netcdf
from svdenvar import outputs
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.state import State
from svdenvar.models import builtin, wrf_boundary
from svdenvar.models.builtin_boundary import BuiltinSides
from svdenvar.models.sides import Sides


def _is_builtin(boundary: Path) -> bool:
    with open_netcdf(boundary)[0] as dataset:
        try:
            return builtin_files.is_ours(dataset)
        except InputError as error:
            raise InputError(f"{boundary}: {error}") from None


def open_sides(boundary: Path, start: State) -> Sides:
    """The boundary of a run from the state `start`."""
    return BuiltinSides(boundary, start) if _is_builtin(boundary) else wrf_boundary.WrfSides(boundary, start)


def update_boundary(analysis: PathLike, boundary: PathLike, output: PathLike) -> None:
    """Write a copy of a boundary file that starts from the analysis, as `svdenvar update-boundary` does.

    Args:
        analysis: The state that the forecast will start from.
        boundary: A wrfbdy, or the built-in model's boundary file.
        output: The file to write.

    Examples:
        >>> from pathlib import Path
        >>> import svdenvar
        >>> svdenvar.update_boundary("demo/cycles/2024090506/analysis.nc", "demo/start/boundary.nc", "updated.nc")
        >>> Path("updated.nc").is_file()
        True
    """
    analysis, boundary, output = Path(analysis), Path(boundary), Path(output)
    outputs.check_targets([output], [analysis, boundary])
    (builtin if _is_builtin(boundary) else wrf_boundary).update_boundary(analysis, boundary, output)
