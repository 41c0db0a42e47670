"""`regem mark`: run one check on every submission in a folder."""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from regem_cvx.cli import submissions
from regem_cvx.cli.check_options import Check, Program, Run, Solver, Terms, either_check
from regem_cvx.cli.data_file import Reading
from regem_cvx.cli.marks import Gradebook, Mark
from regem_cvx.cli.options import HIDDEN, option
from regem_cvx.cli.own_data import OwnData
from regem_cvx.cli.steps import Steps
from regem_cvx.cli.terminal import reporting_errors, say, status
from regem_cvx.cli.worker import Worker, attend

OUTPUT = Path("marks")
TIMEOUT = 5.0  # seconds, unless --timeout says otherwise
IN_A_ROW = 3  # the timeouts after which a submission is given up


def mark(
    folder: Annotated[Path, typer.Argument(help="The submissions.", exists=True, file_okay=False)],
    *,
    function: Annotated[
        str | None, option("The function that each file must define.", metavar="NAME")
    ] = None,
    output: Annotated[Path, typer.Option(help="The folder for marks and feedback.")] = OUTPUT,
    files: Annotated[
        str, typer.Option(help="Which files are submissions, in FOLDER and below.")
    ] = "*.py",
    jobs: Annotated[int | None, option("How many at a time. Default: one a core.", min=1)] = None,
    time_limit: Annotated[
        float, typer.Option(help="The seconds allowed for a whole submission.", min=1)
    ] = 120,
    run: Run,
    steps: Steps,
    solver: Annotated[Solver, HIDDEN],
    terms: Annotated[Terms, HIDDEN],
    program: Annotated[Program, HIDDEN],
    own: Annotated[OwnData, HIDDEN],
    reading: Annotated[Reading, HIDDEN],
) -> None:
    """Check every submission in a folder, and write marks and feedback.

    It runs the students' code with your rights, and is no sandbox.

    It takes the options of `regem check`, which describe a solver; or, with --model, those of
    `regem check-em`. The timeout is 5 seconds by default. Ctrl-C keeps the marks so far.
    """
    with reporting_errors():
        wanted = _wanted(function, steps)
        found = submissions.find(folder, files, output)
        if run.timeout is None:
            run = replace(run, timeout=TIMEOUT)
        options = solver, terms, program, steps, run, own, reading
        check = either_check(bool(program.models), *options, advice="name its --model")
        problems = _count_problems(check, steps)
        book = Gradebook(output, list(found), inputs=[*found.values(), *own.files])
        say(f"Marking {len(found)} file(s). Their code runs with your rights.", err=True)
        try:
            with status() as tell:
                for worker in _finished(found, wanted, check, jobs, time_limit, tell):
                    entry = Mark.of(worker, problems)
                    book.enter(entry)
                    say(f"{len(book.marks)}/{len(found)} {entry}", err=True)
        except KeyboardInterrupt:
            say(f"Interrupted. {book.summary()}")
            raise typer.Exit(130) from None
    say(book.summary())


def _wanted(function: str | None, steps: Steps) -> str | dict[str, str]:
    """The name of the function that a submission must define, or those of its steps."""
    if bool(function) == bool(steps.names):
        raise ValueError("give either --function, or for EM in steps --e-step, --m-step or --step")
    for argument, name in ({"function": function} if function else steps.names).items():
        if not name.isidentifier():
            flag = argument.replace("_", "-")
            raise ValueError(f"--{flag} must be a bare name, such as lasso, not {name!r}")
    return function or steps.names


def _count_problems(check: Check, steps: Steps) -> int:
    """By a trial run, which also finds a bad option before it costs everyone their mark."""

    def declines(*arguments: object, **keywords: object) -> None:
        raise NotImplementedError

    here = replace(check, call=partial(check.call, timeout=None))
    subject = dict.fromkeys(steps.names, declines) or declines
    return len(here(subject, "", tell=lambda _: None).results)


def _finished(
    found: dict[str, Path], wanted: Any, check: Check, jobs: int | None, limit: float, tell: Any
) -> Iterator[Worker]:
    """Run a worker for each submission, several at a time, and yield each as it ends."""
    waiting = list(found)
    running: list[Worker] = []
    try:
        while waiting or running:
            while waiting and len(running) < (jobs or _cores()):
                name = waiting.pop(0)
                load = partial(submissions.load, found[name], wanted)
                running.append(Worker(name, load, check))
            attend(running)
            tell(f"{running[0].name}: {running[0].stage}")
            for worker in list(running):
                if _keeps_timing_out(worker, check.timeout or TIMEOUT):
                    worker.time_out(
                        f"{IN_A_ROW} problems in a row each took {check.timeout:g} s or more and "
                        "got no answer, so the check was stopped"
                    )
                elif time.monotonic() - worker.began > limit:
                    worker.time_out(f"the check was stopped at its limit of {limit:g} s")
                if worker.finished:
                    running.remove(worker)
                    yield worker
    finally:
        for worker in running:
            worker.stop()


def _keeps_timing_out(worker: Worker, timeout: float) -> bool:
    late = [
        result.status != "passed" and result.excess is None and seconds >= timeout
        for result, seconds in worker.results[-IN_A_ROW:]
    ]
    return late.count(True) == IN_A_ROW


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
