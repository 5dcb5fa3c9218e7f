"""The mass that winds on a C grid carry in through its sides. A net inflow would make the mean pressure drift."""

import numpy as np

from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.winds import cell_sides, to_points

Pair = tuple[np.ndarray, np.ndarray]  # on the faces of u, and on those of v


def _ring(pair: Pair, ring: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Views (k, face) of the west, east, south and north faces that enclose all but so many outer rows."""
    u, v = pair
    rows = slice(ring, u.shape[1] - ring)
    columns = slice(ring, v.shape[2] - ring)
    return u[:, rows, ring], u[:, rows, -1 - ring], v[:, ring, columns], v[:, -1 - ring, columns]


def face_weights(state: State) -> Pair:
    """The mass that a unit of wind carries through each face, in any one unit."""
    assert state.grid is not None
    dx, dy = state.cell_sides or cell_sides(state.grid)
    masses = np.array(list(state.layer_masses()))
    return to_points(masses * dy, 2), to_points(masses * dx, 1)


def net_inflow(winds: Pair, weights: Pair, ring: int = 0) -> np.ndarray:
    """In each layer, through a ring of faces. Ring 0 is the outermost."""
    faces = zip(_ring(winds, ring), _ring(weights, ring), strict=True)
    west, east, south, north = ((wind * weight).sum(axis=1) for wind, weight in faces)
    return west - east + south - north


def spreading(shape: tuple[int, ...]) -> Pair:
    """A flow away from the middle, of the same divergence everywhere."""
    nz, ny, nx = shape
    u = np.arange(nx + 1, dtype=np.float32) - nx / 2
    v = np.arange(ny + 1, dtype=np.float32)[:, None] - ny / 2
    return np.broadcast_to(u, (nz, ny, nx + 1)), np.broadcast_to(v, (nz, ny + 1, nx))


def remove_inflow(winds: Pair, weights: Pair, excess: np.ndarray, ring: int) -> None:
    """Lessen each layer's inflow through a ring by `excess`, with an even outward wind on the ring's own faces."""
    outward = excess / sum(weight.sum(axis=1) for weight in _ring(weights, ring))
    for faces, sign in zip(_ring(winds, ring), (-1, 1, -1, 1), strict=True):
        faces += sign * outward[:, None]
