"""`regem export`: write the problems as files, for a program in another language."""

from dataclasses import astuple, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from regem_cvx.checks import exchange
from regem_cvx.cli import checking
from regem_cvx.cli.check_options import Declared, Terms, refuse_strays
from regem_cvx.cli.data_file import option
from regem_cvx.cli.own_data import MODELS
from regem_cvx.cli.terminal import reporting_errors, say
from regem_cvx.display import printable


def export(
    folder: Annotated[Path, typer.Argument(help="Where to write them.", file_okay=False)],
    terms: Terms,
    declared: Declared,
    penalty: checking.Penalty = "l1",
    model: Annotated[
        str | None, option(f"Write problems for EM, with this model: {', '.join(MODELS)}.")
    ] = None,
    weights: Annotated[
        list[str] | None, option("Add problems with sample or penalty weights. Repeatable.")
    ] = None,
    problems: checking.Problems = None,
    seed: checking.Seed = 0,
) -> None:
    """Write problems as CSV, for a solver or an EM program in any language.

    No file is overwritten. With --model, --ridge is a number that is added to each variance.
    """
    answers = folder / "answers"
    with reporting_errors():
        if model is None:
            refuse_strays("is for an EM program; give its --model", replace(declared, ridge=None))
            objective = checking.declared(penalty, *astuple(terms))
            manifest = exchange.export(folder, penalty, problems, seed, objective, weights or ())
            steps = _for_a_solver(manifest, answers)
        else:
            refuse_strays("is for a solver, and not for a --model", replace(terms, ridge=None))
            if penalty != "l1" or set(weights or ()) - {"sample"}:
                raise ValueError("a --model has no penalty; it takes only --weights sample")
            manifest = exchange.em.export(
                folder, model, problems, seed, bool(weights), **vars(declared)
            )
            steps = _for_em(manifest, answers)
    for line in (
        f"Exported {len(manifest['problems'])} problems. For each NAME in {folder / 'problems'}:",
        *(f"  {k}. {step}" for k, step in enumerate(steps, 1)),
        f"To decline a problem, write the word skip in {answers / 'NAME.csv'}.",
        f"Then run: regem grade {folder}",
    ):
        say(printable(line))


def _for_a_solver(manifest: dict[str, Any], answers: Path) -> list[str]:
    inputs = "M.csv" if manifest["penalty"] == "completion" else "A.csv, b.csv"
    extras = ""
    if any(entry["weights"] for entry in manifest["problems"]):
        extras = ", and sample_weight.csv or penalty_weight.csv where there is one"
    return [
        f"read {inputs} and lam.csv{extras};",
        f"{manifest['objective']};",
        f"save beta as {answers / 'NAME.csv'}.",
    ]


def _for_em(manifest: dict[str, Any], answers: Path) -> list[str]:
    data = dict.fromkeys(f"{name}.csv" for entry in manifest["problems"] for name in entry["data"])
    start = (f"{name}.csv" for name in manifest["parameters"])
    return [
        f"read the data ({', '.join(data)}) and the start ({', '.join(start)});",
        "do one E-step and one M-step from that start;",
        f"save the new parameters in {answers / 'NAME'}, in files like those of the start.",
    ]
