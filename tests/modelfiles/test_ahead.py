"""Reading ahead asks for the very bytes that are read next."""

import os
import threading

import numpy as np
import pytest

from svdenvar.cells import Box
from svdenvar.modelfiles import ModelFile, ahead, array_state
from tests.support import wrf_fields, write_wrf

BOXES = {"U": Box(1, 4, 3, 9, 2, 7), "PSFC": Box(0, 1, 5, 12, 0, 14)}


@pytest.fixture
def state(tmp_path):
    file = ModelFile(write_wrf(tmp_path / "member.nc", wrf_fields(0, (6, 12, 14))))
    yield file.states()[0]
    file.close()


@pytest.mark.parametrize("name", BOXES)
def test_the_spans_hold_the_whole_lines_of_the_box(state, name):
    box = BOXES[name]
    ((path, parts),) = ahead.spans([state.changed({})], {name: box}).items()
    content = path.read_bytes()
    found = np.frombuffer(b"".join(content[part.start : part.stop] for part in parts), ">f4")
    np.testing.assert_array_equal(found, state.read(name)[box.slices[:2]].ravel())


def test_a_state_in_memory_has_nothing_to_fetch():
    assert not ahead.spans([array_state("background", {"U": np.zeros((6, 12, 14))})], BOXES)


def test_every_byte_is_fetched_by_a_system_that_cuts_requests_short(state, monkeypatch):
    (parts,) = ahead.spans([state], BOXES).values()
    expected = [byte for part in parts for byte in part]
    asked = []
    is_done = threading.Event()

    def advise(descriptor, start, length, advice):
        assert any(start in part and start + length <= part.stop for part in parts)
        asked.extend(range(start, start + min(length, 100)))
        if len(asked) >= len(expected):
            is_done.set()

    monkeypatch.setattr(ahead, "REQUEST", 100)
    monkeypatch.setattr(os, "posix_fadvise", advise, raising=False)
    monkeypatch.setattr(os, "POSIX_FADV_WILLNEED", 3, raising=False)
    with ahead.reading_ahead([state], BOXES):
        assert is_done.wait(30)
    assert asked == expected
