"""Operators for reports from the surface."""

import numpy as np

from obs.sampling import Sampler


def wind_speed10(at: Sampler) -> np.ndarray:
    return np.hypot(at("u10"), at("v10"))
