import sys

import netCDF4
import numpy as np
import pytest

from perturb import generate
from tests.support import run


def command(folder, *arguments):
    code = "import sys; sys.modules.update(mpi4py=None, obs=None, svdenvar=None); import perturb.__main__"
    return run(sys.executable, "-c", code, "--output", "p.nc", *arguments, cwd=folder)


def test_the_file_holds_the_fields_and_their_settings(tmp_path):
    options = "--shape 3 20 31 --length 60km --spacing 20 --members 9 --plot --seed 5 --workers 2 --std 2"
    assert command(tmp_path, *options.split()).returncode == 0
    with netCDF4.Dataset(tmp_path / "p.nc") as dataset:
        assert dataset["perturbation"].dimensions == ("member", "z", "y", "x")
        np.testing.assert_array_equal(dataset["perturbation"][7], generate((3, 20, 31), 3, 5, 7, std=2))
        assert (dataset.seed, dataset.length, dataset.method, dataset.format_version) == (5, 3, "spectral", 1)
        assert (dataset["x"][-1], dataset["x"].units) == (600, "km")
    assert (tmp_path / "p.nc.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--shape 0 5 5", "size"),
        ("--shape 5 5 5 --length -2", "length"),
        ("--shape 5 5 5 --members 0", "members"),
        ("--shape 67 553 883 --members 1000000000", "GB free"),
        ("--shape 5 5 5 --plot p.doc", "ends in .png"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, options, cause):
    done = command(tmp_path, *options.split())
    assert (done.returncode, cause in done.stderr, len(done.stderr.splitlines())) == (2, True, 1)
    assert not list(tmp_path.iterdir())
