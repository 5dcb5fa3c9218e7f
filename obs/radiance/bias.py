"""Variational bias correction (Dee 2005): a channel's bias is a sum of predictors, each times a coefficient.

The coefficients of the cycle before are the background for this one's. What is known of them is kept as a matrix, since
over a small domain the predictors are far from independent.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from obs.operators.radiance import Outlook

# Each with the standard deviation, in K, of a cycle's change in its coefficient while nothing is known of it.
PREDICTORS = {
    "constant": 3.0,
    "thickness_1000_300": 0.1,
    "thickness_200_50": 0.1,
    "skin_temperature": 0.1,
    "column_water": 0.1,
    "scan_angle": 2.0,
    "scan_angle_squared": 2.0,
    "scan_angle_cubed": 2.0,
}
INDEPENDENT = 30  # a cycle's departures share the background's errors, so they count as no more than this many
FEWEST_CYCLES = 2  # and
FEWEST_VALUES = 50  # before a bias can have settled
SETTLED = 0.2  # K, or if it is more, half the observations' error: the most that a settled bias changes in a cycle


def predictors(outlook: Outlook, scan_angle: np.ndarray) -> np.ndarray:
    """(observation, predictor), each of a size near 1. The angle is in degrees."""
    scan = scan_angle / 50
    columns = [
        np.ones(len(scan)),
        (outlook.troposphere - 268) / 10,
        (outlook.stratosphere - 210) / 10,
        (outlook.skin - 295) / 10,
        (outlook.water - 35) / 20,
        scan,
        scan**2,
        scan**3,
    ]
    return np.column_stack(columns)


def _worth(count: int) -> float:
    """Of each of a cycle's departures."""
    return min(INDEPENDENT / count, 1.0)


@dataclass(frozen=True)
class Bias:
    """Of one channel of one satellite."""

    coefficients: np.ndarray = field(default_factory=lambda: np.zeros(len(PREDICTORS)))
    information: np.ndarray = field(default_factory=lambda: np.zeros((len(PREDICTORS),) * 2))  # K-2, from past cycles
    cycles: int = 0
    count: int = 0  # of the values in them
    settled: bool = False

    @classmethod
    def first_guess(cls, departures: np.ndarray) -> "Bias":
        """Without it, the background check would reject every value of a channel whose bias is large."""
        coefficients = np.zeros(len(PREDICTORS))
        coefficients[0] = np.median(departures)
        return cls(coefficients)

    def at(self, predictors: np.ndarray) -> np.ndarray:
        return np.einsum("np,p->n", predictors, self.coefficients)

    def _remembered(self, memory: float) -> np.ndarray:
        return (1 - 1 / memory) * self.information

    def _precision(self, memory: float) -> np.ndarray:
        return np.diag(np.array(list(PREDICTORS.values())) ** -2) + self._remembered(memory)

    def root(self, count: int, memory: float) -> np.ndarray:
        """U, where U U' is the coefficients' B in a minimisation with `count` values of this channel."""
        return np.linalg.cholesky(_worth(count) * np.linalg.inv(self._precision(memory)))

    def updated(self, predictors: np.ndarray, residual: np.ndarray, error: np.ndarray, memory: float) -> "Bias":
        """With the coefficients that minimise the cost, given the analysis. `residual` is y - bias - H(x_a).

        Where they were part of the minimisation, these are the ones that it found.
        """
        weighted = _worth(len(error)) * predictors / error[:, None] ** 2
        information = np.einsum("np,nq->pq", weighted, predictors)
        change = np.linalg.solve(self._precision(memory) + information, np.einsum("np,n->p", weighted, residual))
        moved = np.sqrt(np.mean(np.einsum("np,p->n", predictors, change) ** 2))
        new = Bias(
            self.coefficients + change, self._remembered(memory) + information, self.cycles + 1, self.count + len(error)
        )
        usual_error = np.mean(error**-2.0) ** -0.5
        is_steady = bool(moved < max(SETTLED, usual_error / 2))
        is_tried = new.cycles >= FEWEST_CYCLES and new.count >= FEWEST_VALUES
        return replace(new, settled=self.settled or (is_steady and is_tried))
