"""Real ranks, each run under a time-out."""

import json
import sys
import textwrap

import numpy as np
import pytest

import obs
from obs.qc.background import BATCH
from svdenvar import InputError, analyze
from tests.support import MPIEXEC, edit, run, scattered, svdenvar, wrf_case

SHAPE = (6, 50, 44)
TWO_NODES = {"MPIR_CVAR_NUM_CLIQUES": "2"}
NEAR = "localization.horizontal_radius=4"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mpi") / "台风 'case'"
    case = wrf_case(folder, 12, SHAPE, format="NETCDF4", zlib=True)
    scattered(3000, (6, 50, 25)).to_csv(folder / "obs_1.csv", index=False)
    scattered(5, SHAPE, seed=1).to_csv(folder / "obs_2.csv", index=False)
    analyze(*case, folder / "obs_*.csv", folder / "serial.nc", settings={"localization.horizontal_radius": 4})
    return folder


def arguments(folder, output):
    files = ["--background", folder / "background.nc", "--members", *sorted(folder.glob("member_*"))]
    return ["analyze", *files, "--obs", folder / "obs_*.csv", "--output", output, "--set", NEAR]


def script(ranks, text, env=None):
    return run(MPIEXEC, "-n", ranks, sys.executable, "-c", textwrap.dedent(text), env=env)


@pytest.mark.parametrize(
    ("ranks", "schedule", "env", "memory"),
    [
        (2, "dynamic", {}, "4GB"),
        (3, "even", {}, "6MB"),
        (5, "static", {}, "4GB"),
        (4, "dynamic", TWO_NODES, "5MB"),
        (3, "static", TWO_NODES, "4GB"),
        (2, "even", TWO_NODES, "4GB"),
    ],
)
def test_the_same_bytes_on_any_ranks(folder, tmp_path, ranks, schedule, env, memory):
    options = ["--ranks", ranks, "--memory", memory, "--set", f"parallel.schedule={schedule}"]
    done = svdenvar(*arguments(folder, tmp_path / "a.nc"), *options, env=env)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Observations") == 1
    for suffix in ("", ".feedback.nc"):
        assert (tmp_path / f"a.nc{suffix}").read_bytes() == (folder / f"serial.nc{suffix}").read_bytes()
    summary = json.loads((tmp_path / "a.nc.summary.json").read_text())
    assert len(summary["ranks"]) == ranks
    assert {rank["node"] for rank in summary["ranks"]} == ({0, 1} if env else {0})
    assert summary["patches"] == json.loads((folder / "serial.nc.summary.json").read_text())["patches"]
    assert len(list(tmp_path.iterdir())) == 3


def test_ranks_on_two_nodes_share_the_buddy_check_and_reach_the_same_verdicts(tmp_path):
    background, members = wrf_case(tmp_path)
    table = scattered(3 * BATCH // 4)
    table["value"] += 40 * table["error"] * np.random.default_rng(0).choice([1, 1, -1], len(table))
    table.to_csv(tmp_path / "obs_1.csv", index=False)
    alone = analyze(background, members, tmp_path / "obs_1.csv").feedback
    misses = (alone["value"] - alone["background"]).abs() / np.hypot(alone["error"], alone["spread"])
    assert (misses > 5).sum() > 2 * BATCH
    assert (alone["qc"][misses > 5] == "used").any()
    assert (alone["qc"] == "background").any()
    done = svdenvar(*arguments(tmp_path, tmp_path / "a.nc"), "--ranks", 4, env=TWO_NODES)
    assert done.returncode == 0, done.stderr
    assert list(obs.read(tmp_path / "a.nc.feedback.nc")["qc"]) == list(alone["qc"])


def test_ranks_from_python(folder, tmp_path):
    inputs = folder / "background.nc", folder / "member_*", folder / "obs_*.csv", tmp_path / "a.nc"
    result = analyze(*inputs, settings={"localization.horizontal_radius": 4}, ranks=2)
    assert (len(result.summary["ranks"]), len(result.feedback)) == (2, 12020)
    assert result.path.read_bytes() == (folder / "serial.nc").read_bytes()
    with pytest.raises(InputError, match="cannot exceed the 12 members"):
        analyze(*inputs, settings={"analysis.truncation": 13}, ranks=2)


@pytest.mark.parametrize(("fault", "env"), [("member", TWO_NODES), ("table", {}), ("setting", {}), ("option", {})])
def test_bad_input_gives_status_2_and_one_message(tmp_path, fault, env):
    _, members = wrf_case(tmp_path)
    scattered().to_csv(tmp_path / "obs_1.csv", index=False)
    if fault == "member":
        edit(members[4], "V", (0, 2, 3, 4), np.nan)
    elif fault == "table":
        (tmp_path / "obs_2.csv").write_text("lat,lon,variable,value\n16,121,u10,calm\n")
    more = {"setting": ["--set", "qc.enable=1"], "option": ["--nonsense"]}.get(fault, [])
    done = run(
        MPIEXEC, "-n", 3, sys.executable, "-m", "svdenvar", *arguments(tmp_path, tmp_path / "out/a"), *more, env=env
    )
    cause = {"member": "member_05.nc", "table": "obs_2.csv", "setting": "qc.enabled", "option": "--nonsense"}[fault]
    assert (done.returncode, done.stderr.count(cause), "Traceback" in done.stderr) == (2, 1, False), done.stderr
    assert not list(tmp_path.glob("out/*"))


def test_one_ranks_failure_stops_the_work_on_every_node():
    done = script(
        4,
        """
        import time
        from obs import InputError
        from svdenvar.parallel import launch, team
        try:
            with team.Team(launch.world()) as ranks, ranks.together():
                with ranks.together(node=True):
                    for task in ranks.claim(range(10**6)):
                        time.sleep(0.01)
                        if ranks.rank == 3:
                            raise InputError("spoilt")
        except InputError as error:
            print(error)
        """,
        TWO_NODES,
    )
    assert (done.returncode, done.stdout.count("spoilt")) == (0, 4), done.stderr


def test_a_bug_outside_an_agreement_does_not_hang():
    done = script(
        2,
        """
        from svdenvar.parallel import launch, team
        with team.Team(launch.world()) as ranks:
            ranks.allgather(1 / ranks.rank)
        """,
    )
    assert done.returncode != 0
    assert done.stderr.count("ZeroDivisionError") == 1


@pytest.mark.parametrize("smallest", [1 << 30, 1000], ids=["windows", "huge pages"])
def test_arrays_are_shared_within_a_node_and_merged_in_chunks_between_nodes(smallest):
    done = script(
        4,
        f"""
        import numpy as np
        from svdenvar.parallel import huge_pages, launch, team
        huge_pages.SMALLEST = {smallest}
        team.CHUNK = 1000
        with team.Team(launch.world()) as ranks:
            array = ranks.shared((4, 999), float)
            with ranks.together():
                array[ranks.rank] = -np.pi * (ranks.rank + 1)
            seen = ranks.allgather(int(array.any(axis=1).sum()))
            ranks.merge(array)
            print(seen == [2] * 4 and (array.T == -np.pi * np.arange(1, 5)).all())
        """,
        TWO_NODES,
    )
    assert done.stdout.count("True") == 4, done.stderr


def test_the_same_bytes_with_arrays_in_huge_pages(folder, tmp_path):
    done = script(
        3,
        f"""
        import sys
        from svdenvar import cli
        from svdenvar.parallel import huge_pages
        huge_pages.SMALLEST = 1000
        sys.argv[1:] = {list(map(str, arguments(folder, tmp_path / "a.nc")))}
        cli.main()
        """,
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "a.nc").read_bytes() == (folder / "serial.nc").read_bytes()


def test_little_shared_memory_gives_smaller_bands_or_both_sizes(folder, tmp_path):
    def with_room(room):
        return script(
            2,
            f"""
            import sys
            from svdenvar import cli
            from svdenvar.parallel import memory
            memory.shared_room = lambda: {room}
            sys.argv[1:] = {list(map(str, arguments(folder, tmp_path / "a.nc")))}
            cli.main()
            """,
        )

    assert with_room(1e6).returncode == 0
    assert json.loads((tmp_path / "a.nc.summary.json").read_text())["ranks"][0]["bands"] > 1
    assert (tmp_path / "a.nc").read_bytes() == (folder / "serial.nc").read_bytes()
    done = with_room(2e5)
    assert done.returncode == 2
    assert "need 0.6 MB more shared memory, and /dev/shm has 0.2 MB free" in done.stderr


def test_ranks_fill_a_cold_cache_at_once(folder, tmp_path):
    done = svdenvar(
        *arguments(folder, tmp_path / "a.nc"), "--ranks", 2, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "a.nc").read_bytes() == (folder / "serial.nc").read_bytes()
    assert list(tmp_path.glob("cache/svdenvar-*/*/solve.*.nbc"))
