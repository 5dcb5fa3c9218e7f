import gc
import os

import hypothesis
import pytest
import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

from tests.support import SHARED
from tests.warming import warm_kernels

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
hypothesis.settings.load_profile("seeded")

# A worker takes a whole file, so fixtures are built once. These go first, so that no long one is left for the end.
LONGEST = [
    "tests/parallel/test_mpi.py",
    "tests/cycling/test_faults.py",
    "tests/obs/test_real_observations.py",
    "tests/test_real_files.py",
    "tests/experiments/test_osse.py",
    "tests/assimilation/test_lestkf.py",
    "tests/cli/test_commands.py",
    "tests/cycling/test_kills.py",
    "tests/perturb/test_generator.py",
    "tests/solvers/patch/test_tile.py",
]


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """The cores that we may use, where xdist would count the machine's. More workers than long files gain nothing."""
    return min(len(os.sched_getaffinity(0)), len(LONGEST))


def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        places = {file: place for place, file in enumerate(LONGEST)}
        items.sort(key=lambda item: places.get(item.nodeid.partition("::")[0], len(places)))


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk through all that was imported


def pytest_runtest_setup(item):
    if item.get_closest_marker("shared_data") and not SHARED.is_dir():
        pytest.skip("the sample files in ../shared/data are absent")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """On small matrices more threads only spin, on cores that other workers need."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def kernels_compiled_once(request, tmp_path_factory):
    if hasattr(request.config, "workerinput"):
        warm_kernels(tmp_path_factory.mktemp("warming"), locks=tmp_path_factory.getbasetemp().parent)
