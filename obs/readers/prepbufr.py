"""NCEP's PREPBUFR, which carries its own tables."""

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.readers import decoders
from obs.readers.reports import Reports, either, first_known, flagged
from obs.readers.source import Source

NAME = "PREPBUFR"

_TABLES = 11  # the data category of the first message
_CELSIUS = 273.15

# By the last two digits of the report type; the first says whether it holds mass or wind.
_PLATFORMS = {
    "bogus": (10, 11, 12),
    "radiosonde": (20, 22),
    "pilot": (21,),
    "profiler": (23, 24, 26, 27, 28, 29),
    "aircraft": (30, 31, 33, 34, 35),
    "dropsonde": (32,),
    "satellite_wind": tuple(range(40, 61)),
    "ship": (80, 82, 94),
    "synop": (81, 83, 84, 88, 91, 92, 95),
    "metar": (87, 93),
    "scatterometer": (85, 86, 89, 90),
}
_BY_TYPE = {100 * n + end: name for name, ends in _PLATFORMS.items() for end in ends for n in (1, 2)}
_BY_TYPE |= dict.fromkeys(range(140, 180), "satellite_sounding") | {153: "gnss", 282: "buoy", 283: "scatterometer"}
_SURFACE = ("ship", "buoy", "synop", "metar", "scatterometer", "gnss")


def recognizes(source: Source) -> bool:
    return decoders.first_category(source) == _TABLES


def read(source: Source) -> pd.DataFrame:
    found, reports = pd.DataFrame(decoders.decode(source, "ncep", "pybufrkit")), Reports(source)
    if not len(found):
        return reports.table()
    if not {"XOB", "YOB", "TYP"} <= set(found):
        raise InputError("it is BUFR with NCEP's tables, but not PREPBUFR: its reports have no XOB, YOB and TYP")

    def get(name: str) -> np.ndarray:
        return found[name].to_numpy(float) if name in found else np.full(len(found), np.nan)

    def marked(*names: str) -> np.ndarray:
        return flagged({"quality_marker": np.any([get(name) > 3 for name in names], axis=0)})

    platform = found["TYP"].map(_BY_TYPE).fillna("other").to_numpy(object)
    surface = np.isin(platform, _SURFACE)
    offset = pd.to_timedelta((3600 * first_known(get("HRDR"), get("DHR"))).round(), "s").to_numpy()
    place = {
        "time": (found["cycle"].to_numpy().astype("M8[ms]") + offset).astype("M8[ms]"),
        "lat": first_known(get("YDR"), get("YOB")),
        "lon": first_known(get("XDR"), get("XOB")),
        "pressure": 100 * get("POB"),
        "height": get("ZOB"),
        "elevation": get("ELV"),
        "platform": platform,
        "station": found["SID"].to_numpy(object) if "SID" in found else "",
        "surface": surface,
    }
    level = np.where(surface, "", marked("PQM"))  # a doubtful pressure misplaces the whole level
    wind = either(marked("WQM"), level)
    reports.add("u", get("UOB"), place, get("WOE"), wind)
    reports.add("v", get("VOB"), place, get("WOE"), wind)
    reports.add_some("wind_speed", np.isnan(get("UOB")), get("SOB"), place, get("WOE"), wind)
    reports.add("temperature", get("TOB") + _CELSIUS, place, get("TOE"), either(marked("TQM"), level))
    source.skip("virtual temperature alone", np.count_nonzero(np.isnan(get("TOB")) & ~np.isnan(get("virtual"))))
    reports.add("specific_humidity", get("QOB") / 1e6, place, flag=either(marked("QQM"), level))
    reports.add("dew_point", get("TDO") + _CELSIUS, place, flag=either(marked("QQM"), level))
    # A station's mass report and its wind report both carry the pressure.
    mass, ground = get("TYP") < 200, place | {"surface": True}
    barometer = mass & (get("CAT") == 0)
    reports.add_some("surface_pressure", barometer, 100 * get("POB"), ground, 100 * get("POE"), marked("PQM"))
    reports.add_some("sea_level_pressure", mass & surface, 100 * get("PMO"), ground, flag=marked("PMQ"))
    reports.add_some("precipitable_water", surface, get("PWO"), ground, get("PWE"), marked("PWQ"))
    return reports.table()
