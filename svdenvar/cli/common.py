"""What the commands share: starting MPI, logging, and turning failures into one message and a status."""

import atexit
import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any

import typer

from svdenvar.parallel import launch


class LogFormat(StrEnum):
    text = "text"
    json = "json"


LogFormatOption = Annotated[
    LogFormat, typer.Option(metavar="text|json", help="Readable logs, or JSON lines, on standard error.")
]
RanksOption = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=launch.MOST_RANKS, help="Start this many MPI ranks.", show_default="1"),
]
ConfigOption = Annotated[str | None, typer.Option(metavar="FILE", help="Settings, as TOML.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Overrule a setting; may be repeated. `svdenvar settings` lists them.",
    ),
]
TimeOption = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="The time to take from files that hold several, such as 2024-09-05T18 (UTC)."),
]


def _import_structlog() -> None:
    """Without Rich's tracebacks, which no command shows, and which take a tenth of a second to import."""
    if "rich" in sys.modules:
        return
    modules: dict[str, Any] = sys.modules
    modules["rich"] = None
    try:
        importlib.import_module("structlog")
    finally:
        del modules["rich"]


@contextmanager
def command(log_format: LogFormat, ranks: int | None = None) -> Iterator[None]:
    """The body of a command. With `ranks`, this process becomes mpiexec, whose ranks run the same command."""
    wants_mpi = ranks is not None and ranks > 1 and not launch.is_rank()
    mpi = launch.mpi_command(ranks, sys.argv[1:]) if ranks and wants_mpi else None
    if mpi:
        os.execve(mpi[0], mpi, os.environ | ({launch.TERMINAL: "1"} if sys.stderr.isatty() else {}))

    gc.disable()  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # nor is any worth collecting on the way out
    if not launch.threads_asked():
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads, it saves starting the threads at all
    _import_structlog()
    from obs.errors import InputError, is_bad_input
    from perturb.stopping import stoppable
    from svdenvar import logs

    gc.freeze()
    gc.set_threshold(200_000)  # more imports are to come
    gc.enable()
    logs.configure(json=log_format == LogFormat.json)
    if wants_mpi:
        logs.logger().warning(f"running in one process: {launch.NO_MPI}")
    elif ranks and launch.launched_size() not in (0, ranks) and launch.launched_rank() == 0:
        logs.logger().warning(f"--ranks {ranks} is ignored: a launcher has started {launch.launched_size()} already")
    try:
        with stoppable():
            yield
    except (Exception, KeyboardInterrupt) as error:
        expected = isinstance(error, InputError | OSError | RuntimeError | MemoryError | KeyboardInterrupt)
        if launch.launched_rank() == 0 or launch.tells_of_mismatch():
            message = "stopped before the end" if isinstance(error, KeyboardInterrupt) else str(error)
            logs.logger().error(message or type(error).__name__, **({} if expected else {"exc_info": True}))
        raise typer.Exit(2 if is_bad_input(error) else 1) from None
