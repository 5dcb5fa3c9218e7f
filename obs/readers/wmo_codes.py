"""Platforms by their WMO code form, as LITTLE_R and obs_gts name them."""

import re

_PLATFORMS = {
    "synop": (12, 14),
    "ship": (13, 17),
    "metar": (15, 16),
    "buoy": (18, 19),
    "pilot": (32, 33, 34),
    "radiosonde": (35, 36, 38),
    "dropsonde": (37,),
    "aircraft": (42, 96, 97, 101),
    "satellite_sounding": (86, 133),
    "satellite_wind": (88,),
    "gnss": (111, 114),
    "occultation": (116, 118),
    "profiler": (132,),
    "bogus": (135,),
    "scatterometer": (281,),
}
_BY_CODE = {code: platform for platform, codes in _PLATFORMS.items() for code in codes}

SURFACE = ("synop", "ship", "metar", "buoy", "gnss", "scatterometer")
ZENITH_DELAY = 114  # its reports hold the delay where others hold precipitable water, both in cm


def code_form(text: str) -> tuple[int, str]:
    """The number and the platform of such as "FM-35 TEMP"."""
    if not (found := re.match(r"\s*FM-\s?(\d{1,3})", text, re.IGNORECASE | re.ASCII)):
        raise ValueError(f"{text.strip()[:40]!r} is not a platform such as FM-35")
    return int(found[1]), _BY_CODE.get(int(found[1]), f"fm{found[1]}")
