"""`regem grade`: check the answers that a solver in another language saved."""

from pathlib import Path
from typing import Annotated

import typer

from regem_cvx.checks import exchange
from regem_cvx.cli import checking
from regem_cvx.cli.data_file import option
from regem_cvx.cli.terminal import reporting_errors
from regem_cvx.files import require_safe_outputs


def grade(
    folder: Annotated[Path, typer.Argument(help="A folder that `regem export` made.")],
    loss: checking.Loss = None,
    intercept: checking.Intercept = None,
    standardize: checking.Standardize = None,
    ridge: checking.Ridge = None,
    nonnegative: checking.Nonnegative = None,
    group_weights: checking.GroupWeights = None,
    fixed_ridge: checking.FixedRidge = None,
    keeps_seen: checking.KeepsSeen = None,
    tier: checking.Tier = "standard",
    problems: checking.Problems = None,
    require_all: Annotated[
        bool, option("Fail a problem with no answer; do not skip it.", "--require-all")
    ] = False,
    everything: checking.All = False,
    json: checking.JsonFile = None,
    junit: checking.JunitFile = None,
) -> None:
    """Check the answers in FOLDER/answers, and say why they are wrong.

    An objective declared here replaces the folder's own. Exits with 0 if the answers pass, 1 if
    they fail and 2 for bad usage.
    """
    with reporting_errors():
        inputs = [folder / name for name in ("manifest.json", "problems", "answers")]
        require_safe_outputs({"--json": json, "--junit": junit}, inputs)
        contents = exchange.load(folder)
        objective = checking.declared(
            contents.penalty,
            loss,
            intercept,
            standardize,
            ridge,
            nonnegative,
            group_weights,
            fixed_ridge,
            keeps_seen,
        )
        report = exchange.grade(contents, tier, problems, require_all, objective)
    checking.deliver(report, everything, json, junit)
