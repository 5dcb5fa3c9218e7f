import gc

import pytest
import structlog
from typer.testing import CliRunner

from svdenvar import logs
from svdenvar.cli import app


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder, and afterwards undo what it did to the process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.setattr(logs, "_json", False)
    threshold = gc.get_threshold()
    yield lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)
    gc.set_threshold(*threshold)
    structlog.reset_defaults()
