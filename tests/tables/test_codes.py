"""Codes for gaps."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from regem_cvx.tables import Format, Selection, cells, read_dataset
from regem_cvx.tables.codes import suspect_codes


@pytest.fixture
def read(tmp_path):
    def read(text, *codes, **selection):
        path = tmp_path / "d.csv"
        path.write_text(text, newline="")
        wanted = Selection(needs_target=False, allows_gaps=True, missing=codes, **selection)
        notes = []
        return read_dataset(path, wanted, Format(), notes).X, " ".join(notes)

    return read


@pytest.mark.parametrize(
    ("cell", "codes"),
    [
        ("-200", ["-200.0"]),
        ("-200,00", ["-200"]),
        ("-99,9", ["-99.9"]),
        ("9 999", ["-1", "9999"]),
        ("-8", ["-9,-8"]),
        ("N.D.", ["n.d."]),
    ],
)
def test_a_code_is_a_gap_however_it_is_spelled(read, cell, codes):
    X, notes = read(f"a;b\n1,5;2\n{cell};7\n3;5\n", *codes)
    assert_array_equal(X, [[1.5, 2], [nan, 7], [3, 5]])
    assert "1 cell(s) with a code of --missing as gaps, in 'a'" in notes


def test_a_code_among_labels_and_percentages(read):
    X, _ = read("g,p\n1.0,5%\n9.0,20%\n2.0,9\n", "9", categorical=["g"])
    assert_array_equal(X, [[0, 0.05], [nan, 0.2], [1, nan]])


def test_a_grouped_number_is_not_its_first_group(read):
    X, _ = read("a;b\n999.000;2,5\n1.250.000;999\n", "999")
    assert_array_equal(X, [[999_000, 2.5], [1_250_000, nan]])


def test_a_comma_that_may_be_a_decimal_mark_is_refused(read):
    with pytest.raises(ValueError, match="one code or two"):
        read("a,b\n1,2\n", "-99,9")


def test_a_code_in_arrays_of_single_precision(tmp_path):
    np.savez(tmp_path / "d.npz", X=np.float32([[1, -99.9], [2, 3], [4, 5]]), y=[1, 9, 2])
    wanted = Selection(allows_gaps=True, drop_incomplete=True, missing=["-99.9", "9"])
    data = read_dataset(tmp_path / "d.npz", wanted, Format(), [])
    assert_array_equal(np.c_[data.X, data.y], [[1, nan, 1], [4, 5, 2]])


@pytest.mark.parametrize(
    ("rest", "added", "noted"),
    [
        (range(20, 60), [-999, -999, 9999, 9999], ["-999", "9999"]),
        (range(5, 9000, 70), [-200, -200], ["-200"]),
        ([1, 2, 3, 4, 5] * 4, [9, 9], ["9"]),
        (range(20, 60), [9999], []),
        (range(60, 96), [97, 97, 99, 99], []),
        ([0, 1] * 9, [-1, -1], []),
        (range(-190, 200, 7), [-200, -200], []),
    ],
)
def test_only_a_repeated_code_far_from_the_rest_gets_a_note(rest, added, noted):
    notes = suspect_codes(["a"], np.array([*rest, *added], dtype=float)[:, None])
    assert [note.split()[0] for note in notes] == noted


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_limit_on_cells_is_the_same_for_every_line_end(read, monkeypatch, end):
    text = "a,b\n1,2\n3,5\n".replace("\n", end)
    monkeypatch.setattr(cells, "MAX_CELLS", 6)
    assert read(text)[0].shape == (2, 2)
    monkeypatch.setattr(cells, "MAX_CELLS", 5)
    with pytest.raises(ValueError, match="limit of 5 cells"):
        read(text)
