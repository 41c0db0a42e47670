"""Results depend on the trial alone, and finished trials survive."""

import socket
from dataclasses import fields, replace

import pytest
from joblib.externals.loky import get_reusable_executor

import regem_cvx as rg
from validation.paper import sweep as sweeping
from validation.paper import trials
from validation.paper.plan import QUICK
from validation.paper.sweep import sweep

TRIALS = [trial for name in rg.simulation.EXPERIMENTS for trial in QUICK.group(name)]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return sweep(TRIALS, tmp_path_factory.mktemp("serial"))


@pytest.fixture
def ran(monkeypatch):
    """The trials that are really run."""
    log, run = [], trials.run
    monkeypatch.setattr(trials, "run", lambda trial: log.append(trial) or run(trial))
    return log


def test_two_workers_give_identical_results(tmp_path, serial):
    try:
        assert sweep(TRIALS[::-1], tmp_path, jobs=2) == serial
    finally:
        get_reusable_executor().shutdown()


def test_a_dask_cluster_gives_identical_results(tmp_path, serial, ran):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health pages, on a free port
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        assert sweep(TRIALS, tmp_path, scheduler=cluster.scheduler_address) == serial
    assert not ran


def test_an_absent_scheduler_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(sweeping, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:  # holds a port on which nothing listens
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(OSError, match=address):
            sweep(TRIALS, tmp_path, scheduler=address)


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch, serial, ran):
    run = trials.run

    def interrupted(trial):
        if len(ran) == 3:
            raise KeyboardInterrupt
        return run(trial)

    with monkeypatch.context() as patch:
        patch.setattr(trials, "run", interrupted)
        with pytest.raises(KeyboardInterrupt):
            sweep(TRIALS, tmp_path)
    assert sweep(TRIALS, tmp_path) == serial
    assert ran == TRIALS  # each of them once


@pytest.mark.parametrize("damage", [b"", b'{"record": ', b"[]", b"\xff\xfe\x00"])
def test_a_damaged_file_is_run_again(tmp_path, serial, damage):
    sweep(TRIALS[:1], tmp_path)
    next(tmp_path.iterdir()).write_bytes(damage)
    assert sweep(TRIALS[:1], tmp_path) == {TRIALS[0]: serial[TRIALS[0]]}


def test_no_result_is_reused_for_other_settings_or_other_code(tmp_path, monkeypatch):
    monkeypatch.setattr(trials, "run", lambda trial: {"for": repr(trial)})
    base = TRIALS[0]
    changed = [replace(base, **{field.name: 12345}) for field in fields(base)]
    for trial in [base, *changed]:
        assert sweep([trial], tmp_path)[trial] == {"for": repr(trial)}
    monkeypatch.setattr(trials, "run", lambda trial: {"for": "new code"})
    assert sweep([base], tmp_path)[base] == {"for": repr(base)}
    monkeypatch.setattr(sweeping, "code_version", lambda: "edited")
    assert sweep([base], tmp_path)[base] == {"for": "new code"}


def test_the_code_version_follows_the_source(tmp_path, monkeypatch):
    monkeypatch.setattr(rg, "__file__", str(tmp_path / "__init__.py"))
    versions = set()
    for text in ("delta = 0.1", "delta = 0.2"):
        (tmp_path / "simulation.py").write_text(text)
        versions.add(sweeping.code_version.__wrapped__())
    assert len(versions) == 2


def test_a_worker_with_other_code_is_refused():
    with pytest.raises(ValueError, match="another version"):
        sweeping._run_alone(TRIALS[0], "other")
