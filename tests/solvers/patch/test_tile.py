"""The fast path against the literal SVD."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from svdenvar.cells import Box, Field, cell_indices
from svdenvar.solvers.patch import literal, tile
from svdenvar.solvers.patch.band import Band, band_size
from svdenvar.solvers.patch.mark import MARK, mark
from svdenvar.solvers.patch.problem import Method, Observations

FIELDS = [Field("u", 2), Field("v", 1), Field("w", 0), Field("t"), Field("ps", level=0), Field("cloud", passive=True)]


def make_case(seed, shape, members, density, flaw="", fields=FIELDS):
    rng = np.random.default_rng(seed)
    ensemble = {f: 10.0 ** rng.integers(-4, 4) * (3 + rng.normal(size=(1 + members, *f.shape(shape)))) for f in fields}
    cell = np.sort(rng.integers(np.prod(shape), size=max(round(density * np.prod(shape)), 1)))
    departures = rng.normal(size=(members, len(cell)))
    for n, states in enumerate(ensemble.values()):
        if flaw == "no spread in places":
            states[1:] = np.where(rng.random(states.shape[1:]) < (1 if n == 0 else 0.5), states[0], states[1:])
        elif flaw == "no spread":
            states[1:], departures[:] = states[0], 0
        elif flaw == "repeated members":
            states[2 : 2 + members // 3 + 1], departures[1 : members // 3 + 2] = states[1], departures[0]
    error = rng.uniform(0.5, 2, len(cell))
    return ensemble, Observations(cell, np.arange(len(cell)), 3 * rng.normal(size=len(cell)), error, departures)


def fast(ensemble, observed, shape, method, edges=(99, 99)):
    """The increments, the marks and the tally, with a band of its own for each tile."""
    marks = np.zeros(shape, MARK)
    out = {field: np.zeros(field.shape(shape)) for field in ensemble}
    solver = tile.TileSolver(observed, shape, method)
    for j, i in itertools.product(range(0, shape[1], edges[0]), range(0, shape[2], edges[1])):
        box = Box(0, shape[0], j, min(j + edges[0], shape[1]), i, min(i + edges[1], shape[2]))
        mark(observed, box, shape, method, marks)
        if len(levels := np.flatnonzero(marks[box.slices].any(axis=(1, 2)))):
            box = box._replace(k0=int(levels[0]), k1=int(levels[-1]) + 1)
            band = Band(np.full(band_size(list(ensemble), box, shape, method), np.nan), ensemble, box, shape, method)
            for field, states in ensemble.items():
                band.states[field][...] = states[:, *band.extents[field].slices]
            weights = solver.weights(band, box, marks[box.slices])
            band.add_increments(box, weights, {field.name: values for field, values in out.items()})
    return out, marks, solver.tally


def assert_matches_literal(ensemble, observed, shape, method, edges=(99, 99)):
    found, marks, tally = fast(ensemble, observed, shape, method, edges)
    for field, expected in literal.increments(ensemble, observed, shape, method).items():
        spread = np.sqrt(np.mean((ensemble[field][1:] - ensemble[field][0]) ** 2, axis=0))
        assert np.all(np.abs(found[field] - expected) <= 1e-6 * spread), field
    return found, marks, tally


@st.composite
def cases(draw):
    members = draw(st.one_of(st.integers(2, 12), st.integers(2, 80)))
    method = Method(
        members=members,
        truncation=draw(st.one_of(st.just(round(0.9 * members)), st.integers(1, members))),
        background_weight=draw(st.sampled_from([0.0, 0.03, 1.0, 4.0, "auto"])),
        min_observations=draw(st.sampled_from([1, 2, 5, members])),
        horizontal_radius=draw(st.integers(0, 5)),
        vertical_radius=draw(st.integers(0, 3)),
        horizontal_scale=draw(st.floats(1.5, 5)),
        vertical_scale=draw(st.floats(1, 4)),
    )
    shape = draw(st.integers(1, 4)), draw(st.integers(1, 7)), draw(st.integers(1, 11))
    flaw = draw(st.sampled_from(["", "", "", "no spread in places", "no spread", "repeated members"]))
    fields = draw(st.sampled_from([FIELDS, FIELDS, FIELDS[3:4], FIELDS[4:]]))
    density = draw(st.sampled_from([0.01, 0.2, 1, 12]))
    return *make_case(draw(st.integers(0, 2**32)), shape, members, density, flaw, fields), shape, method


@settings(max_examples=200)
@given(cases(), st.tuples(st.integers(1, 8), st.integers(1, 12)))
def test_fast_path_is_the_literal_svd(case, edges):
    assert_matches_literal(*case, edges)


@given(cases(), st.tuples(st.integers(1, 5), st.integers(1, 5)))
def test_tiling_does_not_change_a_bit(case, edges):
    whole, tiled = fast(*case)[0], fast(*case, edges)[0]
    for field in whole:
        np.testing.assert_array_equal(whole[field], tiled[field])


@pytest.mark.parametrize("radius", [1, 2, 5])
def test_rows_observed_throughout_give_the_bits_of_tiles_too_narrow_for_their_shortcut(radius):
    shape, method = (2, 19, 21), Method(10, 9, horizontal_radius=radius, vertical_radius=1)
    ensemble, observed = make_case(radius, shape, 10, 12)
    assert len(np.unique(observed.cell)) == np.prod(shape)
    whole, *_ = assert_matches_literal(ensemble, observed, shape, method)
    narrow, *_ = fast(ensemble, observed, shape, method, (3, 3))
    for field in whole:
        np.testing.assert_array_equal(whole[field], narrow[field])


@given(cases())
def test_exactly_the_cells_with_enough_observations_change(case):
    _, observed, shape, method = case
    found, marks, _ = fast(*case, (3, 4))
    k, j, i = (
        index[..., None] - at for index, at in zip(np.indices(shape), cell_indices(observed.cell, shape), strict=True)
    )
    near = (abs(k) <= method.vertical_radius) & (np.maximum(abs(j), abs(i)) <= method.horizontal_radius)
    triggered = near.sum(axis=-1) >= method.min_observations
    np.testing.assert_array_equal(marks, near.sum(axis=-1) * triggered)
    for field in (field for field in found if field.stagger is None and field.level is None):
        assert not found[field][~triggered].any()


@pytest.mark.parametrize(("members", "weight"), [(30, "auto"), (30, 0.0), (31, 1.0), (64, 1.0), (80, "auto")])
def test_ordinary_patches_stay_off_lapack(members, weight):
    shape, method = (3, 8, 9), Method(members, round(0.9 * members), weight, horizontal_radius=4, vertical_radius=2)
    *_, tally = assert_matches_literal(*make_case(1, shape, members, 3), shape, method)
    assert tally.patches == 216
    assert tally.fallbacks <= 6


@pytest.mark.parametrize("weight", [0.0, 1.0, "auto"])
@pytest.mark.parametrize("converges", [True, False])
def test_lapack_twin_gives_the_same_answer(monkeypatch, weight, converges):
    def fail(matrices):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(tile, "ILL_CONDITIONED", 0)
    monkeypatch.setattr(tile, "TRUSTED", 0)
    if not converges:
        monkeypatch.setattr(np.linalg, "eigh", fail)
    shape = (2, 4, 5)
    *_, tally = assert_matches_literal(*make_case(2, shape, 9, 4), shape, Method(9, 7, weight))
    assert tally.fallbacks == tally.patches == 40


def test_a_very_precise_observation_leaves_no_trace_outside_its_patches():
    shape, method = (1, 1, 30), Method(8, 6, 1.0, horizontal_radius=2)
    ensemble, observed = make_case(3, shape, 8, 2)
    before = fast(ensemble, observed, shape, method)[0][FIELDS[3]]
    observed.error[0] = 1e-9
    after = fast(ensemble, observed, shape, method)[0][FIELDS[3]]
    reach = observed.cell[0] + 3
    np.testing.assert_array_equal(after[..., reach:], before[..., reach:])
    assert after[0, 0, observed.cell[0]] != before[0, 0, observed.cell[0]]


def test_literal_version_without_truncation_is_the_kalman_update():
    shape, method = (1, 1, 4), Method(7, 7, 1.0, horizontal_scale=2)
    ensemble, observed = make_case(4, shape, 7, 2, fields=[Field("t")])
    x, y = (ensemble[Field("t")][1:] - ensemble[Field("t")][0])[:, 0, 0, 1], observed.departures
    variances = observed.error**2 / np.exp(-((observed.cell - 1) ** 2) / 8)
    expected = x @ y / 6 @ np.linalg.solve(y.T @ y / 6 + np.diag(variances), observed.innovation)
    assert literal.increments(ensemble, observed, shape, method)[Field("t")][0, 0, 1] == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize("density", [0.002, 0.02, 1])
def test_the_span_of_the_observed_levels(density):
    shape = 30, 7, 9
    _, observed = make_case(1, shape, 3, density, fields=[])
    levels = cell_indices(observed.cell, shape)[0]
    assert observed.level_span(shape) == levels.max() - levels.min() + 1
    assert observed.only(slice(0)).level_span(shape) == 0
