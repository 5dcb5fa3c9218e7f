"""The state and the boundary that a forecast starts from, which differ when its increment is added gradually."""

from contextlib import ExitStack
from pathlib import Path

from obs.files import replacing
from svdenvar.cycling.layout import Cycle
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.template import fill_template
from svdenvar.models.wrf_boundary import continue_boundary


def _write_restart(cycle: Cycle, template: Path | None, domain: int) -> None:
    with ExitStack() as files, replacing(domain_path(cycle.folder / "restart.nc", domain)) as temporary:

        def opened(path: Path) -> State:
            return files.enter_context(ModelFile(domain_path(path, domain))).state(cycle.time)

        background = opened(cycle.background)
        if not template:
            background.copier.copy(temporary)
            return
        form = opened(template)
        form.copier.copy(temporary)
        fill_template(form, background, [], temporary)


def write_restarts(cycle: Cycle, template: Path | None) -> None:
    """The background, in the form that the model starts from.

    WRF adds no mass gradually, but the mass follows the winds. Put in here, ahead of them, it would only make noise.
    """
    if cycle.settings.cycle.iau_minutes:
        for domain in cycle.run.domains:
            _write_restart(cycle, template, domain)


def write_boundary(cycle: Cycle, given: Path) -> None:
    state, boundary = cycle.origin
    if cycle.settings.model.kind == "wrf" and cycle.increment and boundary:
        continue_boundary((state, boundary), cycle.restart, given, cycle.boundary)
    else:
        cycle.run.model.update_boundary(cycle.restart, given, cycle.boundary)
