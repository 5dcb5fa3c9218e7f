import pytest

from svdenvar import report
from tests.reporting.support import write_run


@pytest.fixture(scope="session")
def kept_run(tmp_path_factory):
    """With its report. Copy it before changing it."""
    run = tmp_path_factory.mktemp("night")
    write_run(run)
    report(run)
    return run
