"""The pieces that nodes claim."""

import heapq

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from svdenvar.parallel import pieces as module
from svdenvar.parallel.pieces import Share, pieces
from tests.parallel.test_schedule import make_work


def shares_of(work, sizes, room, edge):
    boxes = work.shares("dynamic", sizes)
    return [
        Share(work.bands(box, lambda band: band.size <= room), edge, ranks)
        for box, ranks in zip(boxes, sizes, strict=True)
    ]


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 60), st.integers(1, 60)),
    density=st.sampled_from([0, 0.01, 0.2, 1]),
    sizes=st.lists(st.integers(1, 3), min_size=2, max_size=4),
    edge=st.integers(2, 30),
    room=st.integers(1, 5000),
)
def test_every_triggered_cell_is_in_exactly_one_piece(shape, density, sizes, edge, room):
    marks = np.random.default_rng(0).random(shape) < density
    work = make_work(marks, radius=2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "SMALLEST", 2)
        found = pieces(work, shares_of(work, sizes, room, edge))
    covered = np.zeros(shape, int)
    for box in (box for piece in found for box in piece):
        assert work.patches(box)
        covered[box.slices] += 1
    assert (covered[marks] == 1).all()
    assert all(found[len(sizes) :])


def test_a_node_starts_on_about_half_its_share_and_the_pieces_end_small():
    marks = np.ones((2, 200, 170), bool)
    marks[:, :60, :90] = False
    work = make_work(marks)
    found = pieces(work, shares_of(work, [1, 2, 1], marks.size, 3))
    sizes = [sum(map(work.patches, piece)) / marks.sum() for piece in found]
    np.testing.assert_allclose(sizes[:3], [1 / 8, 1 / 4, 1 / 8], atol=0.01)
    assert sizes[3:] == sorted(sizes[3:], reverse=True)
    assert sizes[-1] < 1 / 25


@pytest.mark.parametrize(("rows", "columns", "band_rows", "edge"), [(175, 279, 30, 27), (553, 883, 52, 47)])
@pytest.mark.parametrize("speeds", [(1, 1), (1, 0.5), (0.5, 1), (1, 0.7), (1, 0.4)])
def test_nodes_of_unequal_speed_finish_near_the_ideal(rows, columns, band_rows, edge, speeds):
    work = make_work(np.ones((2, rows, columns), bool))
    shares = shares_of(work, [1, 1], 2 * band_rows * columns, edge)

    def cost(piece):
        return sum(work.cost(tile) for box in piece for tile in work.tiles(box, edge))

    costs = list(map(cost, pieces(work, shares)))
    clocks = sorted((first / speed, speed) for first, speed in zip(costs, speeds, strict=False))
    for later in costs[2:]:
        clock, speed = clocks[0]
        heapq.heapreplace(clocks, (clock + later / speed, speed))
    undivided = sum(cost(share.bands) for share in shares)
    assert sum(costs) < 1.01 * undivided
    assert max(clocks)[0] < 1.06 * undivided / sum(speeds)
