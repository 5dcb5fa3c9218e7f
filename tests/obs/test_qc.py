import numpy as np
import pandas as pd
import pytest

import obs
from svdenvar import InputError, analyze
from tests.obs.samples import TEXTS
from tests.support import observations, wrf_fields, write_wrf

SHAPE = (6, 24, 24)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """A calm, smooth background with a plateau in its east, and members close to it."""
    folder, paths = tmp_path_factory.mktemp("case"), []
    for seed in range(6):
        fields = wrf_fields(seed, SHAPE)
        fields |= {name: (fields[name] - fields[name].mean()) * 0.2 * (seed > 0) for name in ("U", "V", "U10", "V10")}
        fields["HGT"][:, 20:] = 500
        paths.append(write_wrf(folder / f"{seed}.nc", fields | {"LANDMASK": fields["HGT"] > 0}))
    return paths[0], paths[1:]


def verdicts(case, *tables, **settings):
    return list(analyze(*case, list(tables), settings={"qc": settings}).feedback["qc"])


def test_each_filter_leaves_its_reason(case):
    rows = {
        "used": observations("u10", 1, station="A"),
        "provider_flag": observations("u10", 2, provider_flag="rain"),
        "physical_range": observations("temperature2", 400),
        "blocked": observations("u10", 1.5, station="04202", platform="Ship"),
        "land": observations("u10", 1, i=[22], platform="scatterometer"),
        "terrain": observations("temperature2", 300, i=[22], elevation=100),
        "background": observations("v10", 21, 10),
    }
    assert verdicts(case, *rows.values(), block=[4202]) == list(rows)
    assert verdicts(case, *rows.values(), block=["platform=sh*, variable=u10"]) == list(rows)
    lenient = {
        "provider_flags": False,
        "terrain_limit": 450,
        "sea_wind_limit": 25,
        "block": "platform=ship,variable=v10",
    }
    assert verdicts(case, *rows.values(), **lenient) == [
        "used",
        "used",
        "physical_range",
        "used",
        "land",
        "used",
        "used",
    ]


def test_buddies_keep_a_displaced_storm_and_drop_a_lone_error(case):
    j, i = np.mgrid[:24, :18].reshape(2, -1)
    value = 28 * np.exp(-((j - 8) ** 2 + (i - 8) ** 2) / 18) + np.random.default_rng(1).normal(0, 1, len(j))
    value[[-25, -45]] = 30, 5.2
    table = observations("u10", value, 1.0, j, i)
    found = np.array(verdicts(case, table, background_limit=6))
    assert {n - len(j): found[n] for n in np.flatnonzero(found != "used")} == {-25: "background", -45: "buddy"}
    assert verdicts(case, table, buddy_radius_km=0).count("background") > 50
    assert verdicts(case, table, background_limit=6, buddy_limit=10).count("buddy") == 0


def test_a_stuck_sensor_does_not_vouch_for_itself(case):
    times = [f"2024-09-05T17:{minute}" for minute in (10, 20, 30, 40)]
    assert set(verdicts(case, observations("u10", 15, j=[5] * 4, i=[6] * 4, time=times))) == {"background"}


def test_humidity_given_twice_is_used_once(case):
    table = observations(
        ["dew_point", "specific_humidity"], [288, 0.012], [9, 0.01], [5, 5], [6, 6], level=1, station="A"
    )
    assert verdicts(case, table) == ["redundant", "used"]
    assert verdicts(case, table, block=["variable=specific_humidity"]) == ["used", "blocked"]


def test_thinning_keeps_the_middle_of_each_box(case):
    j, i = np.mgrid[:6, :6].reshape(2, -1)
    table = observations("u10", 0.01 * np.arange(36), 1.0, j, i, platform="buoy")
    for size in ({"buoy": 3}, {"wind10": "58km"}, {"buoy": {"u10": 3}, "u10": 1}):
        kept = np.array(verdicts(case, table, thinning=size)) == "used"
        assert list(zip(j[kept], i[kept], strict=True)) == [(1, 1), (1, 4), (4, 1), (4, 4)]
    assert set(verdicts(case, table, thinning={"ship": 3})) == {"used"}


def test_a_superob_is_its_boxs_mean(case):
    table = observations("u", np.arange(7.0) / 2, 2.0, [5] * 7, 6 + np.linspace(-0.3, 0.3, 7), level=2)
    one = analyze(*case, observations("u", 1.5, 2.0, level=2))
    for given, settings in [(table.assign(platform="dropsonde"), {}), (table, {"qc.superob.u": 1})]:
        result = analyze(*case, given, settings=settings)
        assert list(result.feedback["qc"]) == ["superobbed"] * 3 + ["used"] + ["superobbed"] * 3
        np.testing.assert_array_equal(result.fields["U"], one.fields["U"])
    assert set(verdicts(case, table.assign(platform="dropsonde"), superob_crowded=False)) == {"used"}


def test_default_errors_by_platform_variable_and_height(case):
    platforms = ["radiosonde", "radiosonde", "aircraft", "", "radiosonde"]
    table = observations(
        "u", 1, [np.nan] * 4 + [0.5], [5] * 5, [6] * 5, pressure=[85e3, 25e3, 5e4, 5e4, 4e4], platform=platforms
    )

    def errors(**overrides):
        return list(analyze(*case, table, settings={"qc.errors": overrides}).feedback["error"])

    assert errors() == pytest.approx([1.6, 3.2, 2.8, 2.0, 0.5])
    assert errors(u=4, **{"aircraft.u": [[25e3, 1], [1e5, 3]]}) == pytest.approx([4, 4, 2, 4, 0.5])
    with pytest.raises(InputError, match="look like hPa"):
        errors(u=[[250, 1], [1000, 3]])


def test_what_the_model_cannot_give_is_refused_in_a_table_and_left_out_of_a_providers_file(case, tmp_path):
    (tmp_path / "radar").write_text(TEXTS["WRFDA ob.radar"])
    with pytest.raises(InputError, match="has no variable W"):
        analyze(*case, tmp_path / "radar")
    mixed = pd.concat([obs.read(tmp_path / "radar"), observations("u10", 1)], ignore_index=True)
    with pytest.raises(InputError, match=r'qc.block = \["variable=radial_velocity"\]'):
        analyze(*case, mixed)
    assert verdicts(case, mixed, skip_unusable=True)[0] == "no_operator"
    (tmp_path / "dart").write_text(TEXTS["DART obs_seq"])
    result = analyze(*case, tmp_path / "dart")
    assert "no_operator" in list(result.feedback["qc"])
    assert "holds radial_velocity, which is left out" in result.summary["warnings"][0]
