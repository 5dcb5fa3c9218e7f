"""Shared arrays in files of /dev/shm."""

import mmap

import numpy as np
import pytest

from svdenvar.parallel import huge_pages, memory
from svdenvar.parallel.huge_pages import PAGE, SMALLEST, Region

pytestmark = pytest.mark.skipif(not huge_pages.suits(SMALLEST), reason="needs Linux and /dev/shm")


@pytest.mark.parametrize("size", [1, PAGE, 2 * PAGE + 12])
def test_views_share_their_bytes_and_outlive_the_name(size):
    with huge_pages.named(size) as path:
        first = Region(path, size)
        with mmap.mmap(-1, 3 * mmap.PAGESIZE):  # so that the second lies otherwise
            second = Region(path, size)
    assert not path.exists()
    first.enlarge_pages(0, 2)
    second.enlarge_pages(1, 2)
    assert not first.bytes.any()
    values = np.random.default_rng(0).integers(256, size=size, dtype=np.uint8)
    first.bytes[:] = values
    np.testing.assert_array_equal(second.bytes, values)
    assert first.bytes.ctypes.data % PAGE == second.bytes.ctypes.data % PAGE == 0


def test_it_works_on_a_system_that_takes_no_advice(monkeypatch):
    monkeypatch.setattr(huge_pages, "_COLLAPSE", 9999)
    monkeypatch.setattr(mmap, "MADV_REMOVE", 9999)
    with huge_pages.named(3 * PAGE) as path:
        region = Region(path, 3 * PAGE)
    region.enlarge_pages(0, 1)
    region.bytes[:] = 1
    assert region.bytes.sum() == 3 * PAGE
    region.free()


def test_freeing_gives_the_room_back_while_a_view_is_left():
    try:
        mmap.mmap(-1, PAGE).madvise(mmap.MADV_REMOVE)
    except OSError:
        pytest.skip("this system cannot take pages back")
    with huge_pages.named(3 * PAGE) as path:
        region = Region(path, 3 * PAGE)
        region.enlarge_pages(0, 1)
        region.bytes[:] = 1
        assert path.stat().st_blocks * 512 == 3 * PAGE
        region.free()
        assert path.stat().st_blocks == 0


def test_without_the_folder_windows_are_used(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "SHARED", tmp_path / "absent")
    assert not huge_pages.suits(SMALLEST)
