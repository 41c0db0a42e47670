"""`regem export`: write the problems as files, for a solver in another language."""

from pathlib import Path
from typing import Annotated

import typer

from regem_cvx.checks import exchange
from regem_cvx.cli import checking
from regem_cvx.cli.data_file import option
from regem_cvx.cli.terminal import reporting_errors, say
from regem_cvx.display import printable


def export(
    folder: Annotated[Path, typer.Argument(help="Where to write them.", file_okay=False)],
    penalty: checking.Penalty = "l1",
    loss: checking.Loss = None,
    intercept: checking.Intercept = None,
    standardize: checking.Standardize = None,
    ridge: checking.Ridge = None,
    nonnegative: checking.Nonnegative = None,
    group_weights: checking.GroupWeights = None,
    fixed_ridge: checking.FixedRidge = None,
    keeps_seen: checking.KeepsSeen = None,
    weights: Annotated[
        list[str] | None, option("Add problems with sample or penalty weights. Repeatable.")
    ] = None,
    problems: checking.Problems = None,
    seed: checking.Seed = 0,
) -> None:
    """Write the problems and their certified answers as CSV. No file is overwritten."""
    with reporting_errors():
        objective = checking.declared(
            penalty,
            loss,
            intercept,
            standardize,
            ridge,
            nonnegative,
            group_weights,
            fixed_ridge,
            keeps_seen,
        )
        manifest = exchange.export(folder, penalty, problems, seed, objective, weights or ())
    inputs = "M.csv" if penalty == "completion" else "A.csv, b.csv"
    extras = ", and sample_weight.csv or penalty_weight.csv where there is one" if weights else ""
    for line in (
        f"Exported {len(manifest['problems'])} problems. For each NAME in {folder / 'problems'}:",
        f"  1. read {inputs} and lam.csv{extras};",
        f"  2. {manifest['objective']};",
        f"  3. save beta as {folder / 'answers' / 'NAME.csv'}.",
        f"Then run: regem grade {folder}",
    ):
        say(printable(line))
