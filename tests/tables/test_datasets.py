import gzip
import io
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from regem_cvx.tables import Format, Selection, cells, read_dataset

CLEAN = "größe,b,y\n1.5,,3\n-2.25,1234.5,4\n0.5,7,5.5\n"
X, Y = [[1.5, np.nan], [-2.25, 1234.5], [0.5, 7]], [3, 4, 5.5]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, form=None, name="data.csv", **selection):
        path, notes = tmp_path / name, []
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        wanted = Selection(**{"target": "y", "allows_gaps": True} | selection)
        return read_dataset(path, wanted, form or Format(), notes), " ".join(notes)

    return read


def assert_clean(data):
    assert list(data.features) == ["größe", "b"]
    assert_array_equal(data.X, X)
    assert_array_equal(data.y, Y)


SAVED_AS = {
    "clean": CLEAN,
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "German": GERMAN,
    "German tabs": GERMAN.replace(";", "\t"),
    "German thousands": GERMAN.replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Harvest, 2024\n\n" + CLEAN,
    "padded title": "Harvest;;\nYear;2024;\n" + GERMAN,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , ").replace("größe", '"größe"'),
    "minus sign": CLEAN.replace("-", "−"),
    "decomposed accent": CLEAN.replace("ö", "o\u0308"),
    "write.csv": '"","größe","b","y"\n"1",1.5,NA,3\n"2",-2.25,1234.5,4\n"3",0.5,7,5.5\n',
    "write.table": '"größe" "b" "y"\n"a" 1.5 NA 3\n"b" -2.25 1234.5 4\n"c" 0.5 7 5.5\n',
    "write.table, a gap last": "größe\ty\tb\n1\t1.5\t3\t\n2\t-2.25\t4\t1234.5\n3\t0.5\t5.5\t7\n",
    "write.table, an empty gap": 'größe y b\n"a" 1.5 3 \n"b" -2.25 4 1234.5\n"c" 0.5 5.5 7\n',
    "a stray byte": b"\xa9 2024\n" + CLEAN.encode(),
    "concat": ",größe,b,y\n0,1.5,,3\n1,-2.25,1234.5,4\n0,0.5,7,5.5\n",
    "concat with keys": ",,größe,b,y\nu,0,1.5,,3\nu,1,-2.25,1234.5,4\nv,0,0.5,7,5.5\n",
    "resampled in R": ",größe,b,y\n8,1.5,,3\n8.1,-2.25,1234.5,4\n8.2,0.5,7,5.5\n",
    "source below": CLEAN + "\nSource: the harvest survey,,\n(3 rows)\n",
    "dollars": 'größe,b,y\n$1.50,,$3\n($2.25),"$1,234.50",4\n$0.50,$7.00,$5.50\n',
    "euros": "größe;b;y\n1,50 €;;3\n-2,25 €;1.234,50\xa0€;4\n0,50 €;7,00 €;5,5\n",
    **{na: CLEAN.replace(",,", f",{na},") for na in ("NA", "n/a", "NaN", "#N/A", ".", "?", "NULL")},
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, form):
    assert_clean(read(SAVED_AS[form])[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1234.5", "many"), "row 3, column 'b': 'many' is not a number"),
        (CLEAN.replace("1234.5", "1e999"), "row 3, column 'b': the number is too large"),
        (CLEAN.replace("1234.5", '"2,5"'), "row 3, column 'b': '2,5' does not fit"),
        ("a,site,y\n1,Oslo,2\n3,Rome,4\n", "row 2, column 'site': 'Oslo' is text"),
        (CLEAN.replace(",4", ","), "row 3, column 'y': the target is missing"),
        ("a,y\nNA,NA\n1,2\n3,4\n", "row 2, column 'y': the target is missing"),
        ("a;y\n1.234;2\n3;4\n", "row 2, column 'a': '1.234' may have three decimals"),
        ("a;y\n1,5;2.345\n3;4\n", "row 2, column 'y': '2.345' may have three decimals"),
        ("1,2\n3,4\n5,6\n", "row 1 holds numbers"),
        ("a,y\ncm,kg\n1,2\n3,4\n", "rows 1 and 2 could each be the header"),
        ("a,a,y\n1,2,3\n4,5,6\n", "two columns are named 'a'"),
        ("a,,y\n1,2,3\n4,5,6\n", "column 2 has no name"),
        (",a,y\n1.5,2,3\n4.5,5,6\n", "column 1 has no name"),
        (CLEAN + "1,2\n", "row 5 has 2 cell"),
        (CLEAN + "1,2,3,4\n", "row 5 has 4 cell"),
        (CLEAN.replace(",4", ',"4'), "row 3: .* quotation marks"),
        ("a,y\n5%,1\n7,2\n", "row 3, column 'a': '7' is not in %"),
        ("a,y\n$5,1\n€7,2\n", "row 3, column 'a': '€7' is not in \\$"),
        ("a;y\n1,789 €;1\n2,100 €;2\n", "may have three decimals"),
        ("a,y\n" + "".join(f"{i} kg,1\n" for i in range(12)), "Write bare numbers"),
        ("5%,6%\n7%,8%\n9%,1%\n", "row 1 holds numbers"),
        ("x,y\n1,\n3,\n", "column 'y' has no values"),
        (CLEAN.replace(",y", ",yy"), "no column 'y'; there is 'yy'"),
        ("", "empty"),
        (CLEAN.replace("7", "7\0"), "row 4 has a zero byte"),
        ("a,y\n", "no header in row 1 with data below"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_unclear(read):
    assert read("a;y\n1.234;2\n3;4\n", Format(decimal=","))[0].X[0] == 1234
    assert read("a;y\n1.234;2\n3;4\n", Format(decimal="."))[0].X[0] == 1.234
    assert read("1,2\n3,4\n", Format(header_row=0), target="x2")[0].y.tolist() == [2, 4]
    assert read("400,y\n1,2\n3,4\n", Format(header_row=1))[0].features == ["400"]
    assert read("вес,y\n1,2\n3,4\n".encode("cp1251"), Format("cp1251"))[0].features == ["вес"]
    assert read(CLEAN, columns=["B,größe"])[0].features == ["b", "größe"]
    assert read(CLEAN, ignore=["b"], allows_gaps=False)[0].X.shape == (3, 1)


def test_percentages_money_and_truth_are_numbers(read):
    data, notes = read('95%,true,cost,y\n12.5%,TRUE,"$1,200",$-\n-3 %,False,"-$2,500",$2\n')
    assert data.features == ["95%", "true", "cost"]
    assert_allclose(np.c_[data.X, data.y], [[0.125, 1, 1200, 0], [-0.03, 0, -2500, 2]])
    assert "'95%' as fractions" in notes


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("header", ["a b y", "a,b,y", "a, b, y", "The run of 3 May\na\tb\ty"])
def test_the_header_of_savetxt(read, delimiter, header):
    table, text = np.array([[1, 2, 3.5], [4, 5, -6], [7, 9, 8]]), io.StringIO()
    np.savetxt(text, table, delimiter=delimiter, header=header, footer="the end")
    data, _ = read(text.getvalue())
    assert data.features == ["a", "b"]
    assert_array_equal(np.c_[data.X, data.y], table)
    assert read(text.getvalue(), target="# a")[0].target == "a"


def test_a_name_may_begin_with_a_hash(read):
    assert read("# of rooms,y\n1,2\n3,5\n")[0].features == ["# of rooms"]
    assert read("#,y\n1,2\n3,5\n")[0].features == ["#"]


def test_unclear_names_matter_only_if_their_columns_are_used(read):
    text = "a,note,,note,y\n1,u,5,v,2\n3,u,6,v,4\n"
    assert read(text, columns=["a"])[0].features == ["a"]
    assert read(text, ignore=["note,column 3"])[0].features == ["a"]


def test_a_binary_file_is_named(read, tmp_path):
    for version in (114, 118):
        pd.DataFrame({"y": [1.0, 2]}).to_stata(tmp_path / "d.dta", version=version)
        with pytest.raises(ValueError, match="a Stata file"):
            read(None, name="d.dta")
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.writestr("d.csv", CLEAN)
    for content, kind in [
        (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(500), r"old Excel workbook \(.xls\)"),
        (gzip.compress(CLEAN.encode()), "compressed"),
        (pickle.dumps(X), "pickle"),
        ((tmp_path / "d.zip").read_bytes(), r"zip archive with \['d.csv'\]"),
        (np.arange(99.0).tobytes(), "binary file"),
        (np.random.default_rng(0).integers(1, 256, 999, "uint8").tobytes(), "binary file"),
        (b"1 3:0.5 7:1\n-1 2:1\n", "LIBSVM file"),
    ]:
        with pytest.raises(ValueError, match=kind):
            read(content)


def test_one_column_with_decimal_commas(read):
    data, _ = read("a\n1,5\n2,25\n", target=None, needs_target=False)
    assert_array_equal(data.X, [[1.5], [2.25]])


def test_nothing_is_dropped_or_guessed_silently(read):
    data, notes = read(CLEAN, allows_gaps=False, drop_incomplete=True)
    assert (data.positions.tolist(), notes) == ([2, 3], "Left out 1 of 3 rows as incomplete.")
    assert "3 of the features' 8 cells are gaps. Row 5 has only" in read(CLEAN + "-,-,1")[1]
    assert "row names" in read(SAVED_AS["write.csv"])[1]
    assert "Skipped 1 row" in read(SAVED_AS["title"])[1]
    assert "Windows-1252" in read(SAVED_AS["cp1252"])[1]


def test_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in (["Title"], [], ["größe", "b", "y"], [1.5, None, 3], [-2.25, "1234.5", 4], X[2]):
        sheet.append(row)
    for last in ("=A6*11", 5.5):
        sheet["C6"] = last
        book.save(tmp_path / f"{type(last).__name__}.xlsx")
    assert_clean(read(None, name="float.xlsx")[0])
    with pytest.raises(ValueError, match=r"row 6, column 'y': the formula '=A6\*11' was never"):
        read(None, name="str.xlsx")
    with pytest.raises(ValueError, match="--sheet with one of 'Sheet', 'Data'"):
        read(None, Format(sheet="data 2"), name="float.xlsx")
    with pytest.raises(ValueError, match="not a readable xlsx"):
        read(CLEAN, name="text.xlsx")


def test_an_npz_file_runs_no_pickle(read, tmp_path):
    np.savez(tmp_path / "a.npz", X=np.array([[{}], [{}]]), y=[1, 2])
    with pytest.raises(ValueError, match="allow_pickle=False"):
        read(None, name="a.npz")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_a_file_past_a_limit_is_refused(read, limit, monkeypatch):
    monkeypatch.setattr(cells, limit, 10)
    with pytest.raises(ValueError, match="the limit of 10 "):
        read(CLEAN)


def test_an_npz_file_past_the_limit_is_refused_by_its_header(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("X.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10_001, 1000)}
        np.lib.format.write_array_header_1_0(file, header)  # and no data to read
    with pytest.raises(ValueError, match="the limit of 10,000,000 cells"):
        read(None, name="a.npz")
