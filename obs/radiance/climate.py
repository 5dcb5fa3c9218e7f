"""The air above a model's top."""

import numpy as np

VAPOUR = 3e-6  # kg/kg, of the stratosphere

# Pairs of Pa and K: levels of AFGL's tropical atmosphere (Anderson et al. 1986), as pyrtlib's tropical.dat lists it,
# and the corners of the US Standard Atmosphere of 1976, as in ITU-R P.835.
_TROPICAL = [
    (1.1, 184.8),
    (5.8, 218.9),
    (23.9, 253.1),
    (45.6, 263.4),
    (85.4, 270.2),
    (116, 269.6),
    (305, 254.0),
    (1220, 232.3),
    (3500, 217.0),
    (9370, 194.8),
    (11_100, 197.0),
    (21_300, 223.6),
    (49_200, 263.6),
    (101_300, 299.7),
]
_STANDARD = [
    (0.373, 186.9),
    (3.96, 214.65),
    (66.9, 270.65),
    (110.9, 270.65),
    (868, 228.65),
    (5475, 216.65),
    (22_632, 216.65),
    (50_000, 251.9),
    (101_325, 288.15),
]


def temperature(pressure: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """K, for Pa and degrees: tropical up to 20 degrees from the equator, and standard from 45."""
    tropical, standard = (
        np.interp(np.log(pressure), np.log(pressures), values)
        for pressures, values in (np.transpose(_TROPICAL), np.transpose(_STANDARD))
    )
    return tropical + np.clip((np.abs(lat) - 20) / 25, 0, 1) * (standard - tropical)
