"""A block of numbers is spelled as Python spells each."""

import numpy as np
import pytest

from hrdf_ros.files.tables.formatting import lines, seconds

RANDOM = np.random.default_rng(0)
EDGES = np.array([*(10.0 ** np.arange(-6, 3)), *(2.0 ** np.arange(-15, 5)), 0.3, 5e-324, 1e308])
COLUMNS = {
    "any size": RANDOM.normal(size=50_000) * 10.0 ** RANDOM.uniform(-6, 2, 50_000),
    "few digits": np.concatenate([RANDOM.normal(size=300).round(n) for n in range(18)]),
    "edges": np.concatenate([EDGES, -EDGES, np.nextafter(EDGES, 0), np.nextafter(EDGES, np.inf)]),
    "odd": np.array([0.0, -0.0, np.nan, np.inf, -np.inf, -2.2250738585072014e-308, -np.nan]),
    "zeros": np.array([0.0, -0.0]),
    "steady": np.full(3, 0.25),
    "unknown": np.full(3, np.nan),
    "alone": np.array([np.nan]),
    "whole": np.array([0, 1, 9, 10, -3, 2**62]),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_cell_is_the_numbers_repr(name):
    values = COLUMNS[name]
    text = lines(np.zeros(len(values), np.int64), [values, values[::-1]], "\t").decode()
    cells = ["" if np.isnan(value) else repr(value) for value in values.tolist()]
    assert text.splitlines() == [f"0.0\t{a}\t{b}" for a, b in zip(cells, cells[::-1], strict=True)]


def test_a_stamp_keeps_all_its_digits():
    stamps = RANDOM.integers(-(2**63) + 1, 2**63, 3000) // 10 ** RANDOM.integers(0, 19, 3000)
    stamps = np.concatenate([stamps, stamps // 10**6 * 10**6, 10 ** np.arange(19), [0, -1]])
    assert lines(stamps, [], ",").decode().split() == list(map(seconds, stamps.tolist()))
    assert seconds(-1_700_000_000_000_000_010) == "-1700000000.00000001"
