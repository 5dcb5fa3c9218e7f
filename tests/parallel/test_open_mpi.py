"""Open MPI, if its `ompi_info` is on the PATH. It refuses to run as root."""

import json
import os
import shutil
import site
import sys
import venv
from pathlib import Path

import pytest

from svdenvar import analyze
from tests.support import MPIEXEC, run, scattered, svdenvar, wrf_case

OMPI_INFO = shutil.which("ompi_info")
SHAPE = (6, 50, 44)
COMMAND = ["analyze", "--background=background.nc", "--members=member_*", "--obs=obs.csv"]

pytestmark = pytest.mark.skipif(not OMPI_INFO or os.geteuid() == 0, reason="needs Open MPI, and an ordinary user")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("open_mpi")
    case = wrf_case(folder, 8, SHAPE)
    scattered(500, SHAPE).to_csv(folder / "obs.csv", index=False)
    analyze(*case, folder / "obs.csv", folder / "one.nc")
    return folder


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """An environment with this one's packages, and without the MPI of the mpich extra."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(
        "\n".join([str(Path(__file__).parents[2]), *site.getsitepackages(), *sys.path])
    )
    return home / "bin" / "python"


@pytest.fixture
def loaded():
    """What a site's module sets."""
    programs = Path(OMPI_INFO).parent
    return {"PATH": f"{programs}{os.pathsep}{os.defpath}", "LD_LIBRARY_PATH": str(programs.parent / "lib")}


def check(folder, done, output, ranks):
    assert done.returncode == 0, done.stderr
    assert len(json.loads((folder / f"{output}.summary.json").read_text())["ranks"]) == ranks
    for suffix in ("", ".feedback.nc"):
        assert (folder / f"{output}{suffix}").read_bytes() == (folder / f"one.nc{suffix}").read_bytes()


def test_its_own_mpiexec_gives_the_bits_of_one_rank(folder, python, loaded):
    start = ["mpiexec", "--oversubscribe", "-n", 2, python, "-m", "svdenvar"]
    check(folder, run(*start, *COMMAND, "--output=two.nc", cwd=folder, env=loaded), "two.nc", 2)


def test_more_ranks_than_cores_run_quietly(folder, python, loaded):
    ranks = min(os.cpu_count() + 1, 5)
    options = ["--output=many.nc", f"--ranks={ranks}", "--log-format=json"]
    offline = loaded | {"OMPI_MCA_btl": "^tcp"}  # its TCP part complains on a machine with no network
    done = run(python, "-m", "svdenvar", *COMMAND, *options, cwd=folder, env=offline)
    check(folder, done, "many.nc", ranks)
    assert [line for line in done.stderr.splitlines() if not line.startswith("{")] == []


@pytest.mark.skipif(not MPIEXEC.exists(), reason="needs the mpich extra")
def test_mpich_gives_the_same_bits(folder):
    check(folder, svdenvar(*COMMAND, "--output=mpich.nc", "--ranks=2", cwd=folder), "mpich.nc", 2)


def test_a_library_that_the_loader_cannot_find_is_pointed_out(folder, python, loaded):
    unloaded = loaded | {"LD_LIBRARY_PATH": ""}
    done = run(python, "-m", "svdenvar", *COMMAND, "--output=none.nc", "--ranks=2", cwd=folder, env=unloaded)
    if not done.returncode:
        pytest.skip("this Open MPI is where the loader looks anyway")
    assert f"Add {loaded['LD_LIBRARY_PATH']} to LD_LIBRARY_PATH" in done.stderr
