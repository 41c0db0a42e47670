"""With a timeout the solver runs in a child process, which must never count against it."""

import importlib
import os
import select
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import regem_cvx as rg
from regem_cvx.checks import child

linux = pytest.mark.skipif(sys.platform != "linux", reason="forks")


def one_unknown(A, b, lam):
    return (A.T @ b - len(b) * lam) / (A.T @ A)


def script(text):
    return subprocess.Popen([sys.executable, "-c", text], stdout=subprocess.PIPE, text=True)


@linux
def test_a_hang_or_a_crash_fails_only_its_own_problem():
    with script("""
import os, time, regem_cvx as rg
def solver(A, b, lam):
    if A.shape == (20, 20): time.sleep(600)
    if A.shape == (30, 48): os.kill(os.getpid(), 9)
    return rg.solve(rg.MStep.least_squares(A, b, lam)).beta
rg.check_solver(solver, problems="tall")  # which imports all that it needs
report = rg.check_solver(solver, problems=["tall", "square", "wide", "correlated"], timeout=1)
print(report.counts["passed"], [(f.code, *f.problems) for f in report.diagnoses])""") as run:
        assert run.stdout.read() == "2 [('timeout', 'square'), ('crash', 'wide')]\n"


def test_a_solver_whose_workers_have_started_and_that_must_warm_up():
    class Solver:
        pool = None

        def __reduce__(self):
            return Solver, ()

        def __call__(self, A, b, lam):
            if self.pool is None:
                self.pool = ThreadPoolExecutor(1)
                time.sleep(0.6)
            return self.pool.submit(lambda: (A.T @ b - len(b) * lam) / (A.T @ A)).result()

    solver = Solver()
    assert rg.check_solver(solver, problems="one-unknown")
    assert rg.check_solver(solver, problems="one-unknown", timeout=0.5)
    solver.pool.shutdown()


@linux
def test_what_cannot_be_pickled_is_forked_and_is_not_blamed_for_lost_threads(monkeypatch):
    lock = threading.Lock()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()
        assert rg.check_solver(
            lambda *p: lock and one_unknown(*p), problems="one-unknown", timeout=9
        )
        monkeypatch.setattr(child, "COMPILING", 0.0)
        with pytest.raises(ValueError, match="cannot judge"):
            rg.check_solver(lambda A, b, lam: pool.submit(int).result(), timeout=0.2)


@pytest.mark.parametrize("setting", ["SCALE['lam']", "__import__('configured').SCALE['lam']"])
def test_beside_threads_the_function_is_checked_as_it_stands(setting, tmp_path, monkeypatch):
    (tmp_path / "configured.py").write_text(
        "SCALE = {'lam': 1.0}\n"
        f"def solve(A, b, lam): return (A.T @ b - len(b) * lam * {setting}) / (A.T @ A)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    configured = importlib.import_module("configured")
    configured.SCALE["lam"] = 2.0
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()
        report = rg.check_solver(configured.solve, problems="one-unknown", timeout=60)
    del sys.modules["configured"]
    assert [(r.status, r.excess > 0) for r in report.results] == [("failed", True)]


@linux
def test_the_child_and_its_own_children_end_when_the_parent_is_killed():
    with script("""
import os, time, regem_cvx as rg
def solver(A, b, lam):
    if os.fork(): print("running", flush=True)
    time.sleep(60)
rg.check_solver(solver, timeout=100)""") as run:
        assert run.stdout.readline() == "running\n"
        os.kill(run.pid, signal.SIGKILL)
        assert select.select([run.stdout], [], [], 20)[0]  # it ends when its last writer does
        assert run.stdout.read() == ""
