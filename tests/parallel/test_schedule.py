import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from svdenvar.cells import Box
from svdenvar.parallel import memory
from svdenvar.parallel.schedule import Work, finishing_times, partition, summarize
from svdenvar.solvers.patch.problem import Method


def make_work(marks, radius=10):
    return Work(summarize(marks), marks.shape, Method(30, 27, horizontal_radius=radius))


def tiles_of(work, schedule, band, sizes, node, edge):
    if schedule == "static":
        return [tile for own in partition(work.shape, sizes, node) for tile in work.static(band, own, edge)]
    if schedule == "even":
        return [tile for own in work.even(band, sizes[node], edge) for tile in own]
    return work.dynamic(band, sizes[node], edge)


@given(
    shape=st.tuples(st.integers(1, 4), st.integers(1, 40), st.integers(1, 40)),
    density=st.sampled_from([0, 0.01, 0.5, 1]),
    sizes=st.lists(st.integers(1, 5), min_size=1, max_size=4),
    schedule=st.sampled_from(["static", "even", "dynamic"]),
    edge=st.integers(1, 20),
    room=st.integers(1, 3000),
)
def test_every_triggered_cell_is_in_exactly_one_tile(shape, density, sizes, schedule, edge, room):
    marks = np.random.default_rng(0).random(shape) < density
    work, covered = make_work(marks, radius=2), np.zeros(shape, int)
    for node, share in enumerate(work.shares(schedule, sizes)):
        for band in work.bands(share, lambda box: box.size <= room):
            assert band.size <= room or max(band.shape[1:]) <= 8
            for tile in tiles_of(work, schedule, band, sizes, node, edge):
                _, rows, columns = tile.shape
                margin = 2 * work.method.horizontal_radius
                assert rows * columns <= edge**2
                assert (rows + margin) * (columns + margin) <= (edge + margin) ** 2
                covered[tile.slices] += 1
    assert (covered[marks] == 1).all()


@pytest.mark.parametrize("ranks", [2, 3, 5, 16])
def test_work_is_balanced_with_every_observation_in_the_storms_core(ranks):
    marks = np.zeros((40, 300, 400), bool)
    marks[:, 10:110, 20:120] = np.hypot(*np.ogrid[-50:50, -50:50]) < 50
    work, whole = make_work(marks), Box.whole(marks.shape)
    counts = [sum(map(work.patches, own)) for own in work.even(whole, ranks, 32)]
    assert max(counts) < 1.02 * np.mean(counts)
    clocks = finishing_times(map(work.cost, work.dynamic(whole, ranks, 32)), ranks)
    assert max(clocks) < 1.05 * np.mean(clocks)


def test_the_space_between_far_observations_is_not_read():
    marks = np.zeros((5, 300, 400), bool)
    marks[:, :21, :21] = marks[:2, -21:, -21:] = True
    bands = make_work(marks).bands(Box.whole(marks.shape), lambda box: True)
    assert bands == [Box(0, 5, 0, 21, 0, 21), Box(0, 2, 279, 300, 379, 400)]


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "job/memory.max": 900,
            "job/memory.current": 500,
            "job/step/memory.max": "max",
        },
        {"proc/self/cgroup": "4:memory:/", "memory/memory.limit_in_bytes": 900, "memory/memory.usage_in_bytes": 500},
    ],
)
def test_a_containers_limit_is_honoured(tmp_path, files):
    caches = {"job/memory.stat": "anon 400\ninactive_file 100", "memory/memory.stat": "total_inactive_file 100"}
    for name, text in (files | caches | {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable:    8000 kB"}).items():
        path = tmp_path / (name if name.startswith("proc") else f"sys/fs/cgroup/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    assert memory.available(tmp_path) == 500
    (tmp_path / "proc/self/cgroup").unlink()
    assert memory.available(tmp_path) == 8000 * 1024


@pytest.mark.parametrize("schedule", ["static", "even", "dynamic"])
def test_the_nodes_shares_cover_each_column_once_even_where_there_are_no_patches(schedule):
    marks = np.ones((2, 200, 170), bool)
    marks[:, :60, :90] = False
    covered = np.zeros(marks.shape, int)
    for share in make_work(marks).shares(schedule, [1, 2, 1]):
        covered[share.slices] += 1
    assert (covered == 1).all()


def test_a_band_a_little_taller_than_a_tile_is_not_cut_in_two():
    work = make_work(np.ones((3, 100, 400), bool))
    tiles = work.tiles(Box(0, 3, 20, 67, 0, 400), edge=39)
    assert {tile.shape[1] for tile in tiles} == {47}
    assert max(tile.shape[2] for tile in tiles) == 31  # 67 x 51 cells fit in a square's halo of 59 x 59
