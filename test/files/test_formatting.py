"""A block of numbers is spelled and parsed as Python does each."""

import csv
from decimal import Decimal

import numpy as np
import pytest

from hrdf_ros.files.tables.numerals import lines, to_floats
from hrdf_ros.files.tables.stamps import NO_STAMP, numeric_stamps

RANDOM = np.random.default_rng(0)
EDGES = np.array([*(10.0 ** np.arange(-6, 24)), *(2.0 ** np.arange(-15, 5)), 0.3, 5e-324, 1e308])
COLUMNS = {
    "any size": RANDOM.normal(size=50_000) * 10.0 ** RANDOM.uniform(-6, 18, 50_000),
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
    assert lines(stamps, [], ",").decode().split() == [
        f"{Decimal(stamp).scaleb(-9).normalize():f}" + ".0" * (stamp % 10**9 == 0)
        for stamp in stamps.tolist()
    ]
    assert lines(np.array([-1_700_000_000_000_000_010]), [], ",") == b"-1700000000.00000001\n"


def test_text_is_quoted_where_it_must_be():
    names = np.array(["00E1", None, 7, 'a "b", c', "#3"], object)
    text = lines(np.arange(5), [names], ",").decode()
    assert [row[1] for row in csv.reader(text.splitlines())] == ["00E1", "", "7", 'a "b", c', "#3"]


@pytest.mark.parametrize("form", ["{!r}", " {:+.18e} ", "{:.3f}", "{:.40f}", "{:.0E}"])
def test_a_cell_is_parsed_as_float_and_decimal_do(form):
    cells = [form.format(value) for value in COLUMNS["any size"][:3000].tolist()]
    assert to_floats(cells, ".").tolist() == [*map(float, cells)]
    for unit in (1, 1000, 10**9, 86_400 * 10**9):
        for cell, stamp in zip(cells, numeric_stamps(cells, unit).tolist(), strict=True):
            exact = Decimal(cell) * unit
            assert stamp == NO_STAMP if abs(exact) >= 9e18 else abs(stamp - exact) <= 0.5001


def test_what_is_no_number_has_no_value():
    cells = ["", "-", ".", "1e", "e5", "1.2.3", "0x10", "nan", "\udce9", "1\x002", "1 2"]
    assert np.isnan(to_floats(cells, ".")).all()
    assert set(numeric_stamps([*cells, "inf", "1e999", "1e30"], 10**9).tolist()) == {NO_STAMP}
    assert numeric_stamps(["0e999", "1e-99", "1e18"], 1).tolist() == [0, 0, 10**18]
