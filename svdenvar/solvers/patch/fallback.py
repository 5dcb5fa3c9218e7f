"""The plain twin of `decompose` and `solve`, on LAPACK. It takes the patches that fail their checks."""

import numpy as np

from svdenvar.solvers.patch.panels import counts, unpack
from svdenvar.solvers.patch.problem import SINGULAR, Method


def eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues and their vectors. A matrix on which LAPACK does not converge goes to another algorithm."""
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) > 1:
            values, vectors = zip(*(eigh(matrix[None]) for matrix in matrices), strict=True)
            return np.concatenate(values), np.concatenate(vectors)
    import scipy.linalg

    vectors, values, _ = scipy.linalg.svd(matrices[0], lapack_driver="gesvd")
    return values[None, ::-1], vectors[None, :, ::-1]


def kept_vectors(gram: np.ndarray, rows: np.ndarray, method: Method) -> np.ndarray:
    """V_K (patch, member, K), for those rows of the table. Without truncation it may be empty."""
    m = method.members
    if method.truncation == m:
        return np.tile(np.eye(m), (len(rows), 1, 1))
    return np.ascontiguousarray(eigh(unpack(gram[rows], m))[1][:, :, m - method.truncation :])


def solve(v: np.ndarray, terms: np.ndarray, method: Method) -> np.ndarray:
    """The weights (patch, member), from V_K and the summed observation terms."""
    m = method.members
    whole = unpack(terms, m + 1)
    c, r = np.ascontiguousarray(whole[:, :m, :m]), np.ascontiguousarray(whole[:, m:, :m])
    values, rotation = eigh(v.mT @ c @ v)
    basis = v @ rotation
    pull = (r @ basis)[:, 0]
    # Rounding in C is relative to all of it, the part that truncation removes included.
    floor = np.maximum(SINGULAR * values[:, -1], 1e-15 * np.trace(c, axis1=1, axis2=2))[:, None]

    def fit(g: np.ndarray | float) -> np.ndarray:
        stiffness = values + g * (m - 1)
        return np.divide(pull, stiffness, out=np.zeros_like(pull), where=stiffness > floor)

    if method.background_weight == "auto":
        b = fit(1.0)
        misfit = whole[:, m, m] - np.sum(b * (2 * pull - values * b), axis=1)
        b = fit(1 + np.maximum(0, misfit - counts(terms, m + 1))[:, None] / m)
    else:
        b = fit(method.background_weight)
    return (basis @ b[:, :, None])[:, :, 0]
