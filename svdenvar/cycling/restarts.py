"""The state that a forecast starts from when its increment is added gradually."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from obs.files import replacing
from svdenvar.cycling.layout import Cycle
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.increments import leave_out_mass, mass_of
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.template import fill_template


def _write_restart(cycle: Cycle, template: Path | None, domain: int) -> None:
    with ExitStack() as files, replacing(domain_path(cycle.folder / "restart.nc", domain)) as temporary:

        def opened(path: Path) -> State:
            return files.enter_context(ModelFile(domain_path(path, domain))).state(cycle.time)

        background = opened(cycle.background)
        if not template:
            background.copier.copy(temporary)
            return
        mass: dict[str, np.ndarray] = mass_of(background, opened(cycle.analysis))
        form = opened(template)
        form.copier.copy(temporary)
        fill_template(form, background.changed(mass), [], temporary)
        leave_out_mass(domain_path(cycle.folder / "increment.nc", domain))


def write_restarts(cycle: Cycle, template: Path | None) -> None:
    """The background, in the form that the model starts from. WRF adds no mass gradually, so it gets that here."""
    if cycle.settings.cycle.iau_minutes:
        for domain in cycle.run.domains:
            _write_restart(cycle, template, domain)
