import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import obs
from obs.operators import DERIVATIVES
from obs.radiance import bias_file
from obs.radiance.air_column import AirColumn
from obs.radiance.bias import Bias
from obs.radiance.sensors import SENSORS, zenith_angle
from obs.sampling import Places, Setup
from svdenvar import Coupler, analyze
from svdenvar.assimilation.covariance import _humidity_by_layer
from svdenvar.assimilation.equivalents import at_rows
from svdenvar.assimilation.probing import derivatives
from svdenvar.assimilation.schemes.variational import VariationalPass
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.channels import links_of
from svdenvar.modelfiles.frames import frame_of
from svdenvar.solvers import depth
from svdenvar.solvers.variational.bias import BiasTerm
from svdenvar.solvers.variational.defaults import default_statistics
from svdenvar.solvers.variational.minimise import minimise
from tests.support import contents, observations, svdenvar, wrf_fields, write_wrf

SHAPE = (10, 12, 14)
LOW_TOP = {"radiances.top_limit": 0.7}  # the highest level is near 100 hPa
AS_GIVEN = LOW_TOP | {"radiances.bias_correction": False, "radiances.thinning_km": 0}


def fields(seed):
    """Land in the last three columns, and a frozen sea in the first row."""
    skin = np.full(SHAPE[1:], 300.0)
    skin[:2] = 265
    land = np.zeros(SHAPE[1:])
    land[:, -3:] = 1
    return wrf_fields(seed, SHAPE) | {"TSK": skin, "LANDMASK": land}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("radiances")
    background, *members = (write_wrf(folder / f"state_{seed}.nc", fields(seed)) for seed in range(7))
    return background, members


def radiances(path, channels, j=(6.0,), i=(4.0,), sensor="amsua", position=12):
    """What a state gives exactly."""
    zenith = np.abs(zenith_angle(SENSORS[sensor].scan_angle(np.asarray(position))))
    view = {"sensor": sensor, "satellite": "noaa-19", "zenith": zenith, "scan_position": position}
    parts = [observations("brightness_temperature", 250.0, 0.3, j, i, channel=one, **view) for one in channels]
    table = obs.make_table(pd.concat(parts, ignore_index=True))
    with ModelFile(path) as file:
        return table.assign(value=at_rows(file.state(None), table))


def swath(path, channels):
    j, i = np.mgrid[3:11, 0:8].reshape(2, -1) + 0.25
    return radiances(path, channels, j, i, position=4 + (3 * i).astype(int))


def test_levels_under_the_ground_do_not_count():
    pressure = 100 * np.array([[50.0, 200, 500, 700, 850, 1000]])
    temperature = np.array([[210.0, 220, 265, 282, 290, np.nan]])
    ratio = np.array([[np.nan, np.nan, 2e-3, 6e-3, 1e-2, np.nan]])
    air = AirColumn.of(pressure, temperature, ratio, np.array([80_000.0]), np.array([20.0]))
    assert air.layers.thickness.sum() == pytest.approx(80_000 - 1)
    lowest = np.flatnonzero(air.layers.thickness[0])[-1]
    assert air.layers.temperature[0, lowest] == pytest.approx(287.5, abs=0.5)
    assert np.isfinite(air.layers.vapour).all()


@pytest.mark.parametrize(("sensor", "channel"), [("amsua", 6), ("mhs", 4)])
def test_the_operators_own_derivative_is_what_nudging_finds(case, monkeypatch, sensor, channel):
    rows = {"sensor": list(SENSORS).index(sensor), "channel": channel, "zenith": 35}
    places = Places(np.array([5.3]), np.array([4.6]), {name: np.array([1.0 * x]) for name, x in rows.items()}, SHAPE)

    def by_level():
        found = {name: np.zeros(SHAPE[0]) for name in ("temperature", "humidity")}
        with ModelFile(case[0]) as file:
            state = file.state(None)
            links = links_of(state, state.default_variables())
            for name, entries in derivatives("brightness_temperature", places, np.arange(1), state, links, Setup()):
                np.add.at(found.get(name, np.zeros(SHAPE[0])), entries.level, entries.value)
        return found

    own = by_level()
    monkeypatch.delitem(DERIVATIVES, next(iter(DERIVATIVES)))
    for name, nudged in by_level().items():
        np.testing.assert_allclose(own[name], nudged, atol=0.01 * np.abs(nudged).max())
    assert np.abs(own["temperature" if sensor == "amsua" else "humidity"]).max() > 0.1


@pytest.mark.parametrize("method", ["svd", "lestkf", "3dvar", "hybrid"])
def test_every_method_draws_towards_radiances(case, method):
    background, members = case
    table = swath(background, [5, 6, 7])
    settings = AS_GIVEN | {"analysis": {"method": method, "align": False, "outer_loops": 1 + (method != "lestkf")}}
    result = analyze(
        background, [] if method == "3dvar" else members, table.assign(value=table["value"] + 0.8), settings=settings
    )
    fit = result.summary["fit"]["brightness_temperature"]
    assert fit["count"] == len(table)
    assert fit["analysis_rms"] < 0.9 * fit["background_rms"]


def test_a_radiance_acts_round_its_peak_and_as_deep_as_it_sees(case, tmp_path):
    background, members = case
    settings = AS_GIVEN | {"localization": {"vertical_radius": 0}, "analysis.variables": ["T"]}
    levels = {}
    for channel in (5, 7):
        table = radiances(background, [channel])
        analyze(
            background, members, table.assign(value=table["value"] + 1), output=tmp_path / "a.nc", settings=settings
        )
        levels[channel] = np.flatnonzero((contents(tmp_path / "a.nc")["T"] != contents(background)["T"])[0, :, 6, 4])
    assert len(levels[5]) == len(levels[7]) == 3
    assert levels[5][1] in (3, 4, 5)  # near 600 hPa
    assert levels[7][1] in (7, 8)  # near 250 hPa


def test_the_memory_allows_for_every_level_of_those_that_can_be_used(case, monkeypatch):
    background, _ = case
    seen = {}
    run = VariationalPass.run

    def measuring(self, inputs, departures, *others):
        seen["radiances"] = inputs.memory.radiances
        seen["allowed"] = self.least_memory(inputs.memory) - self.least_memory(replace(inputs.memory, radiances=0))
        seen["held"] = sum(values.nbytes for entries in departures.sites.jacobian.values() for values in entries)
        return run(self, inputs, departures, *others)

    monkeypatch.setattr(VariationalPass, "run", measuring)
    table = swath(background, [1, 5, 6])
    settings = AS_GIVEN | {"analysis": {"method": "3dvar", "align": False}}
    analyze(background, [], table, settings=settings)
    assert seen["radiances"] == 2 * 64
    assert seen["held"] < 1.2 * seen["allowed"] < 2 * seen["held"]
    analyze(background, [], table, settings=settings | {"radiances.thinning_km": 5000})
    assert seen["radiances"] == 2


def test_copies_keep_an_observations_weight():
    cell = np.array([3, 14 * 4 + 1, 14 * 9])
    numbers, cells, shares = depth.copies(cell, np.array([0, 2, 3]), SHAPE)
    np.testing.assert_allclose(np.bincount(numbers, shares), 1)
    assert (cells // 14).tolist() == [0, 2, 4, 6, 6, 9, 9]
    assert (cells % 14 == cell[numbers] % 14).all()


def test_each_check_gives_its_reason(case):
    background, _ = case

    def spoilt(i, changes):
        table = radiances(background, [1, 2, 5, 8, 15], i=[i])
        return table.assign(value=table["value"] + table["channel"].map(changes).fillna(0))

    parts = {
        "clear": (spoilt(1.0, {}), ["channel_not_chosen"] * 2 + ["used", "used", "channel_not_chosen"]),
        "cloud": (spoilt(4.0, {1: 10, 2: 25, 15: 20}), ["cloud"] * 3 + ["used", "cloud"]),
        "rain": (spoilt(7.0, {15: -30}), ["rain"] * 3 + ["used", "rain"]),
        "land": (radiances(background, [5, 7], j=[9.0], i=[12.5]), ["land", "used"]),
        "coast": (radiances(background, [5], j=[3.0], i=[9.5]), ["coast"]),
        "ice": (radiances(background, [5], j=[0.5]), ["sea_ice"]),
        "edge": (radiances(background, [6], position=30), ["scan_edge"]),
        "top": (radiances(background, [12]), ["above_top"]),
        "crowd": (radiances(background, [6], j=[10.0, 10.2], i=[1.0, 1.2]), ["thinned", "used"]),
    }
    table = pd.concat([rows for rows, _ in parts.values()], ignore_index=True)
    settings = LOW_TOP | {"analysis": {"method": "3dvar", "align": False}}
    feedback = analyze(background, [], table, settings=settings).feedback
    assert feedback["qc"].tolist() == [reason for _, reasons in parts.values() for reason in reasons]

    lax = {"zenith_limit": 70, "top_limit": 1, "surface_limit": 1, "cloud_limit": 9, "thinning_km": 0}
    changes = {f"radiances.{name}": value for name, value in lax.items()} | {"radiances.channels.amsua": [1, 5, 6, 12]}
    feedback = analyze(background, [], table, settings=settings | changes).feedback
    assert set(feedback["qc"]) <= {"used", "rain", "background", "channel_not_chosen"}
    assert set(feedback["channel"][feedback["qc"] == "used"]) == {1, 5, 6, 12}


@pytest.mark.parametrize(("field", "message"), [("TSK", "skin_temperature"), ("QVAPOR", "QVAPOR|humidity")])
def test_a_state_that_lacks_a_field_is_told_so(case, tmp_path, field, message):
    state = write_wrf(tmp_path / "state.nc", fields(0), moist=None, without=[field])
    with pytest.raises(obs.InputError, match=message):
        analyze(state, [], radiances(case[0], [5]), settings={"analysis": {"method": "3dvar", "variables": ["T"]}})


def test_the_update_finds_the_coefficients_of_the_joint_minimum():
    rng = np.random.default_rng(3)
    predictors = rng.normal(size=(40, 8))
    patterns = rng.normal(size=(40, 5))
    innovation = 2 + rng.normal(size=40)
    error = np.full(40, 0.5)
    bias = Bias().updated(rng.normal(size=(60, 8)), np.zeros(60), np.ones(60), memory=5)
    root = bias.root(40, memory=5)
    term = BiasTerm(np.arange(40), np.zeros(40, int), predictors @ root)

    def product(weights):
        total = patterns @ (patterns.T @ weights)
        term.forward(None, term.adjoint(None, weights), total)
        return total

    minimum = term.taken_from(minimise(product, innovation, error**2, 1e-10, 100), None)
    both = np.hstack([patterns, predictors @ root]) / 0.5
    control = np.linalg.solve(np.eye(13) + both.T @ both, both.T @ innovation / 0.5)
    np.testing.assert_allclose(minimum.fitted, patterns @ control[:5], atol=1e-6)
    updated = bias.updated(predictors, innovation - minimum.fitted, error, memory=5)
    np.testing.assert_allclose(updated.coefficients, root @ control[5:], atol=1e-6)


def test_a_short_memory_follows_a_change_sooner():
    ones = np.eye(8)[np.zeros(100, int)]
    found = []
    for memory in (1, 20):
        steady = Bias().updated(ones, np.zeros(100), np.ones(100), memory)
        found.append(steady.updated(ones, np.ones(100), np.ones(100), memory).coefficients[0])
    assert found == pytest.approx([1, 1 / 1.95], abs=0.01)


def test_a_bias_is_monitored_then_corrected_and_carried_on(case, tmp_path):
    background, _ = case
    table = swath(background, [6])
    planted = 2 + ((table["scan_position"] - 15.5) / 15) ** 2
    table["value"] += planted
    settings = AS_GIVEN | {"analysis.method": "3dvar", "radiances.bias_correction": True}
    verdicts = []
    for number in range(3):
        feedback = analyze(background, [], table, output=tmp_path / f"{number}.nc", settings=settings).feedback
        verdicts.append(set(feedback["qc"]))
        settings["radiances.coefficients"] = str(tmp_path / f"{number}.nc.bias.json")
    assert verdicts == [{"monitored"}, {"monitored"}, {"used"}]
    np.testing.assert_allclose(feedback["bias"], planted, atol=0.05)
    np.testing.assert_allclose(feedback["value"] + feedback["bias"], table["value"])

    analyze(background, [], observations("u10"), output=tmp_path / "3.nc", settings=settings)
    assert (tmp_path / "3.nc.bias.json").read_text() == (tmp_path / "2.nc.bias.json").read_text()
    with pytest.raises(obs.InputError, match=r"2\.nc\.bias\.json"):
        analyze(background, [], table, output=tmp_path / "2.nc", settings=settings)


@pytest.mark.parametrize(("correction", "left"), [("auto", 0), (False, 2)])
def test_a_coupled_model_keeps_its_biases_from_one_analysis_to_the_next(case, correction, left):
    table = swath(case[0], [6])
    settings = AS_GIVEN | {"analysis": {"method": "3dvar", "align": False}, "radiances.bias_correction": correction}
    with ModelFile(case[0]) as file:
        state = file.state(None)
        coupler = Coupler(2, settings=settings, describe=lambda *_: state)
        states = {member: {"T": state.read("T")} for member in coupler.mine}
        for _ in range(3):
            coupler.assimilate(states, table.assign(value=table["value"] + 2))
    assert set(coupler.last.feedback["qc"]) == {"used"}
    np.testing.assert_allclose(coupler.last.feedback["value"] - table["value"], left, atol=0.01)
    assert [bias.cycles for bias in coupler.last.biases.values()] == ([3] if correction else [])


def test_the_default_draws_humidity_to_its_sounder_by_a_pass_of_its_own(case):
    background, members = case
    table = radiances(background, [4], sensor="mhs", position=40)
    settings = AS_GIVEN | {"analysis": {"align": False, "smoothing": 0}, "static.variance_factor": 1e-9}
    found = analyze(background, members, table.assign(value=table["value"] + 0.5), settings=settings).feedback.iloc[0]
    gain = found["spread"] ** 2 / (found["spread"] ** 2 + found["error"] ** 2)
    assert found["analysis"] - found["background"] > 0.6 * gain * 0.5


def test_the_layers_of_humidity_share_out_its_variance(case):
    with ModelFile(case[0]) as file:
        frame = frame_of(file.state(None), (False, False))
    for whole in default_statistics(frame, "cv5").components:
        parts = _humidity_by_layer(whole, frame)
        assert len(parts) == (3 if whole.control == "humidity" else 1)
        np.testing.assert_allclose(sum(np.diag(part.covariance) for part in parts), np.diag(whole.covariance))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 1, "chan', "not a whole file"),
        ('{"format_version": 2}', "Upgrade"),
        ('{"format_version": 1, "channels": [{}]}', "no 'satellite'"),
        ("[]", "not a whole file"),
    ],
)
def test_a_damaged_file_of_coefficients_is_refused(tmp_path, text, message):
    (tmp_path / "bias.json").write_text(text)
    with pytest.raises(obs.InputError, match=message):
        bias_file.read_biases(tmp_path / "bias.json")


def test_two_ranks_give_the_same_bits(case, tmp_path):
    background, members = case
    table = swath(background, [6])
    obs.write(table.assign(value=table["value"] + np.sin(table["lat"] * 9)), tmp_path / "table.nc")
    settled = {("noaa-19", "amsua", 6): Bias(information=np.eye(8), settled=True)}
    (tmp_path / "old.json").write_text(bias_file.as_json({bias_file.Stream(*key): one for key, one in settled.items()}))
    settings = {"radiances.coefficients": str(tmp_path / "old.json")}
    analyze(background, members, tmp_path / "table.nc", output=tmp_path / "one.nc", settings=settings)
    files = "--background", background, "--members", *members, "--obs", tmp_path / "table.nc"
    options = f"--set=radiances.coefficients={json.dumps(str(tmp_path / 'old.json'))}", "--ranks=2"
    done = svdenvar("analyze", *files, "--output", tmp_path / "two.nc", *options)
    assert done.returncode == 0, done.stderr
    for suffix in ("", ".bias.json"):
        assert (tmp_path / f"one.nc{suffix}").read_bytes() == (tmp_path / f"two.nc{suffix}").read_bytes()
    assert (contents(tmp_path / "one.nc")["T"] != contents(background)["T"]).any()
