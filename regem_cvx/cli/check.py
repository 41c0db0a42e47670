"""`regem check`: check a Python solver or EM loop."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from regem_cvx.checks.em.check import MODELS, check_em, is_for_em, model_names
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver import check_solver
from regem_cvx.cli import checking, data_file, own_data
from regem_cvx.cli.data_file import option
from regem_cvx.cli.target import load
from regem_cvx.cli.terminal import prints_aside, progress, reporting_errors, status
from regem_cvx.files import require_safe_outputs
from regem_cvx.tables import Format, Selection


def check(
    target: Annotated[
        str,
        typer.Argument(
            help="module:name or file.py:name, of a function, or an estimator or its class."
        ),
    ],
    penalty: checking.Penalty = "l1",
    loss: checking.Loss = None,
    intercept: checking.Intercept = None,
    standardize: checking.Standardize = None,
    ridge: checking.Ridge = None,
    nonnegative: checking.Nonnegative = None,
    group_weights: checking.GroupWeights = None,
    fixed_ridge: checking.FixedRidge = None,
    keeps_seen: checking.KeepsSeen = None,
    path: Annotated[bool, option("The solver takes a whole path of lam.", "--path")] = False,
    designs: Annotated[
        list[str] | None,
        option("How it accepts A: C, F, csr, csc, csr_array, csc_array. Repeatable.", "--design"),
    ] = None,
    em: Annotated[bool, option("The function is a whole EM loop.", "--em")] = False,
    models: Annotated[
        list[str] | None,
        option(f"With --em: {', '.join(MODELS)}; or any of the paper's.", "--model"),
    ] = None,
    covariance: Annotated[
        str | None, option("With --em: declare full, tied, diagonal or spherical.")
    ] = None,
    dimensions: Annotated[
        list[int] | None, option("With --em: a number of columns that it takes. Repeatable.")
    ] = None,
    components: Annotated[
        list[int] | None, option("With --em: a number of components that it fits. Repeatable.")
    ] = None,
    allow: Annotated[
        list[str] | None, option("With --em: declare a choice that the report names. Repeatable.")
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
    data: Annotated[
        Path | None, option("Check on this table, or LIBSVM, Matrix Market or npz file.")
    ] = None,
    responses: Annotated[
        list[str] | None,
        option("With --data: the column of b, or for a sparse A its file. Repeatable.", "--target"),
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
    """Check your solver f(A, b, lam), or with --em your EM program, and say why it is wrong.

    Exits with 0 if it passes, 1 if it fails and 2 for bad usage.
    """
    with reporting_errors():
        objective = checking.declared(
            penalty,
            loss,
            intercept,
            standardize,
            None if em else ridge,
            nonnegative,
            group_weights,
            fixed_ridge,
            keeps_seen,
        )
        wanted = Selection(None, columns or (), ignore or (), drop_incomplete=drop_incomplete)
        form = Format(encoding, decimal, header_row, sheet, last_row)
        habits: dict[str, Any] = {"covariance": covariance, "allow": allow}
        habits |= {"dimensions": dimensions, "components": components}
        of_em = {"model": models, "resample": resample, "plain": plain, **habits}
        if not em and any(of_em.values()):
            raise ValueError(f"--{next(filter(of_em.get, of_em))} applies only with --em")
        if em and (penalty != "l1" or objective or path or designs or groups):
            raise ValueError("with --em, the model sets the penalty and the objective")
        if not data and (responses or groups or wanted != Selection() or form != Format()):
            raise ValueError("the options for reading a table apply only with --data")
        with prints_aside():
            function, source, loading = load(target)
        if not em and is_for_em(function, None):
            raise ValueError(f"{target} fits a mixture; add --em")
        require_safe_outputs({"--json": json, "--junit": junit}, [p for p in (source, data) if p])

        labels = [label.strip() for label in groups.split(",")] if groups else None
        lines = [loading, *[f"groups = {labels}"] * bool(labels)]
        kind = model_names(function, models)[0] if em else penalty
        if em and data and kind not in MODELS:
            raise ValueError(f"with --em, --data needs a --model among {', '.join(MODELS)}")
        lines += [own_data.lines(data, kind, responses or [], wanted, form)] if data else []
        table = data and own_data.read(data, kind, responses or [], wanted, form)

        habits |= {"ridge": ridge, "resample": resample, "regularized": not plain}
        run: Callable[..., CheckReport] = partial(check_em, models=models, data=table, **habits)
        if not em:
            run = partial(
                check_solver,
                penalty=penalty,
                objective=objective,
                path=path or None,
                designs=designs,
                data=table,
                groups=labels,
            )
        with progress("checking", None) if em else status() as tell:
            told = {"callback" if em else "progress": tell}
            report = run(function, timeout=timeout, tier=tier, problems=problems, seed=seed, **told)
    checking.deliver(_preceded(report, lines), everything, json, junit)


def _preceded(report: CheckReport, lines: list[str]) -> CheckReport:
    """With these lines before its reproduction, which define the names that it uses."""
    recheck = None if report.recheck is None else _preceded(report.recheck, lines)
    whole = report.reproduce and "\n".join([*lines, report.reproduce])
    return replace(report, reproduce=whole, recheck=recheck)
