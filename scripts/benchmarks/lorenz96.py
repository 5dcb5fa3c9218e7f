"""Lorenz-96 coupled online. It runs in one process, or under mpiexec, to the same result."""

import numpy as np

import svdenvar

SETTINGS = {
    "analysis": {"method": "lestkf", "forgetting_factor": 1 / 1.04**2},
    "localization": {"taper": "gaspari-cohn", "horizontal_radius": 14.6, "periodic": ["x"]},
    "qc.enabled": False,
}
SPIN_UP = 100  # cycles that are not scored


def step(x: np.ndarray, dt: float = 0.05) -> np.ndarray:
    def rate(x: np.ndarray) -> np.ndarray:
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    a = rate(x)
    b = rate(x + dt / 2 * a)
    c = rate(x + dt / 2 * b)
    return x + dt / 6 * (a + 2 * b + 2 * c + rate(x + dt * c))


def run(cycles: int, seed: int = 1) -> float:
    """The mean RMS error of the analysis."""
    rng, errors = np.random.default_rng(seed), []
    truth = rng.normal(size=(1, 40))
    for _ in range(500):
        truth = step(truth)
    coupler, noise = svdenvar.Coupler(7, settings=SETTINGS), rng.normal(size=(8, 1, 40))
    states = {m: {"x": truth + noise[m]} for m in coupler.mine}
    for _ in range(SPIN_UP + cycles):
        truth, states = step(truth), {m: {"x": step(state["x"])} for m, state in states.items()}
        table = {"j": 0, "i": range(40), "variable": "x", "value": truth[0] + rng.normal(size=40), "error": 1}
        states = coupler.assimilate(states, table)
        errors.append(np.sqrt(np.mean((coupler.control["x"] - truth) ** 2)))
    return float(np.mean(errors[SPIN_UP:]))
