"""The radiances of an IODA file: one variable by location and channel, or in version 1 a variable for each channel.

The names are those that ioda-converters writes, in its test/testinput/bufr_*.yaml, src/hdf5 and src/gsi_ncdiag.
"""

import re
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import attribute
from obs.radiance.sensors import SENSORS
from obs.readers import sounders
from obs.readers.netcdf_values import angles, values
from obs.readers.reports import Place, Reports, first_known, flagged
from obs.readers.source import Source

Groups = dict[str, dict[str, Any]]  # variables by group, and by name in lower case without underscores

WORD = re.compile(r"(?:brightness|antenna)temperature(\d*)")
LARGEST_ERROR = 100.0  # K: a larger one marks a channel that its writer did not use


def _known(variable: Any, unit: str = "") -> np.ndarray:
    found = values(variable, unit)
    return np.where(np.abs(found) < 1e9, found, np.nan)


def _by_location(meta: dict[str, Any], *names: str) -> np.ndarray:
    return first_known(*(_known(meta.get(name)) for name in names)).reshape(-1, 1)


def _labels(source: Source, *attributes: str) -> list[str]:
    """Where a file may name its sensor or its satellite."""
    return [*(attribute(source.dataset, name).lower().strip() for name in attributes), source.path.name.lower()]


def _sensor(source: Source, meta: dict[str, Any]) -> Any:
    codes = _by_location(meta, "satelliteinstrument", "instrumentidentifier")
    if not np.isnan(codes).all():
        return sounders.sensor_names(codes, codes * np.nan)
    labels = _labels(source, "sensor", "sensorCommonName", "platformCommonName")
    if labels[0].isdecimal():
        return sounders.sensor_names(np.array(float(labels[0])), np.array(np.nan))
    for label in labels:
        for name in SENSORS:
            if name in label.replace("-", ""):
                return name
    return labels[0] or labels[1]


def _satellite(source: Source, meta: dict[str, Any]) -> Any:
    codes = _by_location(meta, "satelliteidentifier", "satelliteid")
    if not np.isnan(codes).all():
        return sounders.satellite_names(codes)
    labels = _labels(source, "platform", "satellite", "platformCommonName")
    if labels[0].isdecimal():
        return sounders.satellite_names(np.array(float(labels[0])))
    for label in labels:
        for name in sounders.SATELLITES.values():
            pattern = name.replace("noaa", "n(oaa)?").replace("npp", "s?npp").replace("-", "[-_ ]?")
            if re.search(rf"(?<![a-z]){pattern}(?![a-z0-9])", label):
                return name
    return labels[0]


def _channels(groups: Groups, variable: Any) -> np.ndarray:
    own = groups["MetaData"].get("sensorchannelnumber")
    if own is None:
        own = groups.get("", {}).get(variable.dimensions[-1].lower())
    if own is None:
        raise InputError(f"it does not number the channels of {variable.name}: it has no sensorChannelNumber")
    return _known(own)


def add(reports: Reports, groups: Groups, word: str, place: Place) -> None:
    """Add the variable `word` of ObsValue. `place` has the time and the position, as (location, 1)."""
    source = reports.source
    meta = groups["MetaData"]
    variable = groups["ObsValue"][word]
    count = variable.shape[0]
    number = WORD.sub(r"\1", word)

    def of_group(name: str, unit: str = "") -> np.ndarray:
        own = groups.get(name, {}).get(word)
        return np.array(np.nan) if own is None else _known(own, unit).reshape(count, -1)

    is_superseded = word.startswith("antenna") and word.replace("antenna", "brightness") in groups["ObsValue"]
    if is_superseded or not count:
        return
    zenith = angles(meta.get("sensorzenithangle")).reshape(-1, 1)
    columns = {
        **place,
        "satellite": _satellite(source, meta),
        "scan_position": _by_location(meta, "sensorscanposition", "scanposition", "fieldofviewnumber"),
        "zenith": np.where(np.abs(zenith) <= 90, zenith, np.nan),
    }
    error = of_group("ObsError")
    measured = sounders.Measured(
        sensor=_sensor(source, meta),
        channel=float(number) if number else _channels(groups, variable),
        value=of_group("ObsValue", "K"),
        flag=flagged({"quality_marker": np.abs(of_group("PreQC")) > 0}),
        error=np.where(error < LARGEST_ERROR, error, np.nan),
    )
    sounders.add_radiances(reports, measured, columns)
