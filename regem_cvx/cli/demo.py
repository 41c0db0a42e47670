"""`regem demo`: the cross-check on the paper's experiments."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from regem_cvx.checks.cross import cross_check
from regem_cvx.cli.terminal import progress, reporting_errors, say
from regem_cvx.em import Fit
from regem_cvx.files import replacing
from regem_cvx.simulation import EXPERIMENTS, Simulation, simulate

N_ITER = 7
TITLES = {
    "gmm": "sparse Gaussian mixture",
    "mlr-sparse": "sparse mixed regression",
    "mlr-lowrank": "low-rank mixed regression",
    "mcr": "regression with missing covariates",
}
TEACHING_SIZES: dict[str, dict[str, Any]] = {
    "gmm": {"n": 200, "p": 300},
    "mlr-sparse": {"n": 200, "p": 300},
    "mlr-lowrank": {"n": 300, "p": (10, 12), "rank": 2},
    "mcr": {"n": 1000, "p": 100},
}
INTRODUCTION = """\
Each model is fitted twice: by the CVXPY oracle and by the numpy prox solver.
  t, lam       the EM iteration and its penalty weight
  same step    how far apart the two answers to one M-step are
  whole run    how far apart two independent runs are
  proven gaps  at most how far each answer's objective is above the optimum"""


def demo(
    model: Annotated[
        str | None, typer.Argument(help=f"One of {', '.join(EXPERIMENTS)}. All by default.")
    ] = None,
    paper_size: Annotated[
        bool, typer.Option("--paper-size", help="Use the paper's sizes; takes about a minute.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulated data.")] = 0,
    figure: Annotated[Path, typer.Option(help="Where to save the figure.")] = Path(
        "regem-demo.png"
    ),
) -> None:
    """Fit the paper's models with both solvers, and exit 1 if they disagree."""
    if model not in (None, *EXPERIMENTS):
        raise typer.BadParameter(f"choose from {', '.join(EXPERIMENTS)}", param_hint="MODEL")
    if not figure.parent.is_dir():
        raise typer.BadParameter(f"no folder {str(figure.parent)!r}", param_hint="--figure")
    say(INTRODUCTION)
    runs, failed = [], []
    with reporting_errors():
        for name in [model] if model else EXPERIMENTS:
            sim = simulate(name, seed, **({} if paper_size else TEACHING_SIZES[name]))
            shape = " x ".join(map(str, sim.beta_true.shape))
            say(f"\n{name}: {TITLES[name]}, {sim.model.n_samples} samples, {shape} unknowns")
            with progress("solving", N_ITER) as advance:
                report = cross_check(sim.model, sim.beta0, sim.schedule, N_ITER, callback=advance)
            say(report)
            if not report.passed:
                failed.append(name)
            if report.oracle_fit and report.prox_fit:
                runs.append((sim, report.oracle_fit, report.prox_fit))
                first, last = (
                    np.linalg.norm(beta - sim.beta_true)
                    for beta in (sim.beta0, report.oracle_fit.beta)
                )
                say(
                    f"Distance from the true beta: {first:.3f} at the start, {last:.3f} at the end."
                )
        if runs:
            _draw(runs, figure)
            say(f"\nSaved the convergence figure as {figure}")
    if failed:
        say(f"The solvers DISAGREE on {', '.join(failed)}.")
        raise typer.Exit(1)
    say("The solvers agree at every step.")


def _draw(runs: list[tuple[Simulation, Fit, Fit]], path: Path) -> None:
    from matplotlib.figure import Figure

    from regem_cvx.plots import plot_convergence

    side = 1 if len(runs) == 1 else 2
    figure = Figure(figsize=(5 * side, 3.8 * side), layout="constrained")
    for position, (sim, oracle_fit, prox_fit) in enumerate(runs, start=1):
        ax = plot_convergence(prox_fit, sim.beta_true, ax=figure.add_subplot(side, side, position))
        errors = [np.linalg.norm(beta - sim.beta_true) for beta in oracle_fit.betas]
        ax.plot(errors, "o", color="black", fillstyle="none", label="the oracle's estimation error")
        ax.set_title(TITLES[sim.name])
        ax.legend()
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=120)
