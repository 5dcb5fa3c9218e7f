"""Perturbing a parent and its nest together."""

import numpy as np
import pytest

from svdenvar import InputError, perturb_members
from tests.ensemble.support import RATIO, write_nest
from tests.support import contents, wrf_fields, write_wrf

PARENT, NEST = (3, 40, 44), (3, 54, 60)
I_START, J_START = 13, 12
UNDER = np.s_[..., J_START - 1 : J_START + 17, I_START - 1 : I_START + 19]


def with_storm(shape, ratio=1, j_start=1, i_start=1):
    """A broad vortex; and in the nest, an eye that is too small for the parent."""
    fields = {name: np.full_like(x, x.mean()) for name, x in wrf_fields(0, shape).items()}
    for name, dj, di in (("U", 0, -0.5), ("V", -0.5, 0), ("MU", 0, 0)):
        j, i = np.indices(fields[name].shape[-2:])
        y = (j_start - 1.5 + (j + dj + 0.5) / ratio - 20) / 4
        x = (i_start - 1.5 + (i + di + 0.5) / ratio - 22) / 4
        fields[name] = fields[name] * 0 + {"U": -66 * y, "V": 66 * x, "MU": -3000}[name] * np.exp(-(x**2 + y**2) / 2)
    if ratio > 1:
        fields["MU"] -= 1500 * np.exp(-(x**2 + y**2) * 16)
    return fields


@pytest.fixture(scope="module")
def domains(tmp_path_factory):
    folder = tmp_path_factory.mktemp("domains")
    nest = write_nest(folder / "wrfinput_d02", with_storm(NEST, RATIO, J_START, I_START), I_START, J_START)
    return write_wrf(folder / "wrfinput_d01", with_storm(PARENT)), nest


def test_feedback_keeps_the_parents_perturbation(domains, tmp_path):
    parent, nest = domains
    (alone,) = perturb_members(parent, 1, tmp_path / "alone")
    (member,) = perturb_members(parent, 1, tmp_path / "wrfinput_d01", nests=[nest])
    assert member.read_bytes() == alone.read_bytes()
    for name in ("T", "THM", "QVAPOR", "PH"):
        coarse = (contents(member)[name] - contents(parent)[name])[UNDER]
        fine = contents(tmp_path / "wrfinput_d02")[name] - contents(nest)[name]
        fed_back = fine.reshape(1, -1, 18, RATIO, 20, RATIO).mean(axis=(3, 5))
        assert np.abs(fed_back - coarse).max() < 0.05 * coarse.std()


def test_the_eye_moves_with_the_storm(domains, tmp_path):
    parent, nest = domains
    settings = {"perturbation": {"wind": 0, "theta": 0, "humidity": 0}, "storm.position_km": 40}
    shifts = []
    for member in perturb_members(parent, 4, tmp_path / "m{member}.nc", nests=[nest], settings=settings):
        coarse, fine = contents(member)["MU"][0], contents(member.with_stem(f"{member.stem}_d02"))["MU"][0]
        weights = (-coarse - 1500).clip(0)
        centre = np.array([np.average(index, weights=weights) for index in np.indices(coarse.shape)])
        eye = (np.array(np.unravel_index(fine.argmin(), fine.shape)) + 0.5) / RATIO - 1.5 + [J_START, I_START]
        assert np.abs(eye - centre).max() < 0.35
        assert fine.min() == pytest.approx(-4500, 0.05)
        shifts.append(np.hypot(*(centre - [20, 22])))
    assert max(shifts) > 2


def test_files_that_are_no_nests(domains, tmp_path):
    parent, nest = domains
    outside = write_nest(tmp_path / "outside", wrf_fields(0, NEST), 40, J_START)
    deeper = write_nest(tmp_path / "deeper", wrf_fields(0, (4, 54, 60)), I_START, J_START)
    for nests, cause in [
        ([parent], "is no nest"),
        ([nest, nest], "are both domain 2"),
        ([outside], "does not lie inside"),
        ([deeper], "has 4 levels"),
    ]:
        with pytest.raises(InputError, match=cause):
            perturb_members(parent, 2, tmp_path / "m{member}", nests=nests)
