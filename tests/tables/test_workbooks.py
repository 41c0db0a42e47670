"""What a sheet shows and its stored values do not say."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from regem_cvx.tables import Format, Selection, cells, read_dataset

ROWS = [["a", "b", "y"], [1, 2, 3.5], [4, 5, 6.5], [7, 8, 0.5]]


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    return book


@pytest.fixture
def read(book, tmp_path):
    def read(*edits, **selection):
        """Save the book, with each (pattern, replacement) applied to its XML."""
        book.save(tmp_path / "plain.xlsx")
        path, notes = tmp_path / "edited.xlsx", []
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                xml = old.read(name).decode()
                for pattern, replacement in edits:
                    xml = re.sub(pattern, replacement, xml)
                new.writestr(name, xml)
        wanted = Selection("y", allows_gaps=True, **selection)
        return read_dataset(path, wanted, Format(), notes).X, " ".join(notes)

    return read


def stored(value, formula=""):
    return rf"{formula}</f><v ?(/>|></v>)", f"{formula}</f><v>{value}</v>"


CALCULATED = ('fullCalcOnLoad="1"', "")


def test_a_placeholder_of_zero_is_not_a_result(book, read):
    for i in (2, 3, 4):
        book.active[f"B{i}"] = f"=A{i}"
    with pytest.raises(ValueError, match="row 2, column 'b': the formula '=A2' was never computed"):
        read(stored(0))
    with pytest.raises(ValueError, match="never computed"):
        read(stored(0), ('fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"'))
    assert read(stored(0), ignore=["b"])[0].shape == (3, 1)
    assert "column(s) B hold 0" in read(stored(1, "A2"), stored(0))[1]
    X, notes = read(stored(1, "A2"), stored(0), CALCULATED)
    assert (X[:, 1].tolist(), notes) == ([1, 0, 0], "")


def test_a_formula_that_gives_empty_text_is_a_gap(book, read):
    book.active["B3"] = '=""'
    X, _ = read(('<c r="B3"', '<c r="B3" t="str"'), CALCULATED)
    assert_array_equal(X[:, 1], [2, np.nan, 8])


def test_merged_cells_share_their_value_but_a_title_stays_a_title(book, read):
    book.active.insert_rows(1)
    book.active["A1"] = "Harvest"
    for box in ("A1:C1", "A3:A4", "A5:B5"):
        book.active.merge_cells(box)
    X, notes = read()
    assert_array_equal(X, [[1, 2], [1, 5], [7, 7]])
    assert "2 merged cell" in notes


def test_hidden_rows_and_columns_are_read_with_a_note(book, read):
    book.active.row_dimensions[3].hidden = True
    book.active.column_dimensions.group("A", "B", hidden=True)
    X, notes = read()
    assert X.shape == (3, 2)
    assert "1 hidden or filtered row(s) too, from row 3" in notes
    assert "hides column(s) A, B" in notes


@pytest.mark.parametrize("edits", [[], [(r"<(/?)(worksheet|c)\b", r"<\1x:\2")]])
def test_too_many_cells_are_refused_before_any_is_parsed(read, monkeypatch, edits):
    monkeypatch.setattr(cells, "MAX_CELLS", 11)
    monkeypatch.delattr("openpyxl.worksheet._read_only.ReadOnlyWorksheet")
    with pytest.raises(ValueError, match="the limit of 11 cells"):
        read(*edits)


def test_a_large_sheet_bars_only_itself(book, tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 12)
    book.create_sheet("log").append(list(range(13)))
    book.save(path := tmp_path / "two.xlsx")
    assert read_dataset(path, Selection("y"), Format(sheet="Sheet"), []).X.shape == (3, 2)
    for sheet, message in ((None, "pass --sheet"), ("log", "limit of 12 cells")):
        with pytest.raises(ValueError, match=message):
            read_dataset(path, Selection("y"), Format(sheet=sheet), [])


def test_truth_is_a_number(book, read):
    book.active["B2"], book.active["B3"], book.active["B4"] = True, False, True
    assert_array_equal(read()[0][:, 1], [1, 0, 1])
