"""`regem export`: write the problems as files, for a solver in another language."""

from pathlib import Path
from typing import Annotated

import typer

from regem_cvx.checks import exchange
from regem_cvx.cli.check import Penalty, Problems, Seed
from regem_cvx.cli.terminal import reporting_errors, say
from regem_cvx.display import printable


def export(
    folder: Annotated[Path, typer.Argument(help="Where to write them.", file_okay=False)],
    penalty: Penalty = "l1",
    problems: Problems = None,
    seed: Seed = 0,
) -> None:
    """Write the problems and their certified answers as CSV. No file is overwritten."""
    with reporting_errors():
        names = exchange.export(folder, penalty, problems, seed)
    for line in (
        f"Exported {len(names)} problems. For each NAME in {folder / 'problems'}:",
        "  1. read A.csv, b.csv and lam.csv;",
        f"  2. {exchange.OBJECTIVE};",
        f"  3. save beta as {folder / 'answers' / 'NAME.csv'}.",
        f"Then run: regem grade {folder}",
    ):
        say(printable(line))
