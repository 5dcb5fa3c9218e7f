import numpy as np
import pytest

from svdenvar.solvers.variational.incremental import Control, Limits, Problem
from tests.solvers.variational import support

EXACT = Limits(1e-9, 200)
POINTS = 30
ROWS = 12


class Matrix:
    def __init__(self, seed):
        self.matrix = np.random.default_rng(seed).normal(size=(ROWS, 2 * POINTS)) / 5

    def forward(self, values):
        return self.matrix @ np.concatenate(values)

    def adjoint(self, weights):
        return np.split(self.matrix.T @ weights, 2)


@pytest.fixture(scope="module")
def case():
    """A control variable, and the dense B of two of those."""
    grid = support.frame((3, 8, 9))
    control = Control(support.every_term(grid, POINTS)[::3], support.sites(grid, POINTS))
    return control, np.kron(np.eye(2), support.dense(lambda unit: control.values(control.noise(unit)), POINTS))


def gain(covariance, matrix):
    return covariance @ matrix.T @ np.linalg.inv(matrix @ covariance @ matrix.T + 0.5 * np.eye(ROWS))


def test_a_loop_that_takes_up_from_another_g_ends_at_its_own_minimum(case):
    control, covariance = case
    innovation = np.random.default_rng(2).normal(size=ROWS)
    _, earlier = Problem([control, control], Matrix(0), np.full(ROWS, 0.5)).solve(innovation, Limits(0.1, 2))
    problem = Problem([control, control], Matrix(1), np.full(ROWS, 0.5))
    minimum, noise = problem.solve(innovation - problem.rows(earlier), EXACT, earlier)
    matrix = problem.propagator.matrix
    found = np.concatenate([control.values(own) for own in noise])
    np.testing.assert_allclose(found, gain(covariance, matrix) @ innovation, atol=1e-6)
    least = innovation @ np.linalg.solve(matrix @ covariance @ matrix.T + 0.5 * np.eye(ROWS), innovation) / 2
    assert minimum.cost[-1] == pytest.approx(least)


def test_the_sensitivity_to_the_observations_is_the_gain_transposed(case):
    control, covariance = case
    problem = Problem([control, control], Matrix(0), np.full(ROWS, 0.5))
    gradient = np.random.default_rng(3).normal(size=POINTS)
    expected = gain(covariance, problem.propagator.matrix)[:POINTS].T @ gradient
    np.testing.assert_allclose(problem.observation_sensitivity(gradient, EXACT), expected, atol=1e-6)
