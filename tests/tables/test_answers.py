import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from regem_cvx.tables.answers import MAX_BYTES, WrongShape, read_answer

VECTOR = [0.5, 0, -1.25e-7, 2]
SAVED = {
    # The R files are what R 4.2 wrote.
    "write.csv": '"","x"\n"1",0.5\n"2",0\n"3",-1.25e-07\n"4",2\n',
    "write.csv, a row": '"","V1","V2","V3","V4"\n"1",0.5,0,-1.25e-07,2\n',
    "write.csv, unquoted": ",x\n1,0.5\n2,0\n3,-1.25e-07\n4,2\n",
    "write.csv, no row names": '"x"\n0.5\n0\n-1.25e-07\n2\n',
    "write.csv, a frame": '"","name","beta"\n"1","a",0.5\n"2","b",0\n"3","c",-1.25e-07\n"4","d",2',
    "write.csv, numbered": '"","j","beta"\n"1",1,0.5\n"2",2,0\n"3",3,-1.25e-07\n"4",4,2\n',
    "write.csv2": '"";"x"\n"1";0,5\n"2";0\n"3";-1,25e-07\n"4";2\n',
    "write.csv2, a row": '"";"V1";"V2";"V3";"V4"\n"1";0,5;0;-1,25e-07;2\n',
    "write.csv2, no row names": '"x"\n0,5\n0\n-1,25e-07\n2\n',
    "write.table": '"x"\n"1" 0.5\n"2" 0\n"3" -1.25e-07\n"4" 2\n',
    "write.table, a row": '"V1" "V2" "V3" "V4"\n"1" 0.5 0 -1.25e-07 2\n',
    "write.table, no header": '"1",0.5\n"2",0\n"3",-1.25e-07\n"4",2\n',
    "glmnet": '"","s0"\n"(Intercept)",0\n"V1",0.5\n"V2",0\n"V3",-1.25e-07\n"V4",2\n',
    "glmnet, a row": '"","(Intercept)","V1","V2","V3","V4"\n"s0",0,0.5,0,-1.25e-07,2\n',
    "MATLAB writematrix": "0.5,0,-1.25e-07,2\r\n",
    "MATLAB writetable": "Var1\r\n0.5\r\n0\r\n-1.25e-07\r\n2\r\n",
    "MATLAB save -ascii": "   5.0000000e-01   0.0000000e+00  -1.2500000e-07   2.0000000e+00\n",
    "Octave save": "# name: x\n# rows: 4\n# columns: 1\n 0.5\n 0\n -1.25e-07\n 2\n\n",
    "Julia writedlm": "0.5\t-0.0\t-1.25e-7\t2.0\n",
    "spreadsheet": "\ufeffbeta,,\r\n0.5,,\r\n0,,\r\n-1.25E-07,,\r\n2,,\r\n,,\r\n",
    "spreadsheet, German": "sep=;\nErgebnis;;;\n0,5;0;−1,25E-07;2\n",
    "spreadsheet, quoted commas": '"0,5",0,"-1,25E-07",2\n',
    "spreadsheet, with notes": "0.5,fine\n0,\n-1.25E-07,small\n2,\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text, shape=(4,), encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_answer(tmp_path / "a.csv", shape).tolist()

    return read


@pytest.mark.parametrize("program", SAVED)
def test_reads_what_programs_save(read, program):
    assert read(SAVED[program]) == VECTOR


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32", "cp1252"])
def test_the_encoding_does_not_matter(read, encoding):
    assert read("Schätzer\n0.5\n0\n-1.25e-7\n2\n", encoding=encoding) == VECTOR


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,0\n2,0\n3,0\n", [0, 0, 0]),  # row numbers, not 1.0, 2.0 and 3.0
        ("0,53\n1,27\n", [0.53, 1.27]),  # decimal commas, not row numbers
        ("1\n2\n3\n", [1, 2, 3]),
        ("0,1,2\n", [0, 1, 2]),
        ("0,525\n", [0.525]),
        ('"","x"\n"1",5\n', [5]),
    ],
)
def test_labels_and_numbers_that_look_alike(read, text, expected):
    assert read(text, (len(expected),)) == expected


@given(
    shape=st.sampled_from([(1,), (2,), (5,), (1, 1), (1, 3), (3, 1), (2, 2), (2, 3)]),
    seed=st.integers(0, 99),
    zero=st.booleans(),
    labels=st.fixed_dictionaries({"index": st.booleans(), "header": st.booleans()}),
    sep=st.sampled_from(",;\t"),
    row=st.booleans(),
)
def test_whatever_pandas_writes_is_read_exactly(
    tmp_path_factory, shape, seed, zero, labels, sep, row
):
    beta = np.random.default_rng(seed).standard_normal(shape) * (not zero)
    text = io.StringIO()
    pd.DataFrame(beta.reshape(1, -1) if row else beta).to_csv(text, sep=sep, **labels)
    path = tmp_path_factory.getbasetemp() / "pandas.csv"
    path.write_text(text.getvalue())
    np.testing.assert_array_equal(read_answer(path, shape), beta)


def test_a_transposed_matrix_is_not_put_right(read):
    assert read("1.5,2\n3,4\n5,6\n", (2, 3)) == [[1.5, 2], [3, 4], [5, 6]]


def test_missing_values_become_nan(read):
    assert np.isnan(read("NA\nNaN\n#NUM!\nmissing\n")).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("0.5\n0\n=1+1\n2\n", "'=1\\+1' is not a number"),
        ("0.5\n0\n1_0\n2\n", "is not a number"),
        ("0.5;0;1,250;2\n", "mixes decimal commas"),
        ("V1,0.5\nV10,0\nV2,1\nV3,2\n", "out of order"),
        ("PK\x03\x04\0\0", "save it as CSV"),
        pytest.param("0\n" * MAX_BYTES, "the limit", id="huge"),
    ],
)
def test_refuses_what_it_cannot_read(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("bad", ["oops", "1.2.3", "1 x", "0.5+0i", ""])
@pytest.mark.parametrize("position", range(4))
@pytest.mark.parametrize("delimiter", ["\n", ",", ";", "\t"])
def test_one_bad_cell_is_named_wherever_it_is(read, bad, position, delimiter):
    cells = ["0.5", "0", "-1.25e-7", "2"]
    cells[position] = bad or ('""' if delimiter == "\n" else "")
    row, column = (position + 1, 1) if delimiter == "\n" else (1, position + 1)
    with pytest.raises(ValueError, match=f"row {row}, column {column}: ") as caught:
        read(delimiter.join(cells))
    assert (repr(bad) if bad else "empty") in str(caught.value)


@pytest.mark.parametrize(
    ("text", "shape", "place"),
    [
        (",beta\nV1,oops\nV2,1\nV3,2.5\nV4,3\n", (4,), "row 2, column 2"),
        ("V1,V2,V3,V4\noops,1,2.5,3\n", (4,), "row 2, column 1"),
        ("V1,V2\noops,3i\n1.5,2\n", (2, 2), "row 2, column 1"),
        ("x\noops\n", (1,), "row 2, column 1"),
    ],
)
def test_a_bad_first_value_is_not_lost_among_the_labels(read, text, shape, place):
    with pytest.raises(ValueError, match=f"; {place}: 'oops' is not a number$"):
        read(text, shape)


def test_a_workbook(tmp_path):
    pd.Series(VECTOR).to_excel(tmp_path / "a.xlsx", engine="openpyxl")
    assert read_answer(tmp_path / "a.xlsx", (4,)).tolist() == VECTOR


def test_counts_the_numbers(read):
    with pytest.raises(WrongShape, match="3 x 1 numbers"):
        read("0.5\n1.5\n2.5\n")
