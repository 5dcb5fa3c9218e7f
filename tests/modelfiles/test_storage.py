"""Unpacking stored values, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from svdenvar.modelfiles.storage import MISSING, Variable

ODD = [np.nan, -np.nan, np.inf, -np.inf, 1e30, -1e30, 9.99e29, 9.97e36, MISSING, -999.0, -9999.0, 0.0, -0.0]


@given(
    length=st.integers(1, 100),
    odd=st.lists(st.tuples(st.integers(0, 99), st.sampled_from(ODD)), max_size=2),
    fills=st.sampled_from([(), (-999.0,), (0.0,), (-999.0, -9999.0)]),
    order=st.sampled_from("<>"),
    step=st.sampled_from([1, 2]),
)
def test_float32_of_either_byte_order_keeps_its_values_and_loses_its_fills(length, odd, fills, order, step):
    values = np.random.default_rng(length).normal(size=length).astype(np.float32)
    for place, value in odd:
        values[place % length] = value
    stored = np.repeat(values, step).astype(f"{order}f4")[None, None, ::step]
    is_gap = np.isin(values, [*fills, MISSING]) | ~(np.abs(values) < 1e30)
    out = np.empty(stored.shape, np.float32)
    assert Variable(stored.shape, np.dtype("f4"), fills=fills).unpack(stored, out) == is_gap.any()
    np.testing.assert_array_equal(out.ravel(), np.where(is_gap, np.nan, values))
