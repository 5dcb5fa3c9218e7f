"""Observation files, told apart by their content.

A reader is a module with `NAME`, `recognizes(source)` and `read(source)`, and a line in `READERS`.
"""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.files import PathLike
from obs.readers.source import HEAD, Source
from obs.table import empty_table

READERS = [
    "table_netcdf",
    "ioda",
    "cfradial",
    "swath",
    "ibtracs",
    "dropsonde",
    "suominet",
    "ncep_radiances",
    "prepbufr",
    "bufr",
    "table_csv",
    "dart",
    "obs_gts",
    "ob_radar",
    "little_r",
    "wyoming",
    "jma",
    "cma",
    "atcf",
    "tcvitals",
    "table_wide",
    "gridded_wind",
]


# Files that people try, by how they start.
_OTHER_KINDS = {
    rb"(?s).{0,100}GRIB...[\x01\x02]": "GRIB, which holds a model's fields and not observations. "
    "Give it as a background or a member",
    rb"(?s)PK\x03\x04.*(xl/|\[Content_Types\]|opendocument)": "a spreadsheet's workbook. Save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook. Save the sheet as CSV",
    rb"PK\x03\x04": "a zip archive. Unpack it first",
    rb"BZh\d1AY": "packed with bzip2. Unpack it first",
    rb"\xfd7zXZ": "packed with xz. Unpack it first",
    rb"\x1f\x9d": "packed with compress. Unpack it first",
    rb"(?s).{257}ustar[ \0]": "a tar archive. Unpack it first",
    rb"\x0e\x03\x13\x01": "HDF4. Convert it with h4toh5",
    rb"PAR1\x15": "Parquet. Read it with pandas, and give the DataFrame or save it as CSV",
    rb"(?i)\s{0,99}<(!doctype html|html)": "a web page. Did its download fail?",
}


def _refuse_other_kinds(source: Source) -> None:
    for start, kind in _OTHER_KINDS.items():
        if not source.is_netcdf and re.match(start, source.head):
            raise InputError(f"it is {kind}")


def _read(source: Source) -> tuple[str, pd.DataFrame]:
    if len(source.head) < HEAD and (not source.head or source.first_lines) and not "".join(source.first_lines).strip():
        return "empty", empty_table()
    _refuse_other_kinds(source)
    for name in READERS:
        reader = importlib.import_module(f"{__name__}.{name}")
        if reader.recognizes(source):
            try:
                with np.errstate(all="ignore"):
                    return reader.NAME, reader.read(source)
            except InputError:
                raise
            except (ValueError, LookupError, TypeError, OverflowError) as error:  # such as arrays that do not match
                raise InputError(f"it does not have the layout of {reader.NAME}: {error}") from None
    if source.is_netcdf:
        held = f"its variables are {', '.join(list(source.dataset.variables)[:12]) or 'none'}"
    elif source.first_lines:
        held = f"it starts {source.first_lines[0][:60]!r}"
    else:
        held = "it is neither text, netCDF nor BUFR"
    raise InputError(
        f"not a known kind of observation file: {held}. "
        "A table needs the columns lat and lon, and either variable and value or a column for each variable."
    )


def read(path: PathLike) -> pd.DataFrame:
    r"""Read an observation file of any format that is known.

    Args:
        path: The file. Its format is told from its content.

    Returns:
        The observation table: one row a value, in SI units. Its `attrs` hold the file's `format`, what was `skipped`
            by reason, and any `doubts` that a user should hear.

    Raises:
        InputError: If the file is missing, damaged or of no known format.

    Examples:
        >>> from pathlib import Path
        >>> import obs
        >>> _ = Path("sonde.csv").write_text("lat,lon,pressure (hPa),temperature (C)\n20,120,850,18\n")
        >>> obs.read("sonde.csv")[["variable", "pressure", "value"]]
              variable  pressure   value
        0  temperature   85000.0  291.15
    """
    source = Source(Path(path))
    try:
        kind, table = _read(source)
    except InputError as error:
        raise InputError(
            str(error) if str(error).startswith(f"{source.path} ") else f"{source.path}: {error}"
        ) from None
    except (OSError, RuntimeError) as error:  # how the netCDF library reports damage past the header
        raise InputError(f"{source.path} is damaged: {error}") from None
    finally:
        source.close()
    source.skipped.update(table.attrs.get("skipped", {}))
    source.doubts += table.attrs.get("doubts", [])
    if not len(table) and source.skipped.keys() - {"line of text"} and not kind.startswith("table"):
        source.doubts.append("holds only " + ", ".join(f"{n} x {what}" for what, n in source.skipped.most_common(5)))
    table.attrs = {"format": kind, "skipped": dict(source.skipped), "doubts": source.doubts}
    return table
