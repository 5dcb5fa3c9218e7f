from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import obs
import svdenvar
from svdenvar import InputError
from svdenvar.cli import app
from svdenvar.cycling import networks
from svdenvar.dynamics.domain import Domain
from svdenvar.dynamics.initial import Weather, balanced_state
from svdenvar.dynamics.stepping import Integrator
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.builtin import in_memory
from svdenvar.patterns import hours
from svdenvar.reporting.impact import of_analysis
from svdenvar.sensitivity.by_ensemble import localized
from svdenvar.sensitivity.norm import at_cells, at_cells_adjoint
from svdenvar.solvers.patch.problem import Method

START = np.datetime64("2024-09-05T00", "ms")
DOMAIN = Domain(5, 22, 24, 9e4, 20, 130)
LEAD = 3
BAD = "S009"
STATIC = {"analysis.method": "3dvar", "analysis.align": False}


def weather(seed, east=0.0):
    storm = Weather(storm_km=[east, 0.0], storm_radius_km=250.0, storm_wind=25.0, eddies=1.5)
    return balanced_state(DOMAIN, storm, START, seed)


SIDES = replace(weather(0), time=START + hours(6))


def run(start, leads=(1, 2, LEAD)):
    return list(Integrator(start, [start, SIDES]).run([START + hours(lead) for lead in leads]))


def forecast(path, leads=(1, 2, LEAD)):
    return builtin_files.write(path.with_suffix(".run.nc"), *run(builtin_files.read(path)[0], leads))


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    random = np.random.default_rng(0)
    truth = weather(1, east=60.0)
    state = in_memory(truth, "truth")
    places = networks.soundings(state, random, 12).assign(error=0.5)
    for name, observed in (("obs", state), ("late_obs", in_memory(run(truth, [2])[0], "truth"))):
        table = networks.measure(places, observed, random).assign(time=observed.time)
        table["value"] += 4.0 * (table["station"] == BAD)
        obs.write(table, folder / f"{name}.csv")
    for seed in range(6):
        builtin_files.write(folder / f"member_{seed}.nc", weather(10 + seed, east=random.normal(0, 60)))
    builtin_files.write(folder / "later.nc", *run(truth, [LEAD]))
    forecast(builtin_files.write(folder / "background.nc", weather(2)))
    return folder


def assess(case, folder, settings, leads=(1, 2, LEAD), **options):
    members = case / "member_*.nc" if settings["analysis.method"] == "hybrid" else None
    inputs = (
        case / "background.nc",
        members,
        case / ("late_obs.csv" if "fourdvar.window_hours" in settings else "obs.csv"),
    )
    settings = settings | {"qc.enabled": False}
    svdenvar.analyze(*inputs, folder / "a.nc", settings=settings)
    given = {
        "truth": case / "later.nc",
        "from_analysis": forecast(folder / "a.nc", leads),
        "from_background": case / "background.run.nc",
    }
    return svdenvar.forecast_impact(*inputs, settings=settings, **given | options)


@pytest.mark.parametrize(
    "settings",
    [
        STATIC | {"analysis.align": True},
        STATIC | {"variational.huber": 1.5},
        {"analysis.method": "hybrid", "analysis.balance": False, "analysis.align": False},
        STATIC | {"analysis.method": "4dvar", "fourdvar.window_hours": 2},
    ],
)
def test_the_impacts_add_up_and_a_bad_station_is_the_most_harmful(case, tmp_path, settings):
    found = assess(case, tmp_path, settings)
    assert found.method == "adjoint"
    assert found.total == pytest.approx(found.change, rel=0.1)
    assert found.by("station").index[-1] == BAD
    assert found.by("station")["impact"][BAD] > 0


def test_a_stations_impact_is_what_its_innovations_alone_do(case, tmp_path):
    """Analyse with every other innovation made zero, run the model, and project on the two forecasts' errors."""
    settings = STATIC | {"static.fit": False, "variational.tolerance": 1e-4}
    found = assess(case, tmp_path, settings, leads=[LEAD], region=(20, 130, 2000), moisture=1.0)
    table = found.feedback.drop(columns="forecast_impact")
    alone = table.assign(value=table["value"].where(table["station"] == BAD, table["background"]))
    svdenvar.analyze(
        case / "background.nc", obs=alone, output=tmp_path / "b.nc", settings=settings | {"qc.enabled": False}
    )
    paths = case / "later.nc", tmp_path / "a.run.nc", case / "background.run.nc", forecast(tmp_path / "b.nc")
    truth, analysed, plain, partial = (at_cells(builtin_files.read(path)[-1]) for path in paths)
    layers = -np.diff(DOMAIN.interfaces)[:, None, None]
    energies = {"u": layers / 2, "v": layers / 2, "temperature": layers * 1004.5 / 560}
    energies |= {"specific_humidity": layers * 2.5e6**2 / 1004.5 / 560, "surface_pressure": 287 * 140 / 1e10}
    expected = sum(
        np.sum(weight * (analysed[name] + plain[name] - 2 * truth[name]) * (partial[name] - plain[name])) / (22 * 24)
        for name, weight in energies.items()
    )
    assert found.by("station")["impact"][BAD] == pytest.approx(expected, rel=0.05)


def test_the_cells_adjoint_is_the_derivative():
    state = weather(0)
    random = np.random.default_rng(0)
    change = {name: 1e-7 * values * random.normal(size=values.shape) for name, values in state.fields.items()}
    before = at_cells(state)
    after = at_cells(state.with_fields({name: state.fields[name] + change[name] for name in change}))
    for name, values in before.items():
        gradient = {other: (other == name) * np.ones_like(before[other]) for other in before}
        gradient[name] *= random.normal(size=values.shape)
        found = sum(np.sum(change[field] * back) for field, back in at_cells_adjoint(state, gradient).items())
        assert found == pytest.approx(np.sum(gradient[name] * (after[name] - values)), rel=1e-5)


def test_the_ensembles_estimate_is_exact_for_a_linear_model_without_localization():
    random = np.random.default_rng(0)
    members, truth = random.normal(size=(8, 2, 3, 4)), random.normal(size=(2, 3, 4))
    model = random.normal(size=(24, 24))
    seen = np.array([1, 7, 14, 22])
    k, j, i = np.unravel_index(seen, truth.shape)
    table = pd.DataFrame({"level": k, "j": j, "i": i, "variable": "x", "value": truth.ravel()[seen], "error": 0.7})
    settings = {"analysis.method": "lestkf", "qc.enabled": False}
    settings |= {"localization.horizontal_scale": 1e6, "localization.vertical_scale": 1e6}

    def state(values):
        return xr.Dataset({"x": (("lev", "y", "x_"), values)})

    def later(values):
        return state((model @ values.ravel()).reshape(truth.shape))

    inputs = state(members.mean(axis=0)), [state(member) for member in members], table
    analysis = svdenvar.analyze(*inputs, settings=settings)
    found = svdenvar.forecast_impact(
        *inputs,
        settings=settings,
        truth=later(truth),
        from_analysis=later(analysis.fields["x"]),
        from_background=later(members.mean(axis=0)),
        from_members=[later(member["x"]) for member in analysis.members],
    )
    covariance = np.cov(members.reshape(8, -1).T)
    gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)] + 0.49 * np.eye(4))
    errors = model @ (analysis.fields["x"] + members.mean(axis=0) - 2 * truth).ravel()
    innovation = (truth - members.mean(axis=0)).ravel()[seen]
    assert found.method == "ensemble"
    np.testing.assert_allclose(found.feedback["forecast_impact"], innovation * (errors @ model @ gain) / 24, rtol=1e-6)
    assert found.total == pytest.approx(found.change, rel=1e-6)


@pytest.mark.parametrize("periodic", [(False, False), (False, True)])
def test_localizing_is_the_filters_weighted_sum(periodic):
    method = Method(2, 2, horizontal_radius=2, vertical_radius=1, horizontal_scale=1.5, periodic=periodic)
    values = np.random.default_rng(0).normal(size=(4, 5, 7))
    k, j, i = np.indices(values.shape)
    across = np.minimum(i, 7 - i) if periodic[1] else i
    weights = np.exp(-((j - 1) ** 2 + across**2) / 4.5 - (k - 3) ** 2 / 18) * (k >= 2) * (j <= 3) * (across <= 2)
    assert localized(values, method)[3, 1, 0] == pytest.approx(np.sum(weights * values))


def test_the_command_writes_the_feedback_and_the_report_shows_it(case, tmp_path):
    expected = assess(case, tmp_path, STATIC)
    feedback = tmp_path / "a.nc.feedback.nc"
    before = obs.read(feedback)
    options = {"background": "background.nc", "obs": "obs.csv", "truth": "later.nc", "from-background": "*d.run.nc"}
    arguments = [f"--{name}={case / file}" for name, file in options.items()]
    arguments += [f"--from-analysis={tmp_path}/a.run.nc", f"--output={feedback}", "--set=qc.enabled=false"]
    arguments += [f"--chart={tmp_path}/a.svg"]
    done = CliRunner().invoke(app, ["impact", *arguments, "--set=analysis.method=3dvar", "--set=analysis.align=false"])
    assert BAD in done.stdout.partition("Most harmful")[2]
    after = obs.read(feedback)
    pd.testing.assert_frame_equal(after.drop(columns="forecast_impact"), before)
    np.testing.assert_array_equal(after["forecast_impact"], expected.feedback["forecast_impact"])
    assert f"{expected.total:.3g} J/kg" in (tmp_path / "a.svg").read_text()
    assert "forecast_impact" not in svdenvar.analyze(case / "background.nc", obs=feedback, settings=STATIC).feedback
    part = of_analysis(after)
    assert f'dropsonde</td><td class="number">{expected.total:.3g}<' in part
    assert f"<td>{BAD}</td>" in part.partition("most harm")[2]


@pytest.mark.parametrize(
    ("option", "file", "message"),
    [
        ("truth", "background.nc", "must be later than the analysis"),
        ("truth", "background.run.nc", "should be one state"),
        ("from_analysis", "background.nc", "from the analysis needs a state for 2024-09-05T03"),
        ("from_background", "member_*.nc", "are for the same time"),
        ("from_members", "later.nc", 'Use "lestkf"'),
        ("output", "obs.csv", "would replace the input"),
        ("output", "later.nc", "would replace the input"),
        ("chart", "a.doc", "must end in .png"),
    ],
)
def test_bad_input(case, option, file, message):
    given = {"truth": "later.nc", "from_analysis": "background.run.nc", "from_background": "background.run.nc"}
    paths = {name: case / one for name, one in (given | {option: file}).items()}
    with pytest.raises(InputError, match=message):
        svdenvar.forecast_impact(case / "background.nc", obs=case / "obs.csv", settings=STATIC, **paths)
