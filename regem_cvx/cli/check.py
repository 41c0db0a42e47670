"""`regem check`: check a Python solver or EM loop."""

import importlib
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from regem_cvx.checks.battery import battery
from regem_cvx.checks.calls import name_of
from regem_cvx.checks.em import check_em, em_battery
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver import check_solver
from regem_cvx.cli.terminal import progress, reporting_errors, say
from regem_cvx.files import write_text


def _in_a_folder(path: Path | None) -> Path | None:
    if path is not None and not path.parent.is_dir():
        raise typer.BadParameter(f"no folder {str(path.parent)!r}")
    return path


def _report_file(flag: str, kind: str) -> Any:
    text = f"Also write the report to this file, as {kind}."
    return typer.Option(flag, help=text, dir_okay=False, callback=_in_a_folder)


Penalty = Annotated[str, typer.Option(help="l1 or nuclear.")]
Tier = Annotated[str, typer.Option(help="The accuracy to ask for: loose, standard or tight.")]
Problems = Annotated[
    list[str] | None,
    typer.Option("--problem", help="Only this problem, or 'ordinary' or 'extreme'. Repeatable."),
]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the problems' data.")]
JsonFile = Annotated[Path | None, _report_file("--json", "JSON")]
JunitFile = Annotated[Path | None, _report_file("--junit", "JUnit XML")]


def check(
    target: Annotated[
        str, typer.Argument(help="module:function or file.py:function, to import and run.")
    ],
    penalty: Penalty = "l1",
    em: Annotated[bool, typer.Option("--em", help="The function is a whole EM loop.")] = False,
    models: Annotated[
        list[str] | None, typer.Option("--model", help="With --em: only this model. Repeatable.")
    ] = None,
    tier: Tier = "standard",
    problems: Problems = None,
    seed: Seed = 0,
    json: JsonFile = None,
    junit: JunitFile = None,
) -> None:
    """Check your solver f(A, b, lam), and say why it is wrong.

    Exits with 0 if it passes, 1 if it fails and 2 for bad usage.
    """
    if models and not em:
        raise typer.BadParameter("it applies only with --em", param_hint="--model")
    if em and penalty != "l1":
        raise typer.BadParameter("with --em, the model sets the penalty", param_hint="--penalty")
    run = partial(check_em, models=models) if em else partial(check_solver, penalty=penalty)
    with reporting_errors(), redirect_stdout(sys.stderr):  # the function's prints stay apart
        cases = em_battery(models, problems, seed) if em else battery(penalty, problems, seed)
        function, import_line = _load(target)
        with progress("checking", len(cases)) as advance:
            report = run(function, tier=tier, problems=problems, seed=seed, callback=advance)
    if report.reproduce:
        report = replace(report, reproduce=f"{import_line}\n{report.reproduce}")
    deliver(report, json, junit)


def deliver(report: CheckReport, json: Path | None, junit: Path | None) -> NoReturn:
    """Print the report, write the files asked for, and exit with its status."""
    say(report)
    with reporting_errors():
        for path, render in ((json, report.to_json), (junit, report.to_junit)):
            if path is not None:
                write_text(path, render() + "\n")
    raise typer.Exit(0 if report.passed else 1)


def _load(target: str) -> tuple[Any, str]:
    """The function, and a line of Python that imports it under the name that reports use."""
    source, _, attribute = target.rpartition(":")
    if not source or not attribute:
        raise ValueError(f"{target!r} must have the form module:function or file.py:function")
    folder, name = Path(), source
    if source.endswith(".py"):
        folder, name = Path(source).parent, Path(source).stem
        if not Path(source).is_file():
            raise ValueError(f"there is no file {source}")
    sys.path.insert(0, str(folder.resolve()))
    try:
        module = importlib.import_module(name)
        function = reduce(getattr, attribute.split("."), module)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load {target}: {type(error).__name__}: {error}") from None
    if source.endswith(".py") and Path(module.__file__ or "").resolve() != Path(source).resolve():
        raise ValueError(f"{source} has the name of another module, {name}; rename it")

    line = f"import {name}; {name_of(function)} = {name}.{attribute}"
    if attribute == name_of(function):
        line = f"from {name} import {attribute}"
    return function, line if folder == Path() else f"{line}  # in {folder}"
