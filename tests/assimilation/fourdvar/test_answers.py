"""4D-Var against the nonlinear model, and against dense algebra."""

import numpy as np
import pandas as pd
import pytest

from obs.table import make_table
from svdenvar import analyze
from svdenvar.assimilation.equivalents import at_rows
from svdenvar.assimilation.fourdvar import filtering, solving
from svdenvar.dynamics.domain import FIELDS
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.builtin import in_memory
from svdenvar.patterns import hours
from svdenvar.solvers.variational.incremental import inner_product
from tests.assimilation.fourdvar import support
from tests.assimilation.fourdvar.support import DOMAIN, PLAIN, START, first_state, run
from tests.support import observations, wrf_fields, write_wrf

DRY = PLAIN | {"fourdvar.physics": False, "fourdvar.filter_weight": 0, "fourdvar.boundary_control": False}


def equivalents(states, table):
    found = np.zeros(len(table))
    for state in states:
        own = (table["time"] == state.time).to_numpy()
        if own.any():
            found[own] = at_rows(in_memory(state, "a state"), make_table(table[own].assign(value=np.nan)))
    return found


def plus(state, increments, share=1.0):
    return state.with_fields({name: state.fields[name] + share * values for name, values in increments.items()})


def problem_of(window_pass, departures):
    errors = solving.fitted_errors(window_pass.errors, departures)
    guess = solving.first_guess(departures)
    return solving.problem_of(window_pass.loops[0], guess, errors, departures, None, np.float64)[0], errors


@pytest.fixture(scope="module")
def dry(tmp_path_factory):
    """The files of a dry run, and observations that are an error or so from it."""
    states = run(first_state(), physics=False)
    table = support.builtin_table()
    table["value"] = equivalents(states, table) + table["error"] * np.random.default_rng(1).normal(size=len(table))
    return support.write_hours(tmp_path_factory.mktemp("dry"), states), table


def test_the_whole_of_g_is_the_transpose_of_its_adjoint(tmp_path):
    """On a coarser grid and other levels, with members, rain, heights, the filter and the boundary."""
    members = [write_wrf(tmp_path / f"member_{seed}", wrf_fields(seed, support.WRF_SHAPE)) for seed in (1, 2)]
    later = {"time": START + hours(1), "j": (7.3,), "i": (8.6,)}
    table = pd.concat([support.wrf_table(), observations("geopotential_height", 5600.0, 10.0, pressure=5e4, **later)])
    settings = {"coarsening": [2.0], "levels": 4, "filter_weight": 10}
    with support.linearised(support.wrf_hours(tmp_path), table, PLAIN | {"fourdvar": settings}, members) as parts:
        problem, _ = problem_of(*parts)
    rng = np.random.default_rng(0)
    weights = rng.normal(size=len(problem.variance))
    back = problem.noise(weights)
    noise = [[rng.normal(size=one.shape) for one in control] for control in back]
    assert all(one.any() for control in back for one in control)
    assert weights @ problem.rows(noise) == pytest.approx(inner_product(back, noise), rel=1e-11)


def test_the_gradient_agrees_with_finite_differences_of_the_nonlinear_cost(dry):
    """At the start, as in 3D-Var, H reads B's splines and not the grid, so only the later observations are exact."""
    files, table = dry
    table = table[table["time"] > START]
    with support.linearised(files, table, DRY) as (window_pass, departures):
        problem, errors = problem_of(window_pass, departures)
        downhill = problem.noise(departures.used.innovation / problem.variance)
        direction = {name: np.zeros(first_state().fields[name].shape) for name in FIELDS}
        solving.add_increment(downhill[0], errors, departures, direction)

    def cost(step):
        misfit = table["value"] - equivalents(run(plus(first_state(), direction, step), physics=False), table)
        return np.sum((misfit / table["error"]) ** 2) / 2

    step = 0.3 / np.abs(direction["u"]).max()
    assert (cost(step) - cost(-step)) / (2 * step) == pytest.approx(-inner_product(downhill, downhill), rel=0.01)


def test_a_small_window_gives_the_literal_analysis(dry, tmp_path):
    """B is that of three members, with no localization, so the nonlinear model gives every column of G B^1/2."""
    files, table = dry
    j, i = np.indices((DOMAIN.ny + 1, DOMAIN.nx + 1))
    departures = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        departure = {}
        for name, size in (("u", 0.5), ("v", 0.5), ("theta", 0.2), ("ps", 20.0)):
            nz, ny, nx = first_state().fields[name].shape
            wave = np.sin(rng.uniform(0.2, 0.5) * j + rng.uniform(0.2, 0.5) * i + rng.uniform(0, 6, (nz, 1, 1)))
            departure[name] = size * wave[:, :ny, :nx]
        departures.append(departure)
    starts = [plus(first_state(), one) for one in departures]
    members = [builtin_files.write(tmp_path / f"member_{number}.nc", one) for number, one in enumerate(starts)]
    background = equivalents(run(first_state(), physics=False), table)
    error = table["error"].to_numpy()
    seen = np.array([equivalents(run(one, physics=False), table) - background for one in starts]) / error
    weights = np.linalg.solve(3 * np.eye(3) + seen @ seen.T, seen @ ((table["value"] - background) / error))

    hybrid = {"lengths_km": [1e6], "depths": [1e3], "shares": [1], "static_share": 0}
    result = analyze(files, members, table, settings=DRY | {"hybrid": hybrid, "variational.tolerance": 1e-4})
    assert result.summary["scheme"] == "hybrid-4dvar"
    for name in ("u", "theta", "ps"):
        expected = sum(weight * one[name] for weight, one in zip(weights, departures, strict=True))
        found = result.fields[name] - first_state().fields[name]
        assert np.abs(found - expected).max() < 0.03 * np.abs(expected).max()


def test_observations_at_the_start_give_3dvar(dry):
    files, table = dry
    table = table[table["time"] == START]
    three = analyze(files[0], obs=table, settings=PLAIN | {"analysis.method": "3dvar"})
    four = analyze(files, obs=table, settings=DRY)
    for name in FIELDS:
        np.testing.assert_allclose(four.fields[name], three.fields[name], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("more", [{}, {"analysis.outer_loops": 2, "fourdvar.coarsening": [2, 1]}])
def test_the_run_from_the_analysis_fits_as_the_feedback_says(dry, more):
    files, table = dry
    result = analyze(files, obs=table, settings=DRY | more | {"fourdvar.iterations": [6]})
    analysis = first_state().with_fields(
        {name: result.fields[name].reshape(-1, *result.fields[name].shape[-2:]) for name in FIELDS}
    )
    true = equivalents(run(analysis, physics=False), table)
    feedback = result.feedback
    change = np.linalg.norm((true - feedback["background"]) / table["error"])
    assert np.linalg.norm((true - feedback["analysis"]) / table["error"]) < 0.03 * change
    costs = [loop["cost"] for loop in result.summary["minimisation"]]
    assert len(costs) == more.get("analysis.outer_loops", 1)
    assert all((np.diff(cost) < 0).all() for cost in costs)


def test_the_filter_passes_slow_waves_and_stops_fast_ones():
    weights = filtering.fast_part(steps=360, dt=60.0)
    minutes = np.array(list(weights)) - 180

    def fast_share(period):
        return np.cos(2 * np.pi * minutes / period) @ list(weights.values())

    assert fast_share(np.inf) == pytest.approx(0, abs=1e-12)
    assert fast_share(48 * 60) < 0.02
    assert [fast_share(period) for period in (15, 40, 90, 170)] == pytest.approx([1] * 4, abs=0.01)
