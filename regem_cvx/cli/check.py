"""`regem check` and `regem check-em`: check a Python solver, or an EM program."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer

from regem_cvx.checks.report import CheckReport
from regem_cvx.cli import checking
from regem_cvx.cli.check_options import (
    Check,
    Output,
    Program,
    Run,
    Solver,
    Terms,
    either_check,
    em_check,
)
from regem_cvx.cli.data_file import Reading
from regem_cvx.cli.options import HIDDEN
from regem_cvx.cli.own_data import OwnData
from regem_cvx.cli.steps import Steps
from regem_cvx.cli.target import Target, load
from regem_cvx.cli.terminal import reporting_errors, status
from regem_cvx.cli.worker import Worker, attend
from regem_cvx.files import require_safe_outputs

Source = Annotated[
    str,
    typer.Argument(
        help="module:name or file.py:name, of a function, or an estimator or its class."
    ),
]


def check(
    target: Source,
    solver: Solver,
    terms: Terms,
    run: Run,
    output: Output,
    own: OwnData,
    reading: Reading,
    program: Annotated[Program, HIDDEN],  # from before there was `check-em`
    em: Annotated[bool, typer.Option("--em", hidden=True)] = False,
) -> None:
    """Check your solver f(A, b, lam), and say why it is wrong.

    Exits with 0 if it passes, 1 if it does not, and 2 for bad usage or a file that does not load.
    """
    options = solver, terms, program, Steps(), run, own, reading
    prepare = partial(either_check, em, *options, advice="use `regem check-em`")
    _run(target, load, prepare, own, output)


def check_em(
    target: Source,
    program: Program,
    steps: Steps,
    run: Run,
    output: Output,
    own: OwnData,
    reading: Reading,
) -> None:
    """Check your EM program, and say which step is wrong.

    To check its steps apart, give the file alone as TARGET, and name them with --e-step and
    --m-step, or --step.

    Exits with 0 if it passes, 1 if it does not, and 2 for bad usage or a file that does not load.
    """
    prepare = partial(em_check, program, steps, run, own, reading)
    _run(target, steps.load if steps.names else load, prepare, own, output)


def _run(
    target: str,
    loader: Callable[[str], Target],
    prepare: Callable[[], Check],
    own: OwnData,
    output: Output,
) -> None:
    files = output.json, output.junit
    code = [path for path in files if path and path.suffix == ".py" and path.exists()]
    with reporting_errors():
        require_safe_outputs({"--json": output.json, "--junit": output.junit}, code + own.files)
        with checking.no_earlier_report(target, *files):
            report = _report(target, partial(loader, target), prepare())
    checking.deliver(report, output.everything, *files)


def _report(target: str, loading: Callable[[], Target], check: Check) -> CheckReport:
    with status() as tell:
        if check.timeout is None:
            return check(*loading(), tell)
        with Worker(target, loading, check) as worker:
            while not worker.finished:
                attend([worker])
                tell(worker.stage)
    if worker.report is None:
        raise (RuntimeError if worker.broke else ValueError)(worker.error)
    return worker.report
