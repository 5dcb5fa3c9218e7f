"""The command line. Each command imports what it needs when it runs."""

import atexit
import contextlib
import io
import os
import sys
import threading
from typing import Annotated

import typer

from svdenvar.cli import cycling, experiments, observations
from svdenvar.cli.analyze import analyze
from svdenvar.cli.helping import Command, Group
from svdenvar.cli.impact import impact, sensitivity
from svdenvar.cli.perturb import perturb
from svdenvar.cli.settings import settings
from svdenvar.cli.statistics import statistics
from svdenvar.cli.track import track
from svdenvar.cli.verify import verify
from svdenvar.parallel import launch

app = typer.Typer(
    cls=Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _command in (
    experiments.demo,
    analyze,
    perturb,
    statistics,
    verify,
    track,
    impact,
    sensitivity,
    experiments.report,
    cycling.init,
    cycling.cycle,
    cycling.status,
    cycling.update_boundary,
    experiments.osse,
    settings,
):
    app.command(cls=Command)(_command)
app.add_typer(observations.app, name="obs")


def _show_version(wanted: bool) -> None:
    if wanted:
        import svdenvar

        typer.echo(f"svdenvar {svdenvar.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Typhoon data assimilation by SVD-3DEnVar.

    The exit status is 0 when done, 2 for bad input or settings, and 1 for anything else.

    Examples:
        svdenvar demo
        svdenvar analyze --help
    """


def _leave_quickly() -> None:
    """Skip taking a thousand modules apart, unless MPI, a thread, a debugger or a profiler waits for that."""
    if "mpi4py.MPI" in sys.modules or threading.active_count() > 1 or sys.gettrace() or sys.getprofile():
        return
    atexit._run_exitfuncs()
    with contextlib.suppress(OSError):  # a closed pipe is reported in the usual way
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def main() -> None:
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it reads every installed package's metadata
    with contextlib.ExitStack() as stack:
        if launch.launched_rank():  # every rank finds the same fault in the arguments, and one says so
            stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        try:
            app(prog_name="svdenvar")
        except SystemExit as ending:
            if not ending.code:
                _leave_quickly()
            raise
