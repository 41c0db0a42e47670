"""`regem grade`: check the answers that a program in another language saved."""

from dataclasses import astuple, replace
from pathlib import Path
from typing import Annotated

import typer

from regem_cvx.checks import exchange
from regem_cvx.cli import checking
from regem_cvx.cli.check_options import Declared, Output, Terms, refuse_strays
from regem_cvx.cli.data_file import option
from regem_cvx.cli.terminal import reporting_errors
from regem_cvx.files import require_safe_outputs


def grade(
    folder: Annotated[Path, typer.Argument(help="A folder that `regem export` made.")],
    terms: Terms,
    declared: Declared,
    output: Output,
    tier: checking.Tier = "standard",
    problems: checking.Problems = None,
    require_all: Annotated[
        bool, option("Fail a problem that is neither answered nor declined.", "--require-all")
    ] = False,
) -> None:
    """Check the answers in FOLDER/answers, and say why they are wrong.

    What is declared here replaces what was declared on export. Exits with 0 if the answers pass, 1
    if they fail and 2 for bad usage.
    """
    with reporting_errors():
        inputs = [folder / name for name in ("manifest.json", "problems", "answers")]
        require_safe_outputs({"--json": output.json, "--junit": output.junit}, inputs)
        with checking.no_earlier_report(f"Answers in {folder}", output.json, output.junit):
            if exchange.em.is_for_em(folder):
                refuse_strays(
                    f"is for a solver, and {folder} is for EM", replace(terms, ridge=None)
                )
                if declared.dimensions or declared.components:
                    raise ValueError("sizes are set on export; export to a new folder with them")
                report = exchange.em.grade(folder, tier, problems, require_all, **vars(declared))
            else:
                stray = replace(declared, ridge=None)
                refuse_strays(f"is for EM, and {folder} is for a solver", stray)
                contents = exchange.load(folder)
                objective = checking.declared(contents.penalty, *astuple(terms))
                report = exchange.grade(contents, tier, problems, require_all, objective)
    checking.deliver(report, output.everything, output.json, output.junit)
