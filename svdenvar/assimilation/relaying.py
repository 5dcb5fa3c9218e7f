"""Passing on the log, and the failure, of svdenvar run as another program with `--log-format=json`."""

import json
import subprocess
import sys
from collections.abc import Iterable

from obs.errors import InputError
from svdenvar import logs


def relay(lines: Iterable[bytes]) -> str:
    """Log each of the lines as our own, but for the error, which is returned."""
    failure = ""
    for line in lines:
        try:
            record = json.loads(line)
            level = record.pop("level")
            del record["timestamp"]
        except (ValueError, KeyError, TypeError, AttributeError):
            sys.stderr.write(line.decode(errors="replace"))
            continue
        if level == "error":
            failure = record["event"]
        else:
            getattr(logs.logger(), level)(**record)
    return failure


def raise_for_status(status: int, failure: str) -> None:
    """Fail as the program did, if its exit `status` says that it did."""
    if status:
        kind = InputError if status == 2 else RuntimeError
        raise kind(failure or f"MPI ended with {status}")


def run_relayed(command: list[str]) -> None:
    """Run the command, passing its log on as it comes."""
    nothing = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=subprocess.PIPE) as process:
        failure = relay(process.stderr or ())
    raise_for_status(process.returncode, failure)
