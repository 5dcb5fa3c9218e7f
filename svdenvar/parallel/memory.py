"""How much memory there is."""

import math
import os
import re
import shutil
from pathlib import Path

from obs.errors import InputError

SHARED = Path("/dev/shm")


def parse_size(size: str | int) -> int:
    """Bytes from "8GB", "1.5 GiB", "500M" or a number of bytes."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?", str(size).strip().lower())
    if not match or not (count := float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")):
        raise InputError(f"--memory is {size!r}, and must be a size such as 8GB or 500MB")
    return int(count)


def show_size(count: float) -> str:
    return (
        f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB" if count >= 1e5 else f"{count:.0f} bytes"
    )


def _numbers(path: Path) -> dict[str, int]:
    """A kernel file of "name value" lines. A lone value has the name ""."""
    try:
        return {name: int(value) for name, value in re.findall(r"(?m)^(?:(\w+):?\s+)?(\d+)", path.read_text())}
    except OSError:
        return {}


def _container_room(root: Path) -> float:
    """The least room under the limit of any control group that holds this process. File cache counts as free."""
    room = math.inf
    groups = root / "proc/self/cgroup"
    for line in groups.read_text().splitlines() if groups.exists() else []:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        files = ("memory.limit_in_bytes", "memory.usage_in_bytes") if controllers else ("memory.max", "memory.current")
        for group in (Path(name), *Path(name).parents):
            folder = root / "sys/fs/cgroup" / ("memory" if controllers else "") / str(group).lstrip("/")
            limit, used = (_numbers(folder / file).get("") for file in files)
            if limit:
                stat, prefix = _numbers(folder / "memory.stat"), "total_" if controllers else ""
                cache = stat.get(f"{prefix}inactive_file", 0) + stat.get(f"{prefix}active_file", 0)
                room = min(room, limit - (used or 0) + cache)
    return room


def available(root: Path = Path("/")) -> int:
    """Bytes that this machine, or its container, can still give."""
    free = _numbers(root / "proc/meminfo").get("MemAvailable", 0) * 1024
    return int(min(free or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2, _container_room(root)))


def shared_room() -> float:
    """Bytes free for the arrays that ranks share. Past it a process dies of SIGBUS, with no message."""
    return shutil.disk_usage(SHARED).free if SHARED.is_dir() else math.inf


def require_shared_room(size: int) -> None:
    if size > (room := shared_room()):
        raise InputError(
            f"the ranks need {show_size(size)} more shared memory, and {SHARED} has "
            f"{show_size(room)} free. Enlarge it (docker run --shm-size), or use one rank."
        )
