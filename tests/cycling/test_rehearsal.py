"""The dry run's look beyond the first cycle."""

import numpy as np
import pytest

from svdenvar import InputError
from svdenvar.cycling.engine import load_run
from svdenvar.cycling.status import plan
from svdenvar.dynamics.domain import Domain
from svdenvar.dynamics.initial import Weather, balanced_state
from svdenvar.modelfiles import builtin_files
from svdenvar.models.builtin import BuiltinModel
from svdenvar.models.wrf import WrfModel
from svdenvar.parallel import launch
from tests.cycling.support import builtin_run, command_run
from tests.ensemble.support import SHAPE, TIMES, write_boundary, write_state
from tests.support import wrf_fields


@pytest.fixture(autouse=True)
def _without_the_models_own_checks(monkeypatch):
    for model in (BuiltinModel, WrfModel):
        monkeypatch.setattr(model, "check", lambda *_: None)
        monkeypatch.setattr(model, "rehearse", lambda *_: None, raising=False)
    monkeypatch.setattr(WrfModel, "domains", (1,))


def dry_run(config, until=None, **settings):
    return plan(load_run(config, settings), until)


def test_a_wrfbdy_must_reach_the_end_of_the_long_forecast(tmp_path):
    states = [write_state(tmp_path / f"input_{time}", wrf_fields(0, SHAPE), times=[time]) for time in TIMES[:4]]
    write_boundary(tmp_path / "wrfbdy", states)
    config = tmp_path / "cycle.toml"
    config.write_text(
        '[cycle]\nstart = 2024090518\nend = 2024090606\nboundary = "wrfbdy"\n'
        'initial = "input_{time:%Y-%m-%d_%H:%M:%S}"\n[model]\nkind = "wrf"\n'
    )
    assert len(dry_run(config, cycle={"forecast_hours": 6})) == 3
    with pytest.raises(InputError, match=r"2024090606 could not run: .*wrfbdy .* long forecast .* to 2024-09-06T18"):
        dry_run(config, cycle={"forecast_hours": 12})


def test_the_builtin_models_boundary_is_steady_or_long_enough(tmp_path):
    times = np.datetime64("2024-09-05T00", "s") + np.arange(4) * np.timedelta64(6, "h")
    states = [balanced_state(Domain(5, 26, 30, 6e4, 20, 130), Weather(), time) for time in times]
    config = builtin_run(tmp_path)
    for name, held in {"steady": states[:1], "long": states, "short": states[:3], "late": states[1:]}.items():
        builtin_files.write(tmp_path / name, *held)
    for name in ("steady", "long"):
        assert len(dry_run(config, cycle={"boundary": name})) == 3
    with pytest.raises(InputError, match=r"2024090512 could not run: .*short runs .* the long forecast needs"):
        dry_run(config, cycle={"boundary": "short"})
    with pytest.raises(InputError, match=r"2024090506 could not run: .*late runs .* the short forecast needs"):
        dry_run(config, cycle={"boundary": "late"})


@pytest.mark.parametrize(
    ("until", "settings", "cause"),
    [
        ("2024090503", {}, "--until, 2024090503, is before the first analysis"),
        ("2024090518", {"cycle": {"initial": "start_2024090500.nc", "cold_hours": [12]}}, "2024090518 could not run"),
        (None, {"operations": {"min_free": "9000TB"}}, "too full"),
        (None, {"radiances": {"coefficients": "lost.json"}}, "lost.json, which does not exist"),
        (None, {"nature": {"enabled": True, "truth": "true_{time}.nc"}}, "true_2024090506.nc, which does not exist"),
        (None, {"launcher": {"kind": "pbs"}}, "qsub is not on the PATH"),
        (None, {"launcher": {"kind": "slurm"}}, "sbatch is not on the PATH"),
        (None, {"launcher": {"ranks": 2}}, "cannot start them: not as root"),
    ],
)
def test_what_would_fail_at_night_is_refused(tmp_path, monkeypatch, until, settings, cause):
    config = command_run(tmp_path / "run")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(launch, "mpi_starter", lambda _: ["/bin/sh", "-c", "echo ---- not as root >&2; exit 1"])
    with pytest.raises(InputError, match=cause):
        dry_run(config, until, **settings)


def test_the_builtin_models_own_start_is_no_later_cold_start(tmp_path):
    with pytest.raises(InputError, match="2024090512 could not run: it starts cold"):
        dry_run(builtin_run(tmp_path), cycle={"cold_hours": [6]})
