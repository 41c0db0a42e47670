"""What `regem check`, `export` and `grade` share: their options, and delivering a report."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver.families import family_of
from regem_cvx.cli.options import option
from regem_cvx.cli.terminal import finish, save, say
from regem_cvx.files import is_stored, write_text
from regem_cvx.objective import Objective

SPREADS = {"sd": True, "sample": "sample", "rms": "rms", "norm": "norm"}

Penalty = Annotated[str, typer.Option(help="l1, nuclear, group, multi-task, completion or none.")]
Loss = Annotated[str | None, option("Declare the loss: half-mean, mean, half-sum or sum.")]
Intercept = Annotated[bool | None, option("Declare an unpenalised intercept.", "--intercept")]
Standardize = Annotated[
    str | None, option("Declare what columns are divided by: sd (glmnet), sample, rms or norm.")
]
Ridge = Annotated[float | None, option("Declare a term RIDGE * lam * ||beta||^2/2.")]
Nonnegative = Annotated[bool | None, option("Declare that beta >= 0.", "--nonnegative")]
GroupWeights = Annotated[
    bool | None, option("Declare each group weighted by the root of its size.", "--group-weights")
]
FixedRidge = Annotated[float | None, option("Declare a term FIXED_RIDGE * ||beta||^2/2.")]
KeepsSeen = Annotated[
    bool | None, option("Declare that completion returns seen entries as given.", "--keeps-seen")
]
Tier = Annotated[str, typer.Option(help="The accuracy to ask for: loose, standard or tight.")]
Problems = Annotated[
    list[str] | None,
    option("Only this problem; or ordinary, extreme, small, large, edge. Repeatable.", "--problem"),
]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the problems' data.")]
All = Annotated[bool, option("Print a line for every problem.", "--all")]
JsonFile = Annotated[Path | None, option("Also write the report to this file, as JSON.", "--json")]
JunitFile = Annotated[Path | None, option("The same, as JUnit XML.", "--junit")]


def declared(penalty: str, *options: Any) -> Objective | None:
    """What the options declare, or None if none is given. They follow the fields of `Objective`."""
    named = zip((field.name for field in fields(Objective)), options, strict=True)
    changes = {name: value for name, value in named if value is not None and value is not False}
    if (spread := changes.get("standardize")) is not None:
        if spread not in SPREADS:
            raise ValueError(f"--standardize must be one of {', '.join(SPREADS)}, not {spread!r}")
        changes["standardize"] = SPREADS[spread]
    return replace(family_of(penalty).usual or Objective(), **changes) if changes else None


@contextmanager
def no_earlier_report(subject: str, json: Path | None, junit: Path | None) -> Iterator[None]:
    """Replace an earlier run's reports before the check, so none outlives a check that fails."""

    def withdraw(why: str) -> None:
        report = CheckReport(subject, "standard", (), [], "", shortfall=why)
        for path, render in ((json, report.to_json), (junit, report.to_junit)):
            if path and is_stored(path):
                write_text(path, render() + "\n")

    withdraw("the check did not finish")
    try:
        yield
    except ValueError as error:
        with suppress(OSError):
            withdraw(str(error))
        raise


def deliver(report: CheckReport, whole: bool, json: Path | None, junit: Path | None) -> NoReturn:
    """Print the report, write the files asked for, and exit with its status."""
    say(report.details() if whole else report)
    finish(report.passed, save((json, report.to_json), (junit, report.to_junit)))
