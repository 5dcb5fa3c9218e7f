"""The names of a nest's files, which lie beside those of the outermost domain."""

import re
from pathlib import Path

_OUTERMOST = re.compile(r"(?<![A-Za-z0-9])d01(?![0-9])")


def domain_path(path: Path, domain: int) -> Path:
    """The file of a domain, given that of domain 1. WRF's `d01` in the name is replaced; any other gains a suffix.

    >>> domain_path(Path("wrfinput_d01"), 2).name
    'wrfinput_d02'
    >>> domain_path(Path("analysis.nc"), 2).name
    'analysis_d02.nc'
    """
    if domain == 1:
        return path
    label = f"d{domain:02d}"
    if _OUTERMOST.search(path.name):
        return path.with_name(_OUTERMOST.sub(label, path.name))
    return path.with_stem(f"{path.stem}_{label}")
