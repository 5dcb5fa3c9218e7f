"""An outer loop that takes up from an earlier analysis, after the user has run the model from that."""

import numpy as np
import pandas as pd
import pytest

from svdenvar import InputError, analyze
from svdenvar.modelfiles import builtin_files
from svdenvar.patterns import hours
from tests.assimilation.fourdvar import support
from tests.assimilation.fourdvar.support import PLAIN, START, first_state, run

QUICK = PLAIN | {"fourdvar.iterations": [3], "fourdvar.boundary_control": False, "fourdvar.filter_weight": 300}
PLACE = {"j": 9.0, "i": 10.0, "time": START + hours(2)}
TABLE = pd.DataFrame(
    [
        PLACE | {"level": 1, "variable": "v", "value": 12.0, "error": 0.3},
        PLACE | {"level": 0, "variable": "u", "value": 5.0, "error": 0.3},
        PLACE | {"variable": "log_rain_rate", "value": 0.5, "error": 0.18, "period": 7200.0},
    ]
)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """The backgrounds, and the settings of a second loop."""
    folder = tmp_path_factory.mktemp("guess")
    files = support.write_hours(folder, run(first_state()))
    analyze(files, obs=TABLE, output=folder / "first.nc", settings=QUICK | {"fourdvar.keep_control": True})
    (folder / "rerun").mkdir()
    support.write_hours(folder / "rerun", run(builtin_files.read(folder / "first.nc")[0]))
    return files, QUICK | {"fourdvar.guess": str(folder / "first.nc"), "fourdvar.guess_run": [f"{folder}/rerun/*"]}


def test_two_analyses_with_a_run_between_are_two_outer_loops(case):
    files, settings = case
    apart = analyze(files, obs=TABLE, settings=settings)
    together = analyze(files, obs=TABLE, settings=QUICK | {"analysis.outer_loops": 2})
    first = builtin_files.read(files[0].with_name("first.nc"))[0].fields["v"]
    second_step = np.abs(together.fields["v"] - first).max()
    assert np.abs(apart.fields["v"] - together.fields["v"]).max() < 0.05 * second_step
    assert apart.summary["minimisation"][0] == together.summary["minimisation"][0]
    assert len(apart.summary["minimisation"]) == 2


def test_a_guess_that_does_not_fit_is_refused(case):
    files, settings = case
    faults = {
        "go together": {"fourdvar.guess_run": []},
        "outer_loops must be 1": {"analysis.outer_loops": 2},
        "has no states for 2024-09-05T20": {"fourdvar.guess_run": [str(files[1])]},
        "keep_control = true": {"fourdvar.guess": str(files[0])},
        "other settings of B or of the boundary": {"fourdvar.boundary_control": True},
    }
    for message, changes in faults.items():
        with pytest.raises(InputError, match=message):
            analyze(files, obs=TABLE, settings=settings | changes)
    with pytest.raises(InputError, match="other backgrounds, observations or settings"):
        analyze(files, obs=TABLE.assign(value=TABLE["value"] + 0.1), settings=settings)


def test_a_control_file_that_cannot_be_read_is_named(case, tmp_path):
    files, settings = case
    (tmp_path / "a.nc").symlink_to(settings["fourdvar.guess"])
    settings = settings | {"fourdvar.guess": str(tmp_path / "a.nc")}
    (tmp_path / "a.nc.control.npz").write_text("PK, and no more")
    with pytest.raises(InputError, match=r"a\.nc\.control\.npz is damaged"):
        analyze(files, obs=TABLE, settings=settings)
    np.savez(tmp_path / "a.nc.control.npz", format_version=2)
    with pytest.raises(InputError, match="format version 2, and this release reads 1"):
        analyze(files, obs=TABLE, settings=settings)
