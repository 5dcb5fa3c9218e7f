import json

import numpy as np
import pytest
import xarray as xr

from obs.errors import InputError
from obs.radiance import bias_file
from obs.radiance.bias import Bias
from obs.radiance.rows import Stream
from svdenvar import analyze
from svdenvar.assimilation import nests
from svdenvar.modelfiles.nests import Placement
from svdenvar.modelfiles.wrf_physics import moist_theta
from tests.nesting import OUTER, SECOND, write_domains
from tests.support import contents, observations, scattered

SIBLING = Placement(domain=3, parent=1, i_start=2, j_start=14, ratio=2)
INNERMOST = Placement(domain=4, parent=2, i_start=9, j_start=8, ratio=3)
NESTS = {SECOND: (24, 27), SIBLING: (10, 8), INNERMOST: (15, 18)}
PLAIN = {"analysis.multiscale": False}


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    """The background's files by domain, then each member's."""
    folder = tmp_path_factory.mktemp("domains")
    return [write_domains(folder, f"state_{seed}", seed, NESTS) for seed in range(5)]


def files(states, domains=(1, 2)):
    backgrounds = [states[0][domain] for domain in domains]
    return backgrounds, [member[domain] for member in states[1:] for domain in domains]


def increment(output, background, name):
    return contents(output)[name][0].astype(float) - contents(background)[name][0]


def assert_joined(nest, parent, place):
    """By WRF's rules, written out for a field on the cells."""
    ratio = place.ratio
    nz, ny, nx = nest.shape
    means = nest.reshape(nz, ny // ratio, ratio, nx // ratio, ratio).mean(axis=(2, 4))
    under = parent[:, place.j_start - 1 :, place.i_start - 1 :][:, : ny // ratio, : nx // ratio]
    assert np.abs(means).max() > 0.01
    np.testing.assert_allclose(under[:, 1:-1, 1:-1], means[:, 1:-1, 1:-1], atol=2e-5)
    if ratio == 3:  # the outermost row lies a third of the way from the parent's cell under it to the next one out
        outside = parent[:, place.j_start - 2, place.i_start - 1 :][:, : nx // ratio]
        np.testing.assert_allclose(nest[:, 0, 1::3], (2 * under[:, 0] + outside) / 3, atol=2e-5)


@pytest.mark.parametrize("method", ["svd", "3dvar", "hybrid"])
def test_a_nest_meets_its_parent_which_takes_its_means(states, tmp_path, method):
    output = tmp_path / "analysis.nc"
    result = analyze(*files(states), scattered(60, OUTER), output, settings={"analysis.method": method})
    nest = tmp_path / "analysis_d02.nc"
    assert_joined(increment(nest, states[0][2], "T"), increment(output, states[0][1], "T"), SECOND)
    for path in (output, nest):
        found = contents(path)
        np.testing.assert_allclose(found["THM"], moist_theta(found["T"], found["QVAPOR"]), atol=1e-3)
    (entry,) = json.loads((tmp_path / "analysis.nc.summary.json").read_text())["nests"]
    assert (entry["domain"], entry["output"]) == (2, nest.name)
    assert entry["observations_used"] == (result.nests[2].feedback["qc"] == "used").sum() > 0


def test_siblings_and_a_nest_in_a_nest_in_any_order(states, tmp_path):
    result = analyze(*files(states, (4, 1, 3, 2)), scattered(200, OUTER), tmp_path / "out_d01", settings=PLAIN)
    assert sorted(result.nests) == [2, 3, 4]
    found = {domain: increment(tmp_path / f"out_d0{domain}", states[0][domain], "T") for domain in range(1, 5)}
    for place in NESTS:
        assert_joined(found[place.domain], found[place.parent], place)


def test_members_and_increment_files_are_joined_too(states, tmp_path):
    outputs = {"output_members": tmp_path / "m{member:02d}.nc", "increment": tmp_path / "iau_d01"}
    analyze(*files(states), scattered(60, OUTER), tmp_path / "a.nc", settings={"analysis.method": "lestkf"}, **outputs)
    for number in (1, 4):
        nest = increment(tmp_path / f"m0{number}_d02.nc", states[number][2], "T")
        assert_joined(nest, increment(tmp_path / f"m0{number}.nc", states[number][1], "T"), SECOND)
    assert_joined(contents(tmp_path / "iau_d02")["T_IAU"][0], contents(tmp_path / "iau_d01")["T_IAU"][0], SECOND)


@pytest.mark.parametrize("also_inside", [False, True])
def test_an_observation_outside_reaches_the_nest(states, also_inside):
    table = observations("u", [9.0, 5.0], [1.0, 50.0], j=[7.5, 10.0], i=[5.0, 13.0], level=1.0)[: 1 + also_inside]
    settings = {"analysis.method": "3dvar", "analysis.align": False, "static.fit": False, "qc.enabled": False}
    alone = analyze(states[0][1], None, table, settings=settings).fields["U"] - contents(states[0][1])["U"][0]
    result = analyze(files(states)[0], None, table, settings=settings)
    nest = result.nests[2].fields["U"] - contents(states[0][2])["U"][0]
    assert result.summary["nests"][0]["observations_used"] == also_inside
    assert also_inside or "its increment is from its parent" in result.nests[2].summary["warnings"][-1]
    assert alone[1, 7, 9] > 0.2
    np.testing.assert_allclose(nest[1, 10, ::3], alone[1, 7, 6:16], atol=0.1 * alone.max())


def test_indices_count_the_outermost_domains_cells(states):
    by_degrees = observations("u", 9.0, j=[7.0], i=[9.5], level=1.0)
    by_indices = by_degrees.drop(columns=["lat", "lon"]).assign(j=7.0, i=9.5)
    results = [analyze(*files(states, (1, 2, 4)), table, settings=PLAIN) for table in (by_degrees, by_indices)]
    first, second = (result.nests[4].feedback["background"].item() for result in results)
    assert first == pytest.approx(second, abs=0.01)


def test_nothing_appears_if_the_last_domain_fails(states, tmp_path, monkeypatch):
    prepare = nests.prepare

    def failing(analysed, departures, inputs, *rest):
        if inputs.job.output.name == "a_d02.nc":
            raise OSError("the disk has gone")
        return prepare(analysed, departures, inputs, *rest)

    monkeypatch.setattr(nests, "prepare", failing)
    with pytest.raises(OSError, match="the disk has gone"):
        analyze(*files(states), scattered(9, OUTER), tmp_path / "a.nc", settings=PLAIN, increment=tmp_path / "i.nc")
    assert not list(tmp_path.iterdir())


def test_files_that_do_not_make_up_the_domains_are_refused(states):
    table = scattered(9, OUTER)
    backgrounds, members = files(states)
    with pytest.raises(InputError, match=r"state_0_d04\.nc is of domain 4, whose parent is domain 2"):
        analyze(*files(states, (1, 4)), table)
    with pytest.raises(InputError, match=r"state_0_d02\.nc is the background of domain 2, of which there is no member"):
        analyze(backgrounds, members[::2], table)
    with pytest.raises(InputError, match=r"state_1_d03\.nc is a member of domain 3, of which there is no background"):
        analyze(backgrounds, [*members, states[1][3]], table)
    with pytest.raises(InputError, match="every member needs every domain"):
        analyze(backgrounds, members[:-1], table, settings={"analysis.method": "lestkf"})
    with pytest.raises(InputError, match="would replace the input"):
        analyze(backgrounds, members, table, states[0][2])


def test_only_the_outermost_domain_writes_bias_coefficients(states, tmp_path):
    (tmp_path / "old.json").write_text(bias_file.as_json({Stream("noaa-19", "amsua", 6): Bias.first_guess(np.ones(9))}))
    settings = PLAIN | {"radiances.coefficients": str(tmp_path / "old.json")}
    analyze(*files(states), scattered(9, OUTER), tmp_path / "a.nc", settings=settings)
    assert [path.name for path in tmp_path.glob("*.bias.json")] == ["a.nc.bias.json"]


def test_datasets_give_what_their_files_do(states):
    backgrounds, members = files(states)
    table = scattered(9, OUTER)
    expected = analyze(backgrounds, members, table, settings=PLAIN)
    found = analyze([xr.load_dataset(path) for path in backgrounds], members, table, settings=PLAIN)
    np.testing.assert_array_equal(found.nests[2].fields["U"], expected.nests[2].fields["U"])


@pytest.mark.parametrize(("outside", "is_heeded"), [(150, False), (20, True)])
def test_large_errors_under_a_nest_set_its_parents_variances_only_if_little_else_can(states, outside, is_heeded):
    rng = np.random.default_rng(0)
    j = np.r_[rng.uniform(13, 19, outside), rng.uniform(5, 10, 100)]
    i = rng.uniform(7, 13, len(j))
    table = observations("potential_temperature", 315.0, 1.0, j, i, level=rng.uniform(0, 3, len(j)))
    settings = {"analysis.method": "3dvar", "analysis.align": False, "qc.enabled": False}
    background = analyze(files(states)[0], [], table, settings=settings).feedback["background"].to_numpy()
    calm = background + rng.normal(size=len(j))
    deviations = []
    for values in (calm, calm + 8.0 * (j < 12)):
        result = analyze(files(states)[0], [], table.assign(value=values), settings=settings)
        deviations.append(result.summary["static_errors"]["temperature"]["deviation"])
    if is_heeded:
        assert deviations[1] > 2 * deviations[0]
    else:
        assert deviations[1] == deviations[0]
