"""BUFR's libraries, each run in a process of its own.

A damaged message can crash ecCodes, and pybufrkit keeps one file's tables for the next. A decoder is a script that
reads a pickled list of messages, and answers each with a pickled list of records, or the text of a failure.
"""

import importlib.util
import io
import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from obs.errors import InputError
from obs.readers.source import Source

_START = re.compile(rb"BUFR...[\x00-\x04]", re.DOTALL)
SECONDS_A_MEGABYTE = 600  # some twenty times what decoding takes; past it, a decoder is taken to hang


def first_category(source: Source) -> int | None:
    """The data category of the first message, if the file starts with one, perhaps after a bulletin's header."""
    if source.is_netcdf or not (found := _START.search(source.head[:1024])):
        return None
    return int.from_bytes(source.head[found.start() + (18 if found[0][7] == 4 else 16) :][:1])


def split(data: bytes) -> dict[int, bytes]:
    """The messages by their offset. Bulletin headers and padding may lie between them."""
    messages: dict[int, bytes] = {}
    at = 0
    while True:
        found = _START.search(data, at)
        between = data[at : found.start() if found else len(data)]
        if b"BUFR" in between or (b"7777" in between and len(between) > 100) or between.endswith((b"BU", b"BUF")):
            raise InputError(f"the start of message {len(messages) + 1}, after byte {at}, is damaged or cut short")
        if not found:
            return messages
        where, size = f"message {len(messages) + 1}, at byte {found.start()},", int.from_bytes(found[0][4:7])
        if found[0][7] < 2:
            raise InputError(f"{where} is of BUFR edition {found[0][7]}; editions 2 to 4 can be read")
        at = found.start() + size
        if at > len(data):
            raise InputError(
                f"{where} is cut short: it should have {size:,} bytes, and {len(data) - found.start():,} remain"
            )
        if size < 12 or data[at - 4 : at] != b"7777":
            raise InputError(f"{where} is damaged: it does not end in 7777")
        messages[found.start()] = data[found.start() : at]


def decode(source: Source, script: str, library: str) -> list[Any]:
    """The records of every message."""
    if not importlib.util.find_spec(library):
        raise InputError("reading BUFR needs the bufr extra: pip install 'svdenvar[bufr]'")
    messages = split(source.data)
    command = [sys.executable, "-P", str(Path(__file__).with_name(f"{script}.py"))]
    try:
        limit = 120 + SECONDS_A_MEGABYTE * len(source.data) / 1e6
        done = subprocess.run(command, input=pickle.dumps([*messages.values()]), capture_output=True, timeout=limit)
        output, complaint = done.stdout, done.stderr.decode(errors="replace").strip().split("\n")[-1]
    except subprocess.TimeoutExpired as late:
        output, complaint = late.stdout or b"", "it took too long"
    answers, records = io.BytesIO(output), []
    for number, offset in enumerate(messages, 1):
        try:
            answer = pickle.load(answers)
        except (EOFError, pickle.UnpicklingError):
            answer = "its decoder stopped"
        if isinstance(answer, str):
            detail = f" ({complaint[:200]})" if complaint else ""
            raise InputError(f"message {number}, at byte {offset}, cannot be decoded by {library}: {answer}{detail}")
        records += answer
    return records
