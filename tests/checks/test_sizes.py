"""A user's data keep their structure, through the check and through its diagnosis."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import ElasticNet, Lasso, MultiTaskLasso
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from typer.testing import CliRunner

import regem_cvx as rg
from regem_cvx.checks import calls
from regem_cvx.checks.solver import certified as problem
from regem_cvx.checks.solver import own_data
from regem_cvx.cli import app, terminal
from regem_cvx.designs import Sparse
from regem_cvx.losses import Ridged, Tasks
from regem_cvx.testing import assert_optimal

CENTRED = rg.Objective(intercept=True)


def regression(n=1200, p=500):
    rng = np.random.default_rng(0)
    A = sparse.csr_array(rng.random((n, p)) * (rng.random((n, p)) < 0.02))
    return A, 3 + A[:, :20] @ rng.normal(size=20) + 0.01 * rng.normal(size=n)


def lasso(A, b, lam):
    return Lasso(lam, tol=1e-10).fit(A, b)


@pytest.fixture
def nothing_is_written_out(monkeypatch):
    def guard(owner, name, size):
        real = getattr(owner, name)

        def guarded(self):
            assert size(self) <= problem.LARGE
            return real(self)

        monkeypatch.setattr(owner, name, guarded)

    guard(Sparse, "written_out", lambda design: np.prod(design.shape))
    for loss in (Ridged, Tasks):
        guard(loss, "as_least_squares", lambda loss: loss.rows * len(loss.column_sizes))


@pytest.mark.parametrize(
    ("designs", "limit", "kind", "words"),
    [
        (None, 10**6, np.ndarray, 'as a dense array. To keep it sparse, pass designs="csr"'),
        (None, 100, sparse.csr_array, "too large to write out"),
        (["C", "csc", "csr"], 10**6, sparse.csr_array, "as a csr_array"),
        ("csc", 10**6, sparse.csc_matrix, "as a csc_matrix"),
    ],
)
def test_how_a_sparse_design_is_handed_over(monkeypatch, designs, limit, kind, words):
    monkeypatch.setattr(own_data, "MAX_ENTRIES", limit)
    kinds = set()

    def solver(A, b, lam):
        kinds.add(type(A))
        return lasso(A, b, lam)

    report = rg.check_solver(solver, objective=CENTRED, data=regression(200, 30), designs=designs)
    assert (report.passed, kinds) == (True, {kind})
    assert words in report.remarks[0]


@pytest.mark.usefixtures("nothing_is_written_out")
@pytest.mark.parametrize(
    ("solver", "code"),
    [
        (lambda A, b, lam: lasso(A, b, 3 * lam), "lambda-scale"),
        (lambda A, b, lam: lasso(A[:1000], b[:1000], lam), "skipped-row"),
    ],
)
def test_a_fault_is_found_on_large_sparse_data(solver, code):
    report = rg.check_solver(solver, objective=CENTRED, data=regression(), designs="csr")
    assert [finding.code for finding in report.diagnoses] == [code]


@pytest.mark.usefixtures("nothing_is_written_out")
def test_ridge_terms_tasks_and_completion_keep_their_structure():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(20, 800)), rng.normal(size=(20, 8))
    net = ElasticNet(0.2, tol=1e-12, max_iter=10_000).fit(A, B[:, 0])
    given = rg.Objective(intercept=True, ridge=1).translate(A, B[:, 0], 0.1)
    assert_optimal(given, net.coef_)
    with pytest.raises(AssertionError, match="not optimal"):
        assert_optimal(given, 1.1 * net.coef_)
    tasks = MultiTaskLasso(0.5, tol=1e-12, max_iter=10_000).fit(A, B)
    assert_optimal(CENTRED.translate(A, B, 0.5), tasks.coef_.T)
    M = np.where(rng.random((40, 30)) < 0.5, np.outer(A[0, :40], A[1, :30]), np.nan)
    report = rg.check_solver(lambda M, lam: np.zeros(M.shape), "completion", data=M)
    assert [finding.code for finding in report.diagnoses] == ["zero-answer"]


def test_a_change_to_a_sparse_argument_is_seen():
    def solver(A, b, lam):
        A.data[0] += 1
        return lasso(A, b, lam)

    report = rg.check_solver(solver, objective=CENTRED, problems="tall", designs="csc")
    assert "modified-input" in [finding.code for finding in report.diagnoses]


def test_a_wide_pipeline_is_read_without_a_dense_identity(monkeypatch):
    A, b = regression(200, 30)
    pipeline = make_pipeline(MaxAbsScaler(), Lasso(1e-4)).fit(A, b)
    monkeypatch.setattr(calls, "MAX_ENTRIES", 100)
    answer = calls.call(lambda: pipeline, {}, {})
    np.testing.assert_allclose(A @ answer.parts[0] + answer.intercept, pipeline.predict(A))


def test_the_command_reads_libsvm_and_logs_a_long_check(tmp_path, monkeypatch):
    monkeypatch.setattr(terminal, "QUIET", 0.0)
    A, b = regression(200, 30)
    dump_svmlight_file(A.toarray(), b, str(tmp_path / "d.svm"))
    target = "sklearn.linear_model:Lasso(tol=1e-10)"
    result = CliRunner().invoke(app, ["check", target, "--data", str(tmp_path / "d.svm")])
    assert result.exit_code == 0, result.output
    assert "as a csr_matrix" in result.stdout
    assert ", 2 of " in result.stderr
