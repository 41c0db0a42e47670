"""`regem grade`: check the answers that a solver in another language saved."""

from pathlib import Path
from typing import Annotated

import typer

from regem_cvx.checks import exchange
from regem_cvx.cli.check import JsonFile, JunitFile, Problems, Tier, deliver
from regem_cvx.cli.terminal import reporting_errors


def grade(
    folder: Annotated[Path, typer.Argument(help="A folder that `regem export` made.")],
    tier: Tier = "standard",
    problems: Problems = None,
    require_all: Annotated[
        bool, typer.Option("--require-all", help="Fail a problem with no answer; do not skip it.")
    ] = False,
    json: JsonFile = None,
    junit: JunitFile = None,
) -> None:
    """Check the answers in FOLDER/answers, and say why they are wrong.

    Exits with 0 if they pass, 1 if they fail and 2 for bad usage.
    """
    with reporting_errors():
        report = exchange.grade(folder, tier, problems, require_all)
    deliver(report, json, junit)
