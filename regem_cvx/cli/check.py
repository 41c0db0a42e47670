"""`regem check`: check a Python solver or EM loop."""

import importlib
import sys
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from regem_cvx.checks.calls import name_of
from regem_cvx.checks.em import check_em
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver import check_solver
from regem_cvx.cli import checking, data_file
from regem_cvx.cli.data_file import option
from regem_cvx.cli.terminal import prints_aside, progress, reporting_errors
from regem_cvx.files import require_safe_outputs
from regem_cvx.tables import Format, Selection


def check(
    target: Annotated[
        str,
        typer.Argument(help="module:name or file.py:name, of a function or an estimator."),
    ],
    penalty: checking.Penalty = "l1",
    loss: checking.Loss = None,
    intercept: checking.Intercept = None,
    standardize: checking.Standardize = None,
    ridge: checking.Ridge = None,
    nonnegative: checking.Nonnegative = None,
    path: Annotated[bool, option("The solver takes a whole path of lam.", "--path")] = False,
    designs: Annotated[
        list[str] | None, option("How it accepts A: C, F, csr or csc. Repeatable.", "--design")
    ] = None,
    em: Annotated[bool, option("The function is a whole EM loop.", "--em")] = False,
    models: Annotated[
        list[str] | None, option("With --em: only this model. Repeatable.", "--model")
    ] = None,
    resample: Annotated[bool, option("With --em: it is Algorithm 2.", "--resample")] = False,
    plain: Annotated[bool, option("With --em: it has no penalty.", "--plain")] = False,
    timeout: Annotated[
        float | None, option("Seconds for each problem, in a child process.")
    ] = None,
    tier: checking.Tier = "standard",
    problems: checking.Problems = None,
    seed: checking.Seed = 0,
    everything: checking.All = False,
    json: checking.JsonFile = None,
    junit: checking.JunitFile = None,
    data: Annotated[Path | None, option("Check on this table, over a range of lam.")] = None,
    responses: Annotated[
        list[str] | None,
        option("With --data: the column of b. Repeatable.", "--target"),
    ] = None,
    groups: Annotated[str | None, option("With --data: each feature's group, as a,a,b.")] = None,
    columns: data_file.Columns = None,
    ignore: data_file.Ignore = None,
    drop_incomplete: data_file.DropIncomplete = False,
    header_row: data_file.HeaderRow = None,
    last_row: data_file.LastRow = None,
    decimal: data_file.Decimal = None,
    encoding: data_file.Encoding = None,
    sheet: data_file.Sheet = None,
) -> None:
    """Check your solver f(A, b, lam), and say why it is wrong.

    Exits with 0 if it passes, 1 if it fails and 2 for bad usage.
    """
    with reporting_errors():
        objective = checking.declared(penalty, loss, intercept, standardize, ridge, nonnegative)
        wanted = Selection(None, columns or (), ignore or (), drop_incomplete=drop_incomplete)
        form = Format(encoding, decimal, header_row, sheet, last_row)
        if not em and (models or resample or plain):
            raise ValueError("--model, --resample and --plain apply only with --em")
        if em and (penalty != "l1" or objective or path or designs or data):
            raise ValueError("with --em, the model sets the penalty, the objective and the data")
        if not data and (responses or groups or wanted != Selection() or form != Format()):
            raise ValueError("the options for reading a table apply only with --data")
        with prints_aside():
            function, source, import_line = _load(target)
        require_safe_outputs({"--json": json, "--junit": junit}, [p for p in (source, data) if p])

        run = partial(check_em, models=models, resample=resample, regularized=not plain)
        if not em:
            run = partial(
                check_solver,
                penalty=penalty,
                objective=objective,
                path=path or None,
                designs=designs,
                data=data and _read(data, penalty, responses or [], wanted, form),
                groups=groups and [label.strip() for label in groups.split(",")],
            )
        with progress("checking", None) as advance:
            report = run(
                function, timeout=timeout, tier=tier, problems=problems, seed=seed, callback=advance
            )
    checking.deliver(_with_import(report, import_line), everything, json, junit)


def _read(path: Path, penalty: str, targets: list[str], wanted: Selection, form: Format) -> Any:
    """The table, as `check_solver` takes it."""
    if penalty == "completion":
        if targets:
            raise ValueError("for completion the whole table is the matrix; leave out --target")
        return data_file.read(path, replace(wanted, needs_target=False, allows_gaps=True), form).X
    first, others = next(iter(targets), None), targets[1:]
    if others and penalty != "multi-task":
        raise ValueError("several targets need --penalty multi-task")
    columns = [*wanted.columns, *others] if wanted.columns else ()
    table = data_file.read(path, replace(wanted, target=first, columns=columns), form)
    if not others:
        return table.X, table.y
    if unknown := [name for name in others if name not in table.features]:
        raise ValueError(f"--target {unknown[0]!r} is none of the other columns of numbers")
    tasks = np.isin(table.features, others)
    return table.X[:, ~tasks], np.c_[table.y, table.X[:, tasks]]


def _with_import(report: CheckReport, line: str) -> CheckReport:
    recheck = None if report.recheck is None else _with_import(report.recheck, line)
    lines = report.reproduce and f"{line}\n{report.reproduce}"
    return replace(report, reproduce=lines, recheck=recheck)


def _load(target: str) -> tuple[Any, Path | None, str]:
    """The function, its file, and a line that imports it under the name that reports use."""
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
    file = Path(found) if (found := getattr(module, "__file__", None)) else None
    return function, file, line if folder == Path() else f"{line}  # in {folder}"
