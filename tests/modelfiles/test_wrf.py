from functools import partial

import netCDF4
import numpy as np
import pytest

from svdenvar import InputError, analyze
from svdenvar.modelfiles import ModelFile, wrf_physics
from tests.support import (
    TIME,
    conic,
    contents,
    edit,
    mercator,
    observations,
    scattered,
    wrf_case,
    wrf_fields,
    write_wrf,
)

LOOSE = {"qc.enabled": False}


def equivalents(tmp_path, fields, table, **options):
    """H of a state, by way of the feedback."""
    background = write_wrf(tmp_path / "state.nc", fields, **options)
    return analyze(background, wrf_case(tmp_path, 2, **options)[1], table, settings=LOOSE).feedback["background"]


def test_only_the_analysed_fields_differ_and_only_near_the_observation(tmp_path):
    background, members = wrf_case(tmp_path)
    near = {"localization": {"horizontal_radius": 2, "vertical_radius": 1}}
    result = analyze(background, members, observations(level=1), tmp_path / "a.nc", settings=near)
    before, after = contents(background), contents(tmp_path / "a.nc")
    changed = {name for name in before if before[name].tobytes() != after[name].tobytes()}
    assert changed == {"U", "V", "T", "THM", "P", "QVAPOR", "MU", "PH", "PSFC", "U10", "V10", "T2", "Q2"}
    assert result.summary["patches"] == 75
    for name in ("U", "V", "T", "THM", "P", "QVAPOR"):
        moved = np.zeros(before[name].shape, bool)
        moved[0, :3, 3:8, 4:9] = True
        assert before[name][~moved].tobytes() == after[name][~moved].tobytes()
        np.testing.assert_array_equal(result.fields[name], after[name][0])
    assert (tmp_path / "a.nc").stat().st_size == background.stat().st_size


def test_moist_dry_and_version_3_files_give_one_analysis(tmp_path):
    found, settings = {}, {"analysis.multiscale": True}
    for moist in (True, False, None):
        analyze(*wrf_case(tmp_path / str(moist), moist=moist), scattered(), tmp_path / "a.nc", settings=settings)
        found[moist] = contents(tmp_path / "a.nc")
    for name in ("U", "T", "QVAPOR", "PH"):
        np.testing.assert_array_equal(found[True][name], found[False][name])
        np.testing.assert_array_equal(found[True][name], found[None][name])
    t, vapour = found[True]["T"], found[True]["QVAPOR"]
    np.testing.assert_allclose(found[True]["THM"], (t + 300) * (1 + 461.6 / 287 * vapour) - 300, atol=1e-4)
    np.testing.assert_array_equal(found[False]["THM"], t)
    analyze(*wrf_case(tmp_path / "only THM", without=["T"]), scattered(), tmp_path / "a.nc", settings=settings)
    np.testing.assert_allclose(contents(tmp_path / "a.nc")["THM"], found[True]["THM"], atol=1e-3)


def test_negative_humidity_is_clipped_and_counted(tmp_path):
    table = observations("QVAPOR", -0.02, 1e-5, level=1)
    result = analyze(*wrf_case(tmp_path), table, settings=LOOSE)
    assert result.fields["QVAPOR"].min() == 0
    assert result.summary["clipped"]["QVAPOR"] == np.count_nonzero(result.fields["QVAPOR"] == 0)


def test_thickness_of_a_dry_isothermal_atmosphere():
    full = np.geomspace(1e5, 1e4, 41)[:, None, None]
    theta = 250 * ((full[:-1] + full[1:]) / 2e5) ** (-2 / 7)
    thickness = wrf_physics.hydrostatic_thickness(theta - 300, 0 * theta, full, logarithmic=True)
    assert thickness.sum() == pytest.approx(287 * 250 * np.log(10), 1e-12)


def test_warming_a_layer_lifts_the_levels_above_it(tmp_path):
    background, members = wrf_case(tmp_path)
    only = {"analysis.variables": ["theta"], "localization.vertical_radius": 0, "qc.enabled": False}
    result = analyze(background, members, observations("T", 30, 0.1, level=2), settings=only)
    before = contents(background)
    warming, lift = ((result.fields[name] - before[name][0])[:, 5, 6] for name in ("T", "PH"))
    assert not lift[:3].any()
    depth = np.diff(before["PHB"][0, 2:4, 5, 6])[0]
    np.testing.assert_allclose(lift[3:], depth * warming[2] / 325, rtol=0.1)


def test_ph_comes_from_the_ensemble_in_a_cut_down_file(tmp_path):
    background, members = wrf_case(tmp_path, without=["MU", "MUB"])
    named = analyze(background, members, scattered(), settings={"analysis.passive_variables": ["PH", "qcloud"]})
    np.testing.assert_array_equal(analyze(background, members, scattered()).fields["PH"], named.fields["PH"])
    for name in ("PH", "QCLOUD"):
        assert (named.fields[name] != contents(background)[name][0]).mean() > 0.8


@pytest.mark.parametrize(("projection", "true"), [(1, 30), (2, 90), (0, 30)])
@pytest.mark.parametrize("sign", [1, -1])
def test_winds_are_turned_far_from_the_central_meridian(tmp_path, projection, true, sign):
    """Projection 0 is unknown, so the grid is found from its coordinates alone."""
    place = partial(conic, sign=sign, true=true)
    header = {"MAP_PROJ": projection, "TRUELAT1": sign * true, "TRUELAT2": sign * true, "STAND_LON": 100.0}
    fields = wrf_fields(0)
    for name, dj, di in (("U", 0, -0.5), ("V", -0.5, 0)):  # a westerly of 10 m/s
        j, i = np.indices(fields[name].shape[1:])
        angle = place(j + dj, i + di)[2]
        fields[name][:] = 10 * np.cos(angle) if name == "U" else -10 * np.sin(angle)
    fields["T"][:] = 100 * np.arange(12)[:, None] + np.arange(14)
    table = observations(["u", "v", "T"], j=[3.25] * 3, i=[9.5] * 3, place=place, level=2)
    found = equivalents(tmp_path, fields, table, place=place, attributes=header)
    assert abs(fields["V"]).min() > 2
    np.testing.assert_allclose(found, [10, 0, 334.5], atol=0.02)


def test_shifting_the_case_across_the_date_line_changes_nothing(tmp_path):
    results = []
    for lon0, offset in ((120, 0), (179, 0), (179, 360)):
        place = partial(mercator, lon0=lon0)
        table = scattered(place=place)
        table["lon"] += offset * (table["lon"] < 0)
        results.append(analyze(*wrf_case(tmp_path, place=place), table))
    for result in results[1:]:
        assert result.summary["observations"] == results[0].summary["observations"]
        np.testing.assert_allclose(result.fields["U"], results[0].fields["U"], atol=2e-3)


def test_interpolation_is_exact_for_a_linear_field_over_sloping_ground(tmp_path):
    fields, rng = wrf_fields(0), np.random.default_rng(1)
    k, j, i = np.indices((7, 12, 14))
    full = 900.0 * k + 30 * k**2 + 40 * i + 25 * j
    fields["PH"], fields["PHB"] = 0 * full, 9.81 * full
    fields["T"] = 0.004 * (full[1:] + full[:-1]) / 2 + 0.3 * i[1:] - 0.2 * j[1:]
    j, i, z = rng.uniform(0, 11, 50), rng.uniform(0, 13, 50), rng.uniform(1400, 5500, 50)
    found = equivalents(tmp_path, fields, observations("potential_temperature", 300, j=j, i=i, height=z))
    np.testing.assert_allclose(found, 300 + 0.004 * z + 0.3 * i - 0.2 * j, atol=1e-4)


def test_temperature_and_tropical_humidity_on_a_pressure_level(tmp_path):
    fields = wrf_fields(0)
    fields["P"][:], fields["T"][:], fields["QVAPOR"][:] = 0, 10, 0.022
    low, high = fields["PB"][:2, 0, 0]
    table = observations(
        ["temperature", "specific_humidity"], [280, 0.02], j=[5, 5], i=[6, 6], pressure=(low * high) ** 0.5
    )
    expected = [310 * ((low / 1e5) ** (2 / 7) + (high / 1e5) ** (2 / 7)) / 2, 0.0215264]
    np.testing.assert_allclose(equivalents(tmp_path, fields, table), expected, rtol=2e-6)


def test_a_height_on_a_10_m_wind_is_ignored(tmp_path):
    case = wrf_case(tmp_path)
    plain, high = (analyze(*case, observations("u10", **more)) for more in ({}, {"height": 10.0}))
    np.testing.assert_array_equal(plain.fields["U"], high.fields["U"])
    assert plain.feedback["background"][0] == pytest.approx(contents(case[0])["U10"][0, 5, 6], abs=1e-3)


@pytest.mark.parametrize(
    ("absent", "variable"), [("HGT", "surface_pressure"), ("PB", "temperature"), ("HGT", "temperature2")]
)
def test_an_absent_input_of_an_operator_is_named(tmp_path, absent, variable):
    table = observations(variable, 1e5 if variable == "surface_pressure" else 290, level=1)
    with pytest.raises(InputError, match=f"background.nc has no variable {absent}"):
        analyze(*wrf_case(tmp_path, without=[absent, "PSFC", "T2"]), table)


def test_one_of_several_times(tmp_path):
    single, members = wrf_case(tmp_path)
    times = ["2024-09-05_12:00:00", TIME, "2024-09-06_00:00:00"]
    several = write_wrf(
        tmp_path / "several.nc", *map(wrf_fields, (20, 0, 21)), times=times, format="NETCDF4", zlib=True
    )
    expected = analyze(single, members, scattered()).fields["U"]
    for time in (None, "2024090518"):
        analyze(several, members, scattered(), tmp_path / "a.nc", time=time)
        before, after = contents(several)["U"], contents(tmp_path / "a.nc")["U"]
        np.testing.assert_array_equal(after, [before[0], expected, before[2]])
    with pytest.raises(InputError, match=r"several.nc: it holds 3 times .* --time"):
        analyze(several, [several, several], scattered())


@pytest.mark.parametrize("moist", [True, False])
def test_template_takes_the_state_and_keeps_the_rest(tmp_path, moist):
    background, members = wrf_case(tmp_path)
    template = write_wrf(tmp_path / "wrfinput", wrf_fields(50), moist=moist, attributes={"TITLE": "REAL"})
    edit(template, "HGT", ..., 7)
    expected = analyze(background, members, scattered()).fields
    analyze(background, members, scattered(), tmp_path / "a.nc", template=template)
    found = contents(tmp_path / "a.nc")
    for name in ("U", "V", "T", "PH", "MU", "QVAPOR"):
        np.testing.assert_array_equal(found[name][0], expected[name])
    np.testing.assert_array_equal(found["THM"][0], expected["THM" if moist else "T"])
    np.testing.assert_array_equal(found["QCLOUD"][0], expected["QCLOUD"])  # the background's, moved
    with netCDF4.Dataset(tmp_path / "a.nc") as dataset:
        assert (dataset.TITLE, dataset["HGT"][:].min()) == ("REAL", 7)
    write_wrf(template, wrf_fields(50), times=["2024-09-06_00:00:00"])
    with pytest.raises(InputError, match="wrfinput: it holds 2024-09-06T00"):
        analyze(background, members, scattered(), tmp_path / "b.nc", template=template)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_every_netcdf_form_reads_and_is_refused_when_cut_short(tmp_path, format):
    path = write_wrf(
        tmp_path / "f.nc", wrf_fields(0), wrf_fields(1), times=[TIME, "2024-09-06_00:00:00"], format=format
    )
    with ModelFile(path) as file:
        np.testing.assert_array_equal(file.states(file.times[1])[0].read("V"), wrf_fields(1)["V"].astype("f4"))
    whole = path.read_bytes()
    for length in (len(whole) - 4, len(whole) // 2, 100):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"f\.nc is cut short"):
            ModelFile(path)


def test_a_member_shares_the_backgrounds_grid_only_if_its_points_are_the_same(tmp_path):
    background, (same, moved) = wrf_case(tmp_path, 2)
    edit(moved, "XLAT", (0, 0, 0), contents(moved)["XLAT"][0, 0, 0] + 1e-4)
    with ModelFile(background) as first, ModelFile(same) as second, ModelFile(moved) as third:
        like = first.state()
        assert second.states(like=like)[0].grid is like.grid
        assert third.states(like=like)[0].grid.lat[0, 0] > like.grid.lat[0, 0]
