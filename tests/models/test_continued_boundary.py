"""The boundary of a forecast that goes on from its background, against strips that are written out literally."""

import numpy as np
import pytest

from svdenvar.models.wrf_boundary import continue_boundary
from tests.ensemble.support import SECONDS, SHAPE, TIMES, weighted, write_boundary, write_state
from tests.support import contents, wrf_fields


@pytest.mark.parametrize("records", [1, 2])
def test_the_targets_start_where_the_last_runs_were_and_end_as_given(tmp_path, records):
    states = [write_state(tmp_path / f"state{seed}", wrf_fields(seed, SHAPE)) for seed in range(6)]
    old, new = states[:3], states[3:]
    earlier = write_boundary(tmp_path / "earlier", old[: records + 1])
    given = write_boundary(tmp_path / "given", new)
    reached = write_state(tmp_path / "reached", wrf_fields(9, SHAPE), times=[TIMES[1]])
    continue_boundary((old[0], earlier), reached, given, tmp_path / "output")
    found = contents(tmp_path / "output")
    ends = weighted(new[2])
    for name, start in weighted(old[1]).items():
        tolerance = 1e-5 * np.abs(start).max()
        np.testing.assert_allclose(found[name][1], start, atol=tolerance)
        end = found[name][1] + SECONDS * found[name.replace("_B", "_BT")][1]
        np.testing.assert_allclose(end, ends[name], atol=tolerance)
