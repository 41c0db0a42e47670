"""The command: run the sweep, then write its figures, its tables and its raw numbers."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from regem_cvx.cli.terminal import reporting_errors, say
from regem_cvx.files import write_text
from validation.paper.figures import save_figures
from validation.paper.plan import FULL, QUICK, Plan
from validation.paper.sweep import Results, sweep
from validation.paper.tables import claims, markdown, spot_checks

QUICK_NOTE = "A quick run, at small sizes: its verdicts say nothing about the paper."

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def main(
    quick: Annotated[bool, typer.Option("--quick", help="Small sizes and few trials.")] = False,
    out: Annotated[
        Path | None, typer.Option(help="Output folder; results/paper or results/paper-quick.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Local workers; 1 by default.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
) -> None:
    """Reproduce the paper's simulations. Run it again to resume.

    Exits 1 if a solver gives up or the oracle disagrees.
    A claim that is not reproduced is a finding, and does not fail the run.
    """
    if jobs is not None and scheduler is not None:
        raise typer.BadParameter("a cluster brings its own workers", param_hint="--jobs")
    plan = QUICK if quick else FULL
    folder = out or Path("results", "paper-quick" if quick else "paper")
    with reporting_errors():
        try:
            results = sweep(plan.trials(), folder / "trials", jobs or 1, scheduler)
        except KeyboardInterrupt:
            say("Interrupted. Finished trials are saved: run it again to resume.", err=True)
            raise typer.Exit(130) from None
        if not publish(plan, results, folder):
            raise typer.Exit(1)


def publish(plan: Plan, results: Results, folder: Path) -> bool:
    """Print the tables and write the files. Returns whether every correctness check passed."""
    failures = {trial: r["failure"] for trial, r in results.items() if "failure" in r}
    for trial, message in failures.items():
        say(f"FAILED {trial}: {message}", err=True)
    if failures:
        return False
    checks, passed = spot_checks(plan, results)
    tables = [*claims(plan, results), checks]
    notes = [] if plan is FULL else [QUICK_NOTE]
    notes.append("The oracle agrees in every spot check." if passed else "The oracle DISAGREES.")
    write_text(folder / "report.md", "\n".join([*map(markdown, tables), *notes, ""]))
    trials = [asdict(trial) | record for trial, record in results.items()]
    document = {"format": "regem-paper", "version": 1, "trials": trials}
    write_text(folder / "results.json", json.dumps(document))
    save_figures(plan, results, folder)
    say("\n\n".join(map(str, [*tables, *notes])))
    say(f"Wrote report.md, results.json and four figures to {folder}")
    return passed


if __name__ == "__main__":
    app(prog_name="python -m validation.paper")
