"""Our brightness temperatures and weighting functions beside CRTM's, channel by channel.

Takes a netCDF file of profiles with CRTM's answers, as tests/obs/radiance/test_transfer.py does.
"""

import sys

import netCDF4
import numpy as np
import pandas as pd

import obs
from obs.radiance import transfer
from obs.radiance.sea import Surface
from obs.radiance.sensors import SENSORS

EMISSIVITY = 0.6

Arrays = dict[str, np.ndarray]


def air_of(crtm: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return 100 * crtm["level_pressure"], crtm["temperature"], crtm["mixing_ratio"] / 1000


def temperature_misses(crtm: Arrays, sensor: str) -> Arrays:
    """K, for each channel."""
    profiles = (*air_of(crtm), crtm["skin_temperature"], crtm["zenith"])
    mirror = obs.brightness_temperatures(sensor, *profiles, emissivity=EMISSIVITY) - crtm[f"{sensor}_tb"]
    sea = obs.brightness_temperatures(sensor, *profiles, wind_speed=crtm["wind_speed"]) - crtm[f"{sensor}_tb_sea"]
    return {
        "mean": mirror.mean(axis=0),
        "deviation": mirror.std(axis=0),
        "sea mean": sea.mean(axis=0),
        "sea deviation": sea.std(axis=0),
    }


def peak_pressures(crtm: Arrays, weights: np.ndarray) -> np.ndarray:
    """(2, profile): the middle of a weighting function's top, and its highest layer."""
    edges = crtm["level_pressure"]
    middle = np.exp((transfer.peak_shares(weights, edges) * np.log(crtm["pressure"])).sum(axis=1))
    highest = (weights / np.diff(np.log(edges))).argmax(axis=1)
    return np.array([middle, crtm["pressure"][np.arange(len(edges)), highest]])


def peak_misses(crtm: Arrays, sensor: str) -> Arrays:
    """For each channel: the largest, in percent of the pressure."""
    zenith = crtm["zenith"]
    layers = transfer.Layers.of(*air_of(crtm))
    mirror = Surface(crtm["skin_temperature"], np.full(len(zenith), EMISSIVITY), np.ones(len(zenith)))
    misses = []
    for number, channel in enumerate(SENSORS[sensor].channels):
        _, ours = transfer.brightness(transfer.Path(channel, layers, mirror, zenith))
        slant = crtm[f"{sensor}_optical_depth"][:, number] / np.cos(np.radians(zenith))[:, None]
        theirs = -np.diff(np.exp(-slant.cumsum(axis=1)), prepend=1)
        misses.append(100 * np.abs(peak_pressures(crtm, ours) / peak_pressures(crtm, theirs) - 1).max(axis=1))
    middle, highest = np.transpose(misses)
    return {"peak": middle, "highest layer": highest}


def main(path: str) -> None:
    with netCDF4.Dataset(path) as dataset:
        crtm = {name: np.asarray(values[...], float) for name, values in dataset.variables.items()}
    for sensor in SENSORS:
        table = pd.DataFrame(temperature_misses(crtm, sensor) | peak_misses(crtm, sensor))
        table.index += 1
        print(table.rename_axis(sensor).round(2))


if __name__ == "__main__":
    main(*sys.argv[1:])
