"""The table as CSV or netCDF."""

import re
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.files import PathLike, replacing
from obs.table import COLUMNS, FORMAT_VERSION, TEXT, as_text
from obs.times import TIME

_DEGREES = {"lat": "degrees_north", "lon": "degrees_east"}


def write_netcdf(table: pd.DataFrame, path: Path) -> None:
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts({"title": "svdenvar observation table", "format_version": FORMAT_VERSION})
        dataset.createDimension("row", len(table))
        for name in (name for name in COLUMNS if name in table):
            dimensions, attributes = ["row"], {"units": _DEGREES.get(name) or COLUMNS[name] or "SI"}
            if name in TEXT:
                text = as_text(table[name])
                labels = np.array([label.encode() for label in text.categories] or [b""], "S")
                values = labels.take(text.codes).view("S1").reshape(len(table), labels.itemsize)
                dimensions.append(dataset.createDimension(f"{name}_length", labels.itemsize).name)
                attributes = {"_Encoding": "utf-8"}
            elif name == "time":
                values = (table[name].to_numpy().astype(TIME, copy=False) - np.datetime64(0, "ms")) / np.timedelta64(
                    1, "s"
                )
                attributes = {"units": "seconds since 1970-01-01 00:00:00"}
            else:
                values = table[name].to_numpy(np.float64)
            variable = dataset.createVariable(name, values.dtype, dimensions, fill_value=False)
            variable.set_auto_maskandscale(False)
            variable[: len(table)] = values
            variable.setncatts(attributes)


def inert(text: str) -> str:
    """Text for a CSV's cell. An apostrophe keeps a spreadsheet from running it as a formula."""
    return re.sub(r"^(?='*[=+@-])", "'", text.strip())


def write_csv(table: pd.DataFrame, path: Path) -> None:
    columns = {name: table[name].to_numpy() for name in COLUMNS if name in table and name not in TEXT}
    for name in (name for name in TEXT if name in table):
        columns[name] = as_text(table[name], inert)
    if "time" in columns:
        codes, times = pd.factorize(columns["time"].astype(TIME))
        whole = (times == times.astype("datetime64[s]")).all()
        columns["time"] = pd.Categorical.from_codes(codes, np.datetime_as_string(times, "s" if whole else "ms", "UTC"))
    frame = pd.DataFrame({name: columns[name] for name in COLUMNS if name in columns}, copy=False)
    for name in ("pressure", "base_pressure"):
        if name in frame and frame[name].max() <= 1100:
            frame = frame.rename(columns={name: f"{name} (Pa)"})  # or it would be taken for hPa
    frame.assign(format_version=FORMAT_VERSION).to_csv(path, index=False)


def write(table: pd.DataFrame, path: PathLike) -> None:
    """Save an observation table.

    Args:
        table: From `read` or `make_table`, in SI units.
        path: A name that ends in .csv or .nc.

    Examples:
        >>> import obs
        >>> obs.write(obs.make_table({"lat": 20, "lon": 120, "variable": "u10", "value": 12.5}), "wind.nc")
        >>> obs.read("wind.nc")["value"].tolist()
        [12.5]
    """
    path = Path(path)
    writer = {".csv": write_csv, ".nc": write_netcdf}.get(path.suffix.lower())
    if not writer:
        raise InputError(f"{path}: a table's name must end in .csv or .nc")
    with replacing(path) as temporary:
        writer(table, temporary)
