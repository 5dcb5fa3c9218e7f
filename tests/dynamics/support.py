from dataclasses import replace

import numpy as np

from obs.earth import DRY_GAS_CONSTANT, GRAVITY
from svdenvar.dynamics.domain import Domain, Ground
from svdenvar.dynamics.initial import Weather, balanced_state

START = np.datetime64("2024-09-05T00", "ms")
SIZES = {"u": 1.0, "v": 1.0, "theta": 0.5, "q": 1e-5, "ps": 50.0, "rain": 1.0}  # of a small change in each field


def typhoon(domain=None):
    """A raining storm beside a hilly island, on a stretched map: no term is zero."""
    domain = domain or Domain(5, 14, 17, 9e4, 20, 130)
    state = balanced_state(domain, Weather(storm_km=[0.0, 0.0], storm_radius_km=180.0, eddies=2.0), START)
    y, x = domain.metres()
    hill = np.exp(-((x - 3e5) ** 2 + y**2) / 2e5**2)
    ground = Ground(
        height=400 * hill,
        map_factors=1 + np.stack([0.1 * np.sin((x + 2 * y) / 1e6), 0.05 * np.cos((x - y) / 5e5)]),
        coriolis=5e-5 + 2e-11 * y + 5e-12 * x,
        land=hill,
        sea_temperature=302 + (x + y) / 1e6,
    )
    lighter = state.fields["ps"] * np.exp(-GRAVITY * ground.height / (DRY_GAS_CONSTANT * 295))
    return replace(state.with_fields({"ps": lighter}), ground=ground)


def noise(like, seed, power=1):
    """Random fields of the sizes of small changes; or, with a `power` of -1, of gradients."""
    random = np.random.default_rng(seed)
    return {name: SIZES[name] ** power * random.normal(size=values.shape) for name, values in like.items()}


def dot(left, right):
    return sum(float(np.sum(left[name] * right[name])) for name in left)


def moved(fields, change, share):
    return {name: values + share * change[name] for name, values in fields.items()}


def remainders(function, changes, shares):
    """For each share and each output of `function(share)`, what the linear `changes` leave out, as a share of them."""
    base = function(0.0)
    found = []
    for share in shares:
        ahead = function(share)
        misses = {name: (ahead[name] - base[name]) / share - change for name, change in changes.items()}
        found.append([np.linalg.norm(misses[name]) / np.linalg.norm(change) for name, change in changes.items()])
    return np.array(found)
