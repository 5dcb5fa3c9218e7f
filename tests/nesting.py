"""Small nested WRF domains, in which each nest's fields are its parent's with some detail added."""

from functools import partial

import numpy as np

from svdenvar.modelfiles.nests import Placement, to_nest
from tests.support import mercator, wrf_fields, write_wrf

OUTER = (4, 20, 22)
SECOND = Placement(domain=2, parent=1, i_start=7, j_start=5, ratio=3)
STAGGERS = {"U": 2, "V": 1}


def nested_place(j, i, place=SECOND, parent=mercator):
    """Latitude, longitude and turn of a nest's points, from WRF's rule for their place in the parent."""
    return parent(place.j_start - 1.5 + (j + 0.5) / place.ratio, place.i_start - 1.5 + (i + 0.5) / place.ratio)


def header(place):
    return {
        "GRID_ID": np.int32(place.domain),
        "PARENT_ID": np.int32(place.parent),
        "I_PARENT_START": np.int32(place.i_start),
        "J_PARENT_START": np.int32(place.j_start),
        "PARENT_GRID_RATIO": np.int32(place.ratio),
    }


def refined(fields, place, shape, seed):
    rng = np.random.default_rng([seed, place.domain])
    fine = {name: to_nest(values, place, shape, STAGGERS.get(name)) for name, values in fields.items()}
    return fine | {name: fine[name] + 0.3 * rng.normal(size=fine[name].shape) for name in ("U", "V", "T")}


def write_domains(folder, name, seed, nests, fields=None, **options):
    """One state's files, by domain. `nests` maps each placement, parents first, to its cells (j, i)."""
    states = {1: fields or wrf_fields(seed, OUTER)}
    places = {1: mercator}
    paths = {1: write_wrf(folder / f"{name}_d01.nc", states[1], attributes=header(Placement()), **options)}
    for place, shape in nests.items():
        domain = place.domain
        states[domain] = refined(states[place.parent], place, shape, seed)
        places[domain] = partial(nested_place, place=place, parent=places[place.parent])
        path = folder / f"{name}_d{domain:02d}.nc"
        paths[domain] = write_wrf(path, states[domain], place=places[domain], attributes=header(place), **options)
    return paths
