"""The cross-track microwave sounders. A new one is a table of channels, and a line in `SENSORS`.

The passbands are the nominal ones of the NOAA KLM User's Guide and WMO's OSCAR, as ARTS 2 lists them (sensor_amsua.arts
and its kin). AMSU-A 15 and ATMS 16 and 17 follow CRTM's MW_SensorData_Define.f90, which has the same polarisations.
"""

import re
from typing import Literal, NamedTuple

import numpy as np

from obs.earth import EARTH_RADIUS
from obs.errors import InputError

ORBIT = 830e3  # metres above the ground, within 5% for every satellite that carries these
STEEPEST = 85.0  # degrees of zenith angle, up to which flat layers serve
OSCILLATOR = 57.290344  # GHz, which the stratospheric channels share


class Channel(NamedTuple):
    """Each of the `offsets` splits every passband into two, which lie that far to each side. Frequencies are in GHz."""

    centre: float
    offsets: tuple[float, ...]
    width: float  # of one passband
    polarisation: Literal["V", "H"]  # at nadir; it turns with the scan
    error: float  # K: the default, with that of the radiative transfer
    window: bool = False  # it sees mostly the surface and cloud, so it serves only the checks unless it is asked for


class Sensor(NamedTuple):
    name: str
    channels: tuple[Channel, ...]  # numbered from 1
    positions: int  # in a scan, numbered from 1
    step: float  # degrees between them
    liquid: tuple[int, int] | None  # the channels at 23.8 and 31.4 GHz, which show cloud water over the sea
    scattering: tuple[int, int]  # ice cools the second of these far more than the first
    scattering_limit: float  # K

    def scan_angle(self, position: np.ndarray) -> np.ndarray:
        """Degrees from nadir, negative in the first half of a scan."""
        return (position - (self.positions + 1) / 2) * self.step


AMSUA = (
    Channel(23.8, (), 0.27, "V", 3.0, window=True),
    Channel(31.4, (), 0.18, "V", 3.0, window=True),
    Channel(50.3, (), 0.18, "V", 2.0, window=True),
    Channel(52.8, (), 0.4, "V", 0.55),
    Channel(53.596, (0.115,), 0.17, "H", 0.3),
    Channel(54.4, (), 0.4, "H", 0.25),
    Channel(54.94, (), 0.4, "V", 0.25),
    Channel(55.5, (), 0.33, "H", 0.3),
    Channel(OSCILLATOR, (), 0.33, "H", 0.3),
    Channel(OSCILLATOR, (0.217,), 0.078, "H", 0.35),
    Channel(OSCILLATOR, (0.3222, 0.048), 0.036, "H", 0.45),
    Channel(OSCILLATOR, (0.3222, 0.022), 0.016, "H", 0.6),
    Channel(OSCILLATOR, (0.3222, 0.010), 0.008, "H", 0.9),
    Channel(OSCILLATOR, (0.3222, 0.0045), 0.003, "H", 1.5),
    Channel(89.0, (1.0,), 1.0, "V", 3.5, window=True),
)
MHS = (
    Channel(89.0, (), 2.8, "V", 3.5, window=True),
    Channel(157.0, (), 2.8, "V", 3.0, window=True),
    Channel(183.311, (1.0,), 0.5, "H", 2.0),
    Channel(183.311, (3.0,), 1.0, "H", 2.0),
    Channel(190.311, (), 2.2, "V", 2.0),
)
ATMS = (
    Channel(23.8, (), 0.27, "V", 3.0, window=True),
    Channel(31.4, (), 0.18, "V", 3.0, window=True),
    Channel(50.3, (), 0.18, "H", 2.0, window=True),
    Channel(51.76, (), 0.4, "H", 1.5, window=True),
    Channel(52.8, (), 0.4, "H", 0.6),
    Channel(53.596, (0.115,), 0.17, "H", 0.4),
    Channel(54.4, (), 0.4, "H", 0.4),
    Channel(54.94, (), 0.4, "H", 0.4),
    Channel(55.5, (), 0.33, "H", 0.4),
    Channel(OSCILLATOR, (), 0.33, "H", 0.5),
    Channel(OSCILLATOR, (0.217,), 0.078, "H", 0.65),
    Channel(OSCILLATOR, (0.3222, 0.048), 0.036, "H", 0.7),
    Channel(OSCILLATOR, (0.3222, 0.022), 0.016, "H", 1.0),
    Channel(OSCILLATOR, (0.3222, 0.010), 0.008, "H", 1.4),
    Channel(OSCILLATOR, (0.3222, 0.0045), 0.003, "H", 2.3),
    Channel(88.2, (), 2.0, "V", 3.5, window=True),
    Channel(165.5, (0.925,), 1.13, "H", 3.0, window=True),
    Channel(183.31, (7.0,), 2.0, "H", 2.0),
    Channel(183.31, (4.5,), 2.0, "H", 2.0),
    Channel(183.31, (3.0,), 1.0, "H", 2.0),
    Channel(183.31, (1.8,), 1.0, "H", 2.0),
    Channel(183.31, (1.0,), 0.5, "H", 2.0),
)

SENSORS = {
    "amsua": Sensor("amsua", AMSUA, 30, 10 / 3, liquid=(1, 2), scattering=(1, 15), scattering_limit=10.0),
    "mhs": Sensor("mhs", MHS, 90, 10 / 9, liquid=None, scattering=(1, 2), scattering_limit=6.0),
    "atms": Sensor("atms", ATMS, 96, 1.11, liquid=(1, 2), scattering=(16, 17), scattering_limit=6.0),
}


def sensor_name(text: str) -> str:
    """Our spelling of such as "AMSU-A". The name of a sensor that we lack stays as it is."""
    word = re.sub(r"[\s_-]+", "", text.lower())
    return word if word in SENSORS else text.strip()


def sensor_named(text: str) -> Sensor:
    name = sensor_name(str(text))
    if name not in SENSORS:
        raise InputError(f"the sensor {text!r} is not known. The sensors are {', '.join(SENSORS)}")
    return SENSORS[name]


def angle_from_nadir(zenith: np.ndarray) -> np.ndarray:
    """Degrees at the satellite, from the zenith angle in degrees at the ground."""
    return np.degrees(np.arcsin(np.sin(np.radians(zenith)) * EARTH_RADIUS / (EARTH_RADIUS + ORBIT)))


def zenith_angle(from_nadir: np.ndarray) -> np.ndarray:
    """The inverse of `angle_from_nadir`."""
    return np.degrees(np.arcsin(np.sin(np.radians(from_nadir)) * (EARTH_RADIUS + ORBIT) / EARTH_RADIUS))
