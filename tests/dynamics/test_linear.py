import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from svdenvar.dynamics import linear
from svdenvar.dynamics.domain import FIELDS, FRAME, RELAXED, Domain
from svdenvar.dynamics.initial import Weather, balanced_state
from svdenvar.dynamics.linear import LinearModel
from svdenvar.dynamics.stepping import BlowUpError, Integrator
from svdenvar.dynamics.trajectory import GivenTrajectory, OwnTrajectory, plan
from svdenvar.patterns import hours
from tests.dynamics.support import START, dot, moved, noise, remainders, typhoon

STORM = typhoon()
SIDES = [STORM, replace(STORM, time=START + hours(6))]
OUTPUT = STORM.fields | {"rain": STORM.fields["ps"]}


def own(count=6, **options):
    return OwnTrajectory(STORM, SIDES, 3600 * count, **{"dtype": np.float64} | options)


def given(count=6, start=STORM, **options):
    states = Integrator(start, [start]).run([START + hours(n) for n in range(count + 1)])
    return GivenTrajectory(list(states), **{"dtype": np.float64} | options)


def there_and_back(model):
    """The two sides of the dot-product test, and every bit of both models' results."""
    start, early, late = (noise(STORM.fields, seed) for seed in range(3))
    steps = model.trajectory.steps
    outputs = [0, steps, 7, {3: 0.5, 7: 1.0, steps - 1: -2.0}]
    forcing = [noise(OUTPUT, 3 + seed, power=-1) for seed in range(len(outputs))]
    changes = model.tangent(start, outputs, (early, late))
    gradient = model.adjoint(outputs, forcing)
    gradients = [gradient.start, *gradient.boundary]
    bits = b"".join(values.tobytes() for fields in (*changes, *gradients) for values in fields.values())
    return sum(map(dot, changes, forcing)), sum(map(dot, (start, early, late), gradients)), bits


@pytest.mark.parametrize("trajectory", [own, given])
@pytest.mark.parametrize("with_physics", [True, False])
def test_the_windows_adjoint_is_the_transpose(trajectory, with_physics):
    forward, backward, _ = there_and_back(LinearModel(trajectory(with_physics=with_physics)))
    assert backward == pytest.approx(forward, rel=1e-12, abs=0)


def test_the_windows_tangent_linear_is_the_derivative():
    start, late = noise(STORM.fields, 0), noise(STORM.fields, 1)

    def forecast(share):
        sides = [SIDES[0], SIDES[1].with_fields(moved(STORM.fields, late, share))]
        model = Integrator(STORM.with_fields(moved(STORM.fields, start, share)), sides, dtype=np.float64)
        return next(model.run([START + hours(6)])).fields

    trajectory = own()
    (changes,) = LinearModel(trajectory).tangent(start, [trajectory.steps], ({}, late))
    coarse, fine = remainders(forecast, changes, (1e-3, 1e-4))
    assert forecast(0.0)["rain"].max() > 1
    np.testing.assert_allclose(fine / coarse, 0.1, rtol=0.1)
    assert fine.max() < 1e-3


def test_hourly_states_in_single_precision_serve_almost_as_well():
    change = {"u": np.full_like(STORM.fields["u"], 0.1)}
    exact, near = (
        LinearModel(one).tangent(change, [one.steps], (change, change))[0] for one in (own(), given(dtype=np.float32))
    )
    assert near["u"].dtype == np.float32
    for name in "uv":
        assert np.linalg.norm(near[name] - exact[name]) < 0.1 * np.linalg.norm(exact[name])


def test_only_the_boundarys_outer_rows_count():
    storm = typhoon(Domain(3, 18, 18, 9e4, 20, 130))
    model = LinearModel(given(1, storm))
    gradient = model.adjoint([model.trajectory.steps], [noise(storm.fields, 0, power=-1)])
    inner = slice(FRAME + RELAXED, -FRAME - RELAXED)
    for side in gradient.boundary:
        assert all(side[name].any() and not side[name][:, inner, inner].any() for name in FIELDS)


@pytest.mark.parametrize("trajectory", [own, given])
def test_the_bits_depend_on_neither_memory_nor_threads(trajectory, monkeypatch):
    monkeypatch.setattr(linear, "LEAST_BAND", 1)
    expected = there_and_back(LinearModel(trajectory(2)))
    for memory, threads in ((0, 1), (1e6, 2), (2.5e6, 5)):
        assert there_and_back(LinearModel(trajectory(2, memory=memory), threads)) == expected


@pytest.mark.parametrize("trajectory", [own, given])
def test_the_allowance_is_kept(trajectory):
    def peak(memory):
        tracemalloc.start()
        model = LinearModel(trajectory(6, memory=memory))
        model.adjoint([model.trajectory.steps], [STORM.fields])
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    trajectory(1).flow(0)  # loading the kernels takes memory too
    LinearModel(own(1)).adjoint([1], [STORM.fields])
    allowed = 2e6 + LinearModel.working_bytes(STORM.domain, np.float64)
    assert peak(2e6) < allowed < peak(None)


def test_checkpoints_fit_their_allowance():
    random = np.random.default_rng(0)
    for blocks, memory in zip(random.integers(1, 200, 300), random.uniform(40, 3000, 300), strict=True):
        kept, spacing = plan(blocks, 40, 12, memory)
        assert spacing % kept == 0
        assert 40 * kept + 12 * ((blocks - 1) // spacing) <= memory


def test_a_saturated_typhoon_does_not_run_away():
    storm = balanced_state(Domain(8, 30, 30, 3e4, 20, 130), Weather(storm_km=[0.0, 0.0], storm_wind=50.0), START)
    storm = storm.with_fields({"q": 1.15 * storm.fields["q"]})
    trajectory = given(6, storm, dtype=np.float32)
    change = {"u": np.ones_like(storm.fields["u"])}  # much like a shift of the storm
    (later,) = LinearModel(trajectory).tangent(change, [trajectory.steps], (change, change))
    starts = storm, storm.with_fields({"u": storm.fields["u"] + 1})
    plain, windy = (next(Integrator(start, [start]).run([START + hours(6)])).fields for start in starts)
    for name in ("u", "theta", "rain"):
        true = windy[name] - plain[name]
        assert 0.5 < np.linalg.norm(later[name]) / np.linalg.norm(true) < 2  # convection leaves the pattern to chance


def test_blowing_up_is_an_error():
    with pytest.raises(BlowUpError, match="blew up before 2024-09-05T"):
        own(longest=600)
    with pytest.raises(BlowUpError, match="has blown up at 2024-09-05T06:00"):
        GivenTrajectory([STORM, SIDES[1].with_fields({"q": np.nan * STORM.fields["q"]})])
    model = LinearModel(GivenTrajectory([STORM, replace(STORM, time=START + hours(24))], longest=600))
    with pytest.raises(BlowUpError, match="tangent linear model blew up"):
        model.tangent(STORM.fields, [model.trajectory.steps])
    with pytest.raises(BlowUpError, match="adjoint model blew up"):
        model.adjoint([model.trajectory.steps], [STORM.fields])
