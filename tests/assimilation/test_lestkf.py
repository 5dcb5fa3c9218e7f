import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

import svdenvar
from svdenvar import analyze
from svdenvar.configuration.loading import parse_assignments
from svdenvar.parallel import spill
from svdenvar.solvers.patch.problem import gaspari_cohn
from tests import support
from tests.support import MPIEXEC, SHARED, contents, scattered, wrf_case

FILTER = {"analysis.method": "lestkf", "qc.enabled": False}
ROUND = {"taper": "gaspari-cohn"}


@pytest.mark.shared_data
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("global", {"localization": {"horizontal_radius": 99, "horizontal_scale": np.inf}}),
        ("gc5", {"localization": ROUND | {"horizontal_radius": 5}}),
        ("gc10_forget09", {"localization": ROUND | {"horizontal_radius": 10}, "analysis.forgetting_factor": 0.9}),
    ],
)
def test_against_pdaf(name, settings):
    folder = SHARED / "pdaf"
    members, seen = (
        np.array([np.loadtxt(folder / f"inputs/ens_{m}.txt") for m in range(1, 10)]),
        np.loadtxt(folder / "inputs/obs.txt"),
    )
    j, i = np.nonzero(seen > -999)
    result = analyze(
        members[0] + 1,
        members,
        {"j": j, "i": i, "variable": "field", "value": seen[j, i], "error": 0.5},
        settings=FILTER | settings,
    )
    for found, file in zip(
        (result.fields, *result.members), ("state", *(f"ens_0{m}" for m in range(1, 10))), strict=True
    ):
        np.testing.assert_allclose(found["field"], np.loadtxt(folder / name / f"{file}_ana.txt"), rtol=0, atol=1e-9)


def small():
    rng = np.random.default_rng(3)
    table = {"level": rng.integers(3, size=15), "j": rng.integers(7, size=15), "i": rng.integers(6, size=15)}
    return rng.normal(size=(5, 3, 7, 14)), table | {"variable": "field", "value": rng.normal(0, 2, 15), "error": 0.7}


@pytest.mark.parametrize("taper", ["gaussian", "gaspari-cohn"])
def test_against_the_letkf_cell_by_cell(taper):
    (members, table), expected = small(), np.empty((5, 3, 7, 14))
    settings = {
        "localization": {"taper": taper, "horizontal_radius": 3, "vertical_radius": 2},
        "analysis": {"forgetting_factor": 0.8, "relaxation": 0.3},
    }
    result, mean = analyze(members[0], members, table, settings=FILTER | settings), members.mean(axis=0)
    at = (table["level"], table["j"], table["i"])
    y, d = (members - mean)[:, *at].T / 0.7, (table["value"] - mean[at]) / 0.7
    for cell in np.ndindex(mean.shape):
        dk, dj, di = np.abs(np.array(at) - np.array(cell)[:, None])
        w = np.exp(-(dk**2 + dj**2 + di**2) / 18) * (np.maximum(dj, di) <= 3)
        w = w if taper == "gaussian" else gaspari_cohn(np.hypot(dj, di) / 1.5) * gaspari_cohn(1.0 * dk)
        a, x = 0.8 * 4 * np.eye(5) + y.T * w @ y, members[:, *cell] - mean[cell]
        new = 2 * x @ fractional_matrix_power(a, -0.5).real
        new *= 0.7 + 0.3 * x.std() / new.std()
        expected[:, *cell] = mean[cell] + (x @ np.linalg.solve(a, y.T @ (w * d)) + new if w.any() else x)
    np.testing.assert_allclose([one["field"] for one in result.members], expected, atol=1e-10)
    np.testing.assert_allclose(result.fields["field"], expected.mean(axis=0), atol=1e-10)


@pytest.mark.parametrize("method", [FILTER, {"analysis.truncation": 3, "qc.enabled": False}])
@pytest.mark.parametrize("taper", ["gaussian", "gaspari-cohn"])
def test_a_periodic_domain_is_the_middle_of_three_copies(method, taper):
    (members, table), reach = small(), {"taper": taper, "horizontal_radius": 3}
    wrapped = analyze(members[0] + 1, members, table, settings=method | {"localization": reach | {"periodic": ["x"]}})
    copies, tiled = [table | {"i": table["i"] + 14 * n} for n in range(3)], np.tile(members, 3)
    expected = analyze(tiled[0] + 1, tiled, copies, settings=method | {"localization": reach}).fields["field"][
        ..., 14:28
    ]
    np.testing.assert_allclose(wrapped.fields["field"], expected, atol=1e-9)


def test_adaptive_forgetting_finds_an_ensemble_that_is_too_narrow():
    rng, (j, i) = np.random.default_rng(0), np.indices((50, 50)).reshape(2, -1)
    table = {"j": j, "i": i, "variable": "field", "value": rng.normal(0, 3**0.5, 2500), "error": 1}
    members = rng.normal(size=(12, 50, 50))
    members -= members.mean(axis=0)
    result = analyze(members[0], members, table, settings=FILTER | {"analysis.forgetting_factor": "adaptive"})
    assert result.summary["forgetting_factor"] == pytest.approx(0.5, abs=0.04)


def test_second_order_exact_sampling():
    rng = np.random.default_rng(0)
    trajectory = 5 + rng.normal(size=(30, 3)) @ rng.normal(size=(3, 8))
    members = svdenvar.sample_ensemble({"a": trajectory[:, :6].reshape(30, 2, 3), "b": trajectory[:, 6:]}, 4)
    joined = np.hstack([members["a"].reshape(4, 6), members["b"]])
    np.testing.assert_allclose(joined.mean(axis=0), trajectory.mean(axis=0))
    np.testing.assert_allclose(np.cov(joined.T), np.cov(trajectory.T), atol=1e-10)


def test_members_that_do_not_fit_in_memory_go_through_the_disk(tmp_path, monkeypatch):
    background, members = wrf_case(tmp_path / "case", members=12, shape=(6, 30, 28))
    table = scattered(10, shape=(6, 12, 14))
    settings = FILTER | {"analysis.smoothing": 1, "analysis.balance": True}
    monkeypatch.setattr(spill, "HELD", 0)

    def written(folder, memory):
        pattern = folder / "m{member}.nc"
        analyze(background, members, table, folder / "a.nc", output_members=pattern, memory=memory, settings=settings)
        assert not list(folder.glob(".*"))
        return {path.name: path.read_bytes() for path in folder.glob("*.nc")}

    with pytest.raises(svdenvar.InputError, match=r"the memory limit is 2\.0 MB"):
        analyze(background, members, table, memory="2MB", settings=settings)  # whose result would hold the members
    expected = written(tmp_path / "memory", "2GB")
    assert len(expected) == 14
    assert written(tmp_path / "disk", "2MB") == expected


@pytest.mark.parametrize(
    ("options", "memory"),
    [
        (["analysis.method=lestkf", "analysis.balance=true"], "2GB"),
        (["analysis.method=lestkf", "analysis.balance=true"], "100MB"),  # which sends the members through the disk
        (["analysis.outer_loops=2", "analysis.balance=true"], "2GB"),
    ],
)
def test_the_same_bits_on_two_nodes(tmp_path, options, memory):
    background, members = wrf_case(tmp_path / "case", shape=(6, 30, 14))
    table = tmp_path / "o.csv"
    scattered(shape=(6, 30, 14)).to_csv(table, index=False)
    arguments = ["--background", background, "--members", *members, "--obs", table, f"--memory={memory}"]
    arguments += [f"--output={tmp_path}/three/a.nc", *(f"--set={option}" for option in options)]
    pattern = None
    if "lestkf" in options[0]:
        pattern = tmp_path / "one/m{member}.nc"
        arguments.append(f"--output-members={tmp_path}/three/m{{member}}.nc")
    analyze(
        background, members, table, tmp_path / "one/a.nc", output_members=pattern, settings=parse_assignments(options)
    )
    command = [MPIEXEC, "-n", 3, sys.executable, "-m", "svdenvar", "analyze", *arguments]
    done = support.run(*command, env={"MPIR_CVAR_NUM_CLIQUES": "2"})
    assert done.returncode == 0, done.stderr
    written = sorted(path.name for path in (tmp_path / "one").glob("*.nc"))
    assert [
        name for name in written if (tmp_path / "one" / name).read_bytes() != (tmp_path / "three" / name).read_bytes()
    ] == []
    if "lestkf" in options[0]:
        mean = np.mean([contents(tmp_path / f"one/m{m}.nc")["T"] for m in range(1, 7)], axis=0)
        np.testing.assert_allclose(mean, contents(tmp_path / "one/a.nc")["T"], atol=1e-4)


def test_lorenz96_coupled_on_one_rank_and_on_two(monkeypatch):
    root = Path(__file__).parents[2]
    monkeypatch.syspath_prepend(root / "scripts")
    from benchmarks import lorenz96

    assert lorenz96.run(60) < 0.3
    monkeypatch.setattr(lorenz96, "SPIN_UP", 0)  # a few cycles are enough to compare every bit
    code = "from benchmarks import lorenz96; lorenz96.SPIN_UP = 0; print(repr(lorenz96.run(15)))"
    two = support.run(MPIEXEC, "-n", 2, sys.executable, "-c", code, env={"PYTHONPATH": f"{root}:{root / 'scripts'}"})
    assert two.stdout.count(repr(lorenz96.run(15))) == 2, two.stderr


def test_a_task_of_two_ranks_hands_over_its_blocks():
    code = """if True:
        import numpy as np, svdenvar
        FILTER, members = {"analysis.method": "lestkf"}, np.random.default_rng(0).normal(size=(5, 3, 7, 14))
        table = {"level": 1, "j": [2, 5], "i": 4, "variable": "field", "value": 1, "error": 1}
        coupler = svdenvar.Coupler(5, tasks=1, settings=FILTER)
        rows = [slice(0, 3), slice(3, 7)][coupler.task.rank]
        states = {m: {"field": members[m - 1][:, rows]} for m in coupler.mine}
        found = coupler.assimilate(states, table, corner=(rows.start, 0))
        from mpi4py import MPI
        alone = svdenvar.analyze(members.mean(axis=0), members, table, settings=FILTER, comm=MPI.COMM_SELF).members
        print(all(np.array_equal(found[m]["field"], alone[m - 1]["field"][:, rows]) for m in found))
    """
    done = support.run(MPIEXEC, "-n", 2, sys.executable, "-c", code)
    assert done.stdout.count("True") == 2, done.stderr
