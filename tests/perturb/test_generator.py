import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perturb import Generator, PerturbError, generate, spectral

METHODS = ["spectral", "spiral"]


def mean_product(a, b):
    """With no temporary of their size, which is up to 400 MB."""
    return np.vecdot(a, b).sum(dtype=float) / a.size


def correlation(a, b):
    return mean_product(a, b) / np.sqrt(mean_product(a, a) * mean_product(b, b))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("length", [2, 3, 5, 10, 17, 40])
def test_variance_and_correlation_in_the_middle_and_at_the_edges(method, length):
    shape = (2, 3 * length + 1, 4 * length + 3)
    count = 5000 if method == "spectral" else 1500
    fields = np.fromiter(Generator(shape, length, method).members(count, seed=length), (np.float32, shape), count)
    first, diagonal = fields[:, 0], round(length / 2**0.5)
    edges = [first[:, 0], first[:, -1], first[:, :, 0], first[:, :, -1]]
    for part in (first, fields[:, 1], *edges):
        mean = part.mean()
        assert np.sqrt(mean_product(part, part) - mean**2) == pytest.approx(1, abs=0.03)
        assert abs(mean) < 0.05
    for edge in edges:
        assert correlation(edge[:, length:], edge[:, :-length]) == pytest.approx(np.exp(-1), abs=0.05)
    for dj, di in [(0, length), (length, 0), (diagonal, diagonal), (0, length // 2), (0, 2 * length)]:
        for plane in (first, first[:, ::-1]):
            found = correlation(plane[:, dj:, di:], plane[:, : shape[1] - dj, : shape[2] - di])
            assert found == pytest.approx(np.exp(-(dj**2 + di**2) / length**2), abs=0.05)
    assert correlation(first, fields[:, 1]) == pytest.approx(0.555, abs=0.03)
    for a, b in (edges[:2], edges[2:], (first[1:], first[:-1])):
        assert abs(correlation(a, b)) < 0.05


def test_the_spiral_leaves_no_rings_or_seams():
    """The variance of the field and of its slopes, point by point, varies no more than sampling explains."""
    fields = generate((8000, 21, 34), 4, method="spiral", vertical_weight=0)
    for quantity in (fields, np.diff(fields, axis=1), np.diff(fields, axis=2)):
        variance = np.mean(quantity**2, axis=0)
        assert np.abs(variance / variance.mean() - 1).max() < 4.5 * np.sqrt(2 / 8000)


@given(
    shape=st.tuples(st.integers(1, 4), st.sampled_from([1, 2, 13, 64]), st.sampled_from([1, 3, 31, 300])),
    length=st.floats(0.01, 60),
    method=st.sampled_from(METHODS),
    workers=st.integers(2, 5),
    seed=st.integers(0, 2**70),
)
def test_any_grid_and_any_workers_give_the_same_bits(shape, length, method, workers, seed):
    generator = Generator(shape, length, method)
    alone = generate(shape, length, seed, 2, method)
    assert (alone.shape, alone.dtype, np.abs(alone).max() < 7) == (shape, np.float32, True)
    np.testing.assert_array_equal(generator.draw(seed, 2, workers=workers), alone)
    np.testing.assert_array_equal(list(generator.members(3, seed, workers=workers))[2], alone)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(3000, 1, 1), (200, 1, 997), (200, 997, 1)])
def test_grids_one_cell_wide_keep_the_variance(method, shape):
    assert generate(shape, 4, method=method, vertical_weight=0).std() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("key", [{"seed": 2}, {"member": 1}, {"variable": "v"}, {"cycle": 2024090518}])
def test_each_key_has_its_own_random_numbers(key):
    assert abs(correlation(generate((20, 90, 90), 3), generate((20, 90, 90), 3, **key))) < 0.03


@pytest.mark.parametrize(("fine", "ratio"), [((3, 81, 121), 2), ((3, 82, 122), 2), ((3, 121, 181), 3)])
def test_one_seed_gives_one_field_at_two_resolutions(fine, ratio):
    found = generate(fine, "120km", spacing=20 / ratio)[:, ::ratio, ::ratio]
    np.testing.assert_allclose(found, generate((3, 41, 61), 6), atol=1e-5)


def test_a_very_long_axis_gets_the_same_field_without_a_matrix(monkeypatch):
    direct = spectral.Spectral(30, 500, 3.0)
    monkeypatch.setattr(spectral, "LARGEST_MATRIX", 0)
    drawn, fields = direct.draw(np.random.default_rng(0)), np.empty((2, 30, 500), np.float32)
    direct.synthesize(drawn, fields[0])
    spectral.Spectral(30, 500, 3.0).synthesize(drawn, fields[1])
    np.testing.assert_allclose(*fields, atol=1e-4)


def test_deviation_profile_taper_and_vertical_length():
    plain = generate((3, 20, 30), 3)
    shaped = generate((3, 20, 30), 3, std=2, profile=[1, 0.5, 0], taper=4)
    np.testing.assert_allclose(shaped[:, 4:-4, 4:-4], plain[:, 4:-4, 4:-4] * [[[2]], [[1]], [[0]]], atol=1e-5)
    np.testing.assert_allclose(shaped[0, 2, 4:-4], plain[0, 2, 4:-4], atol=1e-5)
    assert not shaped[:, [0, -1]].any()
    assert not shaped[:, :, [0, -1]].any()
    deep = generate((60, 100, 100), 2, vertical_length=4)
    assert correlation(deep[4:], deep[:-4]) == pytest.approx(np.exp(-1), abs=0.03)


def test_memory_does_not_grow_with_the_members():
    generator = Generator((20, 100, 100))
    tracemalloc.start()
    assert sum(1 for _ in generator.members(60, workers=2)) == 60
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * 4 * 20 * 100 * 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (0, 5, 5)}, "size"),
        ({"shape": (2, -5, 5)}, "size"),
        ({"shape": (10**4,) * 3}, "limit"),
        ({"length": 0}, "length"),
        ({"length": np.nan}, "length"),
        ({"length": "90km"}, "spacing"),
        ({"length": 900, "method": "spiral"}, "Use spectral"),
        ({"method": "fft"}, "spectral or spiral"),
        ({"std": -1}, "std"),
        ({"profile": [1]}, "each of 2 levels"),
        ({"vertical_weight": 0.5, "vertical_length": 2}, "not both"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(PerturbError, match=message):
        generate(**{"shape": (2, 5, 5)} | options)
