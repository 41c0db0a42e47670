import bz2
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmwrite

from regem_cvx.tables import large, read_sparse, sparse_format

A, B = np.array([[0, 0, 0], [1.5, 0, -2], [0, 3, 0], [4, 0, 5]]), np.array([1, -1, 0.5, 2])
LIBSVM = b"# a comment\n1\n-1 1:1.5 3:-2\n0.5 2:3 # a remark\n2 1:4 3:5\n"
BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mmwrite("A.mtx", sparse.coo_array(A))


def read(name, *targets):
    design, b = read_sparse(Path(name), targets, [])
    assert (design.format, design.dtype, design.indices.dtype) == ("csr", np.float64, np.int32)
    return np.c_[design.toarray(), b]


@pytest.mark.parametrize(
    ("name", "pack"), [("a9a", bytes), ("a.t.gz", gzip.compress), ("a.bz2", bz2.compress)]
)
def test_libsvm_has_its_own_response(name, pack):
    Path(name).write_bytes(pack(LIBSVM))
    assert_array_equal(read(name), np.c_[A, B])


@pytest.mark.parametrize("target", ["b.txt", "b.csv", "b.npy", "b.mtx", "b.svm"])
def test_the_response_may_be_in_another_file(target):
    np.savetxt("b.txt", B)
    pd.Series(B).to_csv("b.csv")
    np.save("b.npy", B)
    mmwrite("b.mtx", B[:, None])
    Path("b.svm").write_bytes(LIBSVM)
    assert_array_equal(read("A.mtx", target), np.c_[A, B])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_text_as_other_systems_save_it(encoding, end):
    Path("a.svm").write_text(LIBSVM.decode(), encoding, newline=end)
    Path("B.mtx").write_text(Path("A.mtx").read_text(), encoding, newline=end)
    assert_array_equal(read("a.svm"), np.c_[A, B])
    assert_array_equal(read("B.mtx", "-1"), A)


@pytest.mark.parametrize("store", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "sign"), [("general", 0), ("symmetric", 1), ("skew-symmetric", -1)]
)
def test_every_layout_that_scipy_writes(rng, monkeypatch, store, symmetry, sign):
    monkeypatch.setattr(large, "BLOCK", 30)
    M = rng.standard_normal((5, 5)) * (rng.random((5, 5)) < 0.6)
    M = M + sign * M.T if sign else M[:3]
    mmwrite("M.mtx", store(M), symmetry=symmetry)
    assert_array_equal(read("M.mtx", "-1"), M)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("coordinate real general\n1 2 2\n1 1 1.5D+02\n1 2 -.5d0 ", [[150, -0.5]]),
        ("coordinate integer general\n1 2 2\n1 1 1e3\n% note\n1 2 2.75\n\n", [[1000, 2.75]]),
        ("coordinate pattern symmetric\n2 2 1\n1 2\n", [[0, 1], [1, 0]]),
    ],
)
def test_matrix_market_numbers_are_read_whole(text, expected):
    Path("M.mtx").write_text("%%MatrixMarket matrix " + text)
    assert_array_equal(read("M.mtx", "-1"), expected)


def test_the_zeros_of_an_array_are_stored_entries():
    mmwrite("M.mtx", A)
    assert read_sparse(Path("M.mtx"), [], [], needs_target=False)[0].nnz == A.size


def test_the_response_may_be_columns_of_the_matrix():
    assert_array_equal(read("A.mtx", "1"), A[:, [1, 2, 0]])
    assert_array_equal(read("A.mtx", "-1", "1"), A[:, [1, 2, 0]])
    assert read_sparse(Path("A.mtx"), ["3"], [])[1].shape == (4,)
    assert read_sparse(Path("A.mtx"), [], [], needs_target=False)[1] is None


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipys_npz(layout):
    sparse.save_npz("A.npz", sparse.coo_array(A.astype("float32")).asformat(layout))
    assert_array_equal(read("A.npz", "-1"), A)


def test_a_response_that_lies_where_it_usually_does_needs_no_naming():
    with pytest.raises(ValueError, match="no response; pass --target"):
        read("A.mtx")
    mmwrite("A_b.mtx", B[:, None])
    assert_array_equal(read("A.mtx"), np.c_[A, B])
    sparse.save_npz("A.npz", sparse.csr_array(A))
    with np.load("A.npz") as arrays:
        np.savez("both.npz", y=B, other=-B, **arrays)
    assert_array_equal(read("both.npz"), np.c_[A, B])
    assert_array_equal(read("both.npz", "other"), np.c_[A, -B])


@pytest.mark.parametrize(
    ("text", "target", "message"),
    [
        (BANNER + "9 9 50000001\n", "1", "limit of 50,000,000 stored entries"),
        (BANNER + "10000001 9 0\n", "1", "limit of 10,000,000 rows or columns"),
        ("1 2000000000:1\n", "1", "limit of 10,000,000 rows or columns"),
        ("1 1:1\n1 x\n", "1", "label index:value"),
        ("1 1:1\n1 1:2 2:nan\n", "1", "row 2, column 2 is nan"),
        (BANNER + "2 2 2\n1 1 1\n", "1", "ends after 1 of its 2 entries"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "1", "more entries than the 1"),
        (BANNER + "%\n2 2 2\n\n1 1 1\n2 2 2,75\n", "1", "line 6: '2 2 2,75' must be `row col"),
        (BANNER + "2 2 1\n1 1 1.5x\n", "1", "line 3"),
        (BANNER + "2 2 1\n1 1 1 500\n", "1", "line 3"),
        (BANNER + "2 2 1\n0 1 1\n", "1", "line 3: .* a row from 1 to 2"),
        (BANNER + "2 2 1\n1 1.5 1\n", "1", "line 3: .* a column from 1 to 2"),
        (BANNER + "2 -2 1\n", "1", "line 2 must give the size"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1", "1", "both sides"),
        (BANNER.replace("coordinate", "array") + "0 0\n", "1", "not a real matrix"),
        ("1 1:1\n\n2 1:2,5\n3 1:1\n", "1", "line 3 must be"),
        (BANNER.replace("real", "complex") + "2 2 1\n1 1 1 1\n", "1", "not a real matrix"),
        (BANNER + "2 2 1\n1 1 1\n", "0", "its columns are 1 to 2"),
        (BANNER + "2 2 1\n1 1 1\n", "y", "neither a file nor a column's number"),
        (BANNER + "2 2 1\n1 1 1\n", "A.mtx", "2 rows, but the response has shape"),
    ],
)
def test_bad_input_is_named(text, target, message):
    Path("bad").write_text(text)
    with pytest.raises(ValueError, match=f"^bad: .*{message}"):
        read("bad", target)


def test_limits_and_damage_are_found_before_the_matrix_is_used(monkeypatch):
    parts = {"format": "csr", "data": [1.0] * 5, "indices": [0, 1, 2, 3, 99], "indptr": [0, 5]}
    np.savez("A.npz", shape=[1, 9], **parts)
    with pytest.raises(ValueError, match="indices must be <"):
        read("A.npz", "1")
    Path("a.svm").write_bytes(LIBSVM + b"damaged")
    monkeypatch.setattr(large, "MAX_ENTRIES", 4)
    for name in ("A.npz", "a.svm"):
        with pytest.raises(ValueError, match="limit of 4 stored entries"):
            read(name, "1")


def test_tables_are_not_sparse():
    np.savez("d.npz", X=A, y=B)
    Path("d.txt").write_text("1 10:30 5.5\n2 11:00 6.5\n")
    assert [sparse_format(Path(name)) for name in ("d.npz", "d.txt", "absent")] == [None] * 3
