"""Other people's observation files, against values decoded another way: by eye, by a second library, or raw."""

import functools

import netCDF4
import numpy as np
import pandas as pd
import pytest
from pybufrkit.decoder import Decoder, generate_bufr_message

import obs
from svdenvar import analyze, perturb_members
from tests.obs.test_text_formats import KNOT, holds
from tests.support import SHARED, contents

pytestmark = pytest.mark.shared_data

TYPHOON, PUBLIC = SHARED / "typhoon", SHARED / "public"


def path(pattern):
    return min(PUBLIC.glob(f"*/{pattern}"))


@functools.cache
def read(pattern):
    return obs.read(path(pattern))


def row(variable, value, time=None, **columns):
    return {"variable": variable, "value": value, **columns} | ({"time": pd.Timestamp(time)} if time else {})


BY_EYE = {
    "soundings_2021*": [
        row("temperature", 301.15, "2021-08-29", pressure=1e5, height=152),
        row("u", -9 * 0.766044, lat=25.75),
    ],
    "obs_gts*": [
        row("sea_level_pressure", 101680, error=200),
        row("u10", -7.202 * 0.642788, station="SKMG1", elevation=50),
    ],
    "SYNTHETIC*": [row("radial_velocity", 7, "2002-02-02", height=422), row("reflectivity", 4.2, error=1.3)],
    "obs_seq.final*": [row("temperature", 230.16, "2019-12-01 21:00:03", pressure=23950, lat=40.01, lon=274.46)],
    "wyoming*1999*": [row("dew_point", 290.65, "1999-05-03 23:02", pressure=93130), row("mixing_ratio", 0.01456)],
    "CH2005*": [row("storm_pressure", 100200, "2005-01-14 06:00", lat=5.7, lon=148)],
    "CH2023*": [row("storm_pressure", 93000)],
    "CH2024*": [row("storm_wind", 13, "2024-09-01", lat=12.2, lon=126.2)],
    "bal09*": [row("storm_wind", 125 * KNOT, "2021-08-29 18:00", lat=29.2, lon=-90.4)],
    "bal01*": [row("storm_pressure", 99200, station="AL012013")],
    "syndat*": [row("storm_pressure", 97800, "2015-02-18", lat=-11.2, lon=137.2)],
    "ibtracs*": [row("storm_lon", 42.4, "2024-01-01 09:00"), row("storm_lat", 10.9, "1842-10-25 03:00")],
    # The sensible temperature lies under a virtual one of -18.4 C.
    "gdas.adpupa*": [
        row("temperature", 254.65, "2020-11-01 11:04:12", pressure=96600, error=1.1),
        row("specific_humidity", 639e-6),
    ],
}


@pytest.mark.parametrize("pattern", BY_EYE)
def test_values_read_by_eye(pattern):
    assert [one for one in BY_EYE[pattern] if not holds(read(pattern), one)] == []


def test_ioda_against_its_own_arrays():
    with netCDF4.Dataset(path("adpupa.nc")) as dataset:
        speed, direction, pressure = (
            dataset["ObsValue"][name][:].ravel() for name in ("windSpeed", "windDirection", "pressure")
        )
    v = read("adpupa.nc").query("variable == 'v'")
    np.testing.assert_allclose(v["value"], (-speed * np.cos(np.radians(direction))).compressed(), atol=1e-4)
    np.testing.assert_array_equal(v["pressure"], pressure[~speed.mask].astype(float).filled(np.nan))


def test_prepbufr_of_the_surface_agrees_with_itself(tmp_path):
    data = path("rap*").read_bytes()
    (tmp_path / "some").write_bytes(data[: data.index(b"BUFR", 150_000)])
    wide = obs.read(tmp_path / "some").pivot_table("value", ["station", "time"], "variable", observed=True)
    wide = wide[["dew_point2", "specific_humidity2", "surface_pressure"]].dropna()
    vapour = 611.2 * np.exp(17.67 * (wide["dew_point2"] - 273.15) / (wide["dew_point2"] - 29.65))
    assert len(wide) > 50
    np.testing.assert_allclose(wide["specific_humidity2"], 0.622 * vapour / wide["surface_pressure"], rtol=0.03)


# Table B numbers of a value, with our variable. Winds are compared as speeds.
ELEMENTS = {
    "temp_*": (12001, "temperature"),
    "pilot*": (11002, "u v"),
    "synop*": (10051, "sea_level_pressure"),
    "ship*": (11012, "u10 v10"),
    "buoy*": (10051, "sea_level_pressure"),
    "aircraft*": (12001, "temperature"),
    "recon*": (12101, "temperature"),
    "amv*": (11002, "u v"),
    "gnss_ztd*": (15031, "zenith_total_delay"),
    "ascat_2012*": (11012, "u10 v10"),
}


@pytest.mark.parametrize("pattern", ELEMENTS)
def test_bufr_against_a_second_library(pattern):
    (element, variables), table, expected = ELEMENTS[pattern], read(pattern), []
    for message, _ in zip(generate_bufr_message(Decoder(), path(pattern).read_bytes()), range(20), strict=False):
        data = message.template_data.value
        for descriptors, values in zip(
            data.decoded_descriptors_all_subsets, data.decoded_values_all_subsets, strict=True
        ):
            pairs = [
                (d.id, x) for d, x in zip(descriptors, values, strict=True) if type(d).__name__ == "ElementDescriptor"
            ]
            found, chosen = [x for key, x in pairs if key == element], dict(pairs).get(21102, 1)
            lat = next(x for key, x in pairs if key in (5001, 5002))
            expected += [
                (lat, x)
                for x in (found if pattern[:4] in ("temp", "pilo") else found[chosen - 1 : chosen] if chosen else [])
                if x is not None
            ]
    parts = [table[table["variable"] == name] for name in variables.split()]
    ours = pd.DataFrame({"lat": parts[0]["lat"], "value": np.linalg.norm([part["value"] for part in parts], axis=0)})
    assert len(expected) >= 3
    assert [pair for pair in expected if not holds(ours, {"lat": pair[0], "value": pair[1]})] == []


@pytest.mark.parametrize(
    ("pattern", "names", "scales"),
    [
        ("ascat_2021*", "lat wind_speed wind_dir wvc_quality_flag", (1e-5, 0.01, 0.1)),
        ("CFO*", "wvc_lat wind_speed_selection wind_dir_selection wvc_quality", (0.01, 0.01, 0.1)),
        ("FY3E*", "wvc_lat wind_speed_selected wind_dir_selected wvc_quality_flag", (1, 0.01, 0.1)),
    ],
)
def test_swaths_against_their_raw_integers(pattern, names, scales):
    with netCDF4.Dataset(path(pattern)) as dataset:
        dataset.set_auto_maskandscale(False)
        lat, speed, towards, flags = (dataset.groups.get("Ku_band", dataset)[name][:].ravel() for name in names.split())
    table, valid = read(pattern), (speed > 0) & (speed < 5000)
    for n in np.flatnonzero(valid)[500::3000]:
        u = speed[n] * scales[1] * np.sin(np.radians(towards[n] * scales[2]))
        assert holds(table, {"variable": "u10", "value": float(u), "lat": float(lat[n] * scales[0])})
    good = table[(table["variable"] == "u10") & (table["provider_flag"] == "")]
    assert good["value"][good["lat"].abs().between(8, 25)].mean() < -1  # the trade winds
    assert (table["provider_flag"] == "land").any() == (valid & (flags & 1 << 15 > 0)).any()
    assert f"{table['time'].min():%Y%m%d}" in path(pattern).name


def test_netcdf_files_against_their_own_arrays():
    held = contents(path("D2020*"))
    n = np.flatnonzero((held["tdry"] > -900) & (held["pres"] > 0))[40]
    assert holds(
        read("D2020*"), row("temperature", float(held["tdry"][n]) + 273.15, pressure=100 * float(held["pres"][n]))
    )
    assert (read("D2020*")["variable"] == "u").sum() == (held["u_wind"] > -900).sum()
    held = contents(path("suominet*"))
    n = np.flatnonzero(held["pwv"][:, 1] > 0)[3]
    assert holds(
        read("suominet*"), row("precipitable_water", float(held["pwv"][n, 1]), "2012-05-25 00:45", lat=held["lat"][n])
    )
    assert holds(read("suominet*"), row("zenith_total_delay", float(held["total_delay"][n, 1]) / 1e3))
    held = contents(path("IBTrACS*"))
    assert (
        read("IBTrACS*").query("variable == 'storm_lat'")["value"].tolist() == held["lat"][held["lat"] > -99].tolist()
    )
    assert holds(read("IBTrACS*"), row("storm_pressure", 100.0 * held["wmo_pres"][held["wmo_pres"] > 0].min()))
    for pattern, name in {"jma*vel.nc": "VEL", "jma*ref.nc": "DBZH"}.items():
        gates = contents(path(pattern))[name]
        np.testing.assert_array_equal(read(pattern)["value"], gates[gates < 1e19])
    assert read("jma*vel.nc")["azimuth"][0] == pytest.approx(315, abs=1)


MEMBERS = TYPHOON / "members/*"


def test_sea_wind_as_a_product_and_as_a_table_give_one_analysis():
    first, second = (
        analyze(TYPHOON / "background.nc", MEMBERS, TYPHOON / f"sea_wind.{end}", settings={"analysis.multiscale": True})
        for end in ("nc", "csv")
    )
    assert first.summary["observations"] == second.summary["observations"]
    np.testing.assert_allclose(first.fields["U"], second.fields["U"], atol=1e-4)


@pytest.mark.parametrize("name", ["typhoon/background.nc", "typhoon/truth.nc", "public/wrf/*katrina*"])
def test_similarity_is_close_to_wrfs_own_wind(name):
    from obs.operators.similarity import wind_at_10m
    from obs.sampling import Places, Sampler
    from svdenvar.modelfiles import ModelFile

    with ModelFile(next(SHARED.glob(name))) as file:
        state = file.state(file.times[-1])
        at = Sampler(state, Places(*np.nonzero(state.read("HGT")[0] == 0) * np.ones((2, 1)), {}, state.shape))
        rms = np.sqrt(np.mean((np.array(wind_at_10m(at)) - [at("u10"), at("v10")]) ** 2, axis=1))
    print(rms)
    assert rms.max() < 0.5


@pytest.mark.parametrize("name", ["dense_u", "sea_wind", "sondes"])
@pytest.mark.parametrize("sigmas", [(8, 12), (10, 30)])
def test_gross_errors_are_removed(name, sigmas):
    table, rng = pd.read_csv(TYPHOON / f"{name}.csv"), np.random.default_rng(2)
    gross = rng.random(len(table)) < 0.02
    table["value"] += gross * rng.choice([-1, 1], len(table)) * rng.uniform(*sigmas, len(table)) * table["error"]
    cheapest = {"localization.horizontal_radius": 0, "analysis.truncation": 30, "analysis.variables": ["u"]}
    removed = analyze(TYPHOON / "background.nc", MEMBERS, table, settings=cheapest).feedback["qc"] != "used"
    print(f"{removed[gross].mean():.1%} of {gross.sum()}, and {removed[~gross].mean():.2%} of the good")
    assert removed[gross].mean() > 0.9
    assert removed[~gross].mean() < 0.01


def test_real_reports_reach_katrina(tmp_path):
    background, time = path("wrfout_katrina*"), "2005082812"
    # The file is cut through the storm's eye, and its only reports under the top level lie on the edge too.
    settings = {"storm": {"position_km": 40.0, "strength": 0.15}, "perturbation": {"boundary": 0, "taper": 0.0}}
    members = perturb_members(background, 12, tmp_path / "m{member}.nc", time=time, settings=settings)
    result = analyze(background, members, path("obs_gts*"), time=time, settings={"qc.time_window_hours": np.inf})
    print(result.summary["observations"], result.summary["fit"])
    assert result.summary["observations"]["used"] > 0
    assert all(fit["analysis_rms"] < fit["background_rms"] for fit in result.summary["fit"].values())
    (tmp_path / "track.csv").write_text(
        "SID,ISO_TIME,LAT,LON,WMO_WIND,WMO_PRES\n2005236N23285,2005-08-28 12:00:00,25.7,-87.7,145,909\n"
        "2005236N23285,2005-08-28 15:00:00,26.0,-88.1,147,905\n"
    )
    feedback = analyze(background, members, tmp_path / "track.csv", time=time).feedback
    fix = feedback[feedback["qc"] == "used"].set_index("variable")
    print(fix[["value", "background", "analysis", "spread"]])
    assert fix["value"]["storm_pressure"] == 90900
    assert fix["background"]["storm_pressure"] == pytest.approx(94300, abs=150)
    assert fix["analysis"]["storm_pressure"] < fix["background"]["storm_pressure"] - 1000
