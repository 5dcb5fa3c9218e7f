import numpy as np
import pyproj
import pytest

from svdenvar import InputError, analyze
from tests.support import contents, save

LAT, LON, LEVELS = np.arange(10.0, 18), np.arange(175.0, 185), np.array([1000.0, 850, 700, 500])
STATES = 280 + np.random.default_rng(0).normal(size=(7, 4, 8, 10))
SURFACE = 1e5 + 50 * np.random.default_rng(1).normal(size=(7, 8, 10))
TABLE = {
    "lat": [12.3, 15.1],
    "lon": [-178.2, 177.4],
    "pressure": [80000, np.nan],
    "variable": ["temperature", "surface_pressure"],
    "value": [281.0, 100040.0],
}
NEAR = {"localization": {"horizontal_radius": 3, "vertical_radius": 1}}


def write(path, m, flip=False, order="lev lat lon", lon=LON, **options):
    turn = slice(None, None, -1 if flip else 1)
    member = "member " if isinstance(m, slice) else ""
    t = STATES[m][..., turn, turn, :]
    names = (member + "lev lat lon").split()
    variables = {
        "lev": ("lev", LEVELS[turn], {"units": "hPa"}),
        "lat": ("lat", LAT[turn]),
        "lon": ("lon", (lon + 180) % 360 - 180),
        "ta": (member + order, t.transpose([names.index(n) for n in (member + order).split()]), {"units": "K"}),
        "sp": (member + "lat lon", SURFACE[m][..., turn, :]),
    }
    return save(path, {"lev": 4, "lat": 8, "lon": 10} | ({"member": 6} if member else {}), variables, **options)


def case(folder, **options):
    return write(folder / "b.nc", 0, **options), [write(folder / f"m{m}.nc", m, **options) for m in range(1, 7)]


@pytest.fixture
def expected(tmp_path_factory):
    return analyze(*case(tmp_path_factory.mktemp("plain")), TABLE, settings=NEAR)


def test_observations_are_placed_by_coordinates(expected):
    share = np.log(800 / 850) / np.log(700 / 850)
    weights = np.einsum("k,j,i->kji", [1 - share, share], [0.7, 0.3], [0.2, 0.8])
    assert expected.feedback["background"][0] == pytest.approx(np.sum(weights * STATES[0, 1:3, 2:4, 6:8]), 1e-12)


def test_descending_latitude_and_levels_from_the_top(tmp_path, expected):
    found = analyze(*case(tmp_path, flip=True), TABLE, settings=NEAR).fields
    np.testing.assert_allclose(found["ta"][::-1, ::-1], expected.fields["ta"], rtol=1e-13)
    np.testing.assert_allclose(found["sp"][::-1], expected.fields["sp"], rtol=1e-13)


def test_any_order_of_dimensions(tmp_path, expected):
    analyze(*case(tmp_path, order="lon lat lev"), TABLE, tmp_path / "a.nc", settings=NEAR)
    np.testing.assert_array_equal(contents(tmp_path / "a.nc")["ta"].T, expected.fields["ta"])


@pytest.mark.parametrize("options", [{}, {"format": "NETCDF4"}, {"format": "NETCDF4", "zlib": True}])
def test_members_in_one_file(tmp_path, expected, options):
    members = write(tmp_path / "all.nc", slice(1, 7), **options)
    found = analyze(write(tmp_path / "b.nc", 0), members, TABLE, tmp_path / "a.nc", settings=NEAR)
    np.testing.assert_array_equal(found.fields["ta"], expected.fields["ta"])


def test_a_global_grid_is_interpolated_across_its_seam(tmp_path):
    table = {"lat": 10, "lon": -9.0, "variable": "surface_pressure", "value": 1e5}
    found = analyze(*case(tmp_path, lon=np.arange(0.0, 360, 36)), table).feedback["background"][0]
    assert found == pytest.approx(0.25 * SURFACE[0, 0, -1] + 0.75 * SURFACE[0, 0, 0])


def test_no_coordinates_and_arrays_in_memory(tmp_path):
    table = {"i": 3, "j": 2, "level": 1, "variable": "psi", "value": 282, "error": 1}
    sizes = {"a": 4, "b": 8, "c": 10}
    background = save(tmp_path / "b.nc", sizes, {"psi": ("a b c", STATES[0])})
    members = save(tmp_path / "m.nc", sizes | {"n": 6}, {"psi": ("n a b c", STATES[1:])})
    plain = {"analysis": {"background_weight": 1, "truncation": 6}}
    found = analyze(background, members, table, settings=plain).fields["psi"]
    variance = np.sum((STATES[1:, 1, 2, 3] - STATES[0, 1, 2, 3]) ** 2) / 5
    assert found[1, 2, 3] == pytest.approx(282 - (282 - STATES[0, 1, 2, 3]) / (1 + variance), 1e-12)
    for given in ({"psi": STATES[1:]}, [{"psi": state} for state in STATES[1:]]):
        np.testing.assert_array_equal(analyze({"psi": STATES[0]}, given, table, settings=plain).fields["psi"], found)
    bare = analyze(STATES[0], STATES[1:], table | {"variable": "field"}, settings=plain)
    np.testing.assert_array_equal(bare.fields["field"], found)
    with pytest.raises(InputError, match=r"b\.nc has no coordinates"):
        analyze(background, members, TABLE)


def test_height_levels_on_a_grid_mapping(tmp_path):
    crs = pyproj.CRS("+proj=lcc +lat_1=30 +lat_2=60 +lon_0=100 +R=6370000")
    x, y, z = 2000 + 20.0 * np.arange(10), 3000 + 20.0 * np.arange(8), np.array([0.1, 0.5, 1, 3])
    axes = {name: (name, values, {"units": "km"}) for name, values in {"x": x, "y": y, "z": z}.items()}
    axes["crs"] = ("", np.int32(0), crs.to_cf())
    sizes = {"z": 4, "y": 8, "x": 10}
    paths = [save(tmp_path / f"{m}.nc", sizes, axes | {"c": ("z y x", STATES[m])}) for m in range(3)]
    lon, lat = pyproj.Proj(crs)(x[4] * 1000, y[3] * 1000, inverse=True)
    table = {"lat": lat, "lon": lon, "height": 2000, "variable": "c", "value": 280, "error": 1}
    assert analyze(paths[0], paths[1:], table).feedback["background"][0] == pytest.approx(STATES[0, 2:, 3, 4].mean())


def packed(folder, states):
    paths = []
    for m, state in enumerate(states):
        low, high = np.nanmin(state), np.nanmax(state)
        attributes = {"scale_factor": (high - low) / 65532, "add_offset": (high + low) / 2, "_FillValue": -32767}
        stored = np.nan_to_num(np.rint((state - (high + low) / 2) / attributes["scale_factor"]), nan=-32767)
        paths.append(
            save(folder / f"{m}.nc", {"z": 4, "y": 8, "x": 10}, {"c": ("z y x", stored.astype("i2"), attributes)})
        )
    return paths[0], paths[1:]


def test_packed_and_masked_values(tmp_path):
    states = STATES.copy()
    states[:, 0, :2] = np.nan
    table = {"i": 3, "j": [2, 1], "level": 0, "variable": "c", "value": 281, "error": 1}
    exact = analyze({"c": states[0]}, {"c": states[1:]}, table, settings=NEAR).fields["c"]
    background, members = packed(tmp_path, states)
    found = analyze(background, members, table, tmp_path / "a.nc", settings=NEAR)
    np.testing.assert_allclose(found.fields["c"], exact, atol=5e-4)
    assert list(found.feedback["qc"]) == ["used", "masked_in_model"]
    np.testing.assert_array_equal(contents(tmp_path / "a.nc")["c"][2:], contents(background)["c"][2:])
    states[3, 1, 1, 1] = np.nan
    with pytest.raises(InputError, match=r"3\.nc has NaN or a fill value in c, at level 1, row 1, column 1"):
        analyze(*packed(tmp_path, states), table)


def test_a_packed_value_is_held_in_range_and_does_not_wrap(tmp_path):
    table = {"i": 3, "j": 2, "level": 0, "variable": "c", "value": 300, "error": 0.01}
    found = analyze(*packed(tmp_path, STATES), table, tmp_path / "a.nc", settings={"qc.enabled": False})
    assert found.fields["c"][0, 2, 3] == pytest.approx(STATES[0].max(), abs=1e-3)
    assert "packing" in found.summary["warnings"][0]
