"""Run trials through joblib, on this machine or a Dask cluster, saving each as it finishes.

A saved trial is reused only with the same settings, solver source and numpy version.

A cluster (`--scheduler ADDRESS`) needs the `cluster` extra. Give each worker one thread, the same
environment, and the same checkout on its PYTHONPATH; no shared disk is needed. Each trial has its
own seed and one BLAS thread, so on like hardware the results are identical to the last bit.
"""

import hashlib
import json
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

import regem_cvx
from regem_cvx.cli.terminal import progress
from regem_cvx.files import write_text
from validation.paper import trials
from validation.paper.trials import Record, Trial

Results = dict[Trial, Record]

CONNECT_SECONDS = 10
NOT_RUN_BY_TRIALS = {"cli", "estimators", "plots.py", "theory"}
_ONE_AT_A_TIME = threading.Lock()  # warning filters and BLAS threads belong to the whole process


@cache
def code_version() -> str:
    """A digest of the code behind a trial, so that no saved result outlives a change to it."""
    package = Path(regem_cvx.__file__).parent
    names = sorted(path.relative_to(package).parts for path in package.rglob("*.py"))
    sources = [package.joinpath(*name) for name in names if name[0] not in NOT_RUN_BY_TRIALS]
    text = "".join(path.read_text("utf-8") for path in [*sources, Path(trials.__file__)])
    return _digest(np.__version__ + text)


def sweep(
    wanted: Iterable[Trial], folder: Path, jobs: int = 1, scheduler: str | None = None
) -> Results:
    """The record of each trial, running only those that `folder` does not hold yet."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {trial: folder / f"{_digest(repr(trial) + code_version())}.json" for trial in wanted}
    results = {trial: _load(path) for trial, path in paths.items()}
    missing = [trial for trial, record in results.items() if not record]
    if not missing:
        return results
    label = f"running {len(missing)} trials ({len(paths) - len(missing)} done earlier)"
    with _workers(jobs, scheduler), progress(label, len(missing)) as advance:
        tasks = (delayed(_run_alone)(trial, code_version()) for trial in missing)
        for trial, record in Parallel(return_as="generator_unordered", batch_size=1)(tasks):
            results[trial] = record
            saved = {"version": 1, "trial": asdict(trial), "record": record}
            write_text(paths[trial], json.dumps(saved))
            advance()
    return results


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _load(path: Path) -> Record:
    """The saved record; an empty one if the file is absent or damaged."""
    try:
        return dict(json.loads(path.read_bytes())["record"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}


def _run_alone(trial: Trial, version: str) -> tuple[Trial, Record]:
    """Run on one BLAS thread, which makes even the rounding independent of the worker count."""
    if version != code_version():
        raise ValueError(
            "a worker has another version of regem_cvx or numpy than this process; "
            "give all of them the same checkout and environment, and restart the workers"
        )
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return trial, trials.run(trial)


@contextmanager
def _workers(jobs: int, scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        with parallel_config(n_jobs=jobs):
            yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install -e '.[cluster]'") from None
    with Client(scheduler, timeout=CONNECT_SECONDS), parallel_config("dask", n_jobs=-1):
        yield
