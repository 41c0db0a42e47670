"""Each claim of the paper beside a measured number and a verdict."""

from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.display import Table
from regem_cvx.simulation import EXPERIMENTS
from validation.paper.measures import (
    column,
    contraction,
    final_errors,
    fit_rate,
    median_error,
    rate_errors,
)
from validation.paper.plan import BETTER, COLLAPSING, FALL, LOW_RANK, Plan, complexity
from validation.paper.sweep import Results

# The paper's claims are in words. These are the numbers that we hold them to.
MIN_R2, MAX_FACTOR, MAX_RATIO, SLOPE_TOL, MAX_SPREAD = 0.9, 0.75, 0.5, 0.1, 0.1
ORACLE_TOL = 1e-6


def claims(plan: Plan, results: Results) -> list[Table]:
    """Every table but the oracle's."""
    tables = [_contraction, _final_error, _rate, _schedules, _algorithms]
    why = [_variants(plan, results, name) for name in BETTER]
    return [table(plan, results) for table in tables] + why


def spot_checks(plan: Plan, results: Results) -> tuple[Table, bool]:
    """Whether the oracle's runs match the prox solver's, and the errors that were plotted."""
    rows = []
    for name in EXPERIMENTS:
        for panel, group in plan.spot_checks(name).items():
            checks = [replace(trial, oracle=True) for trial in group]
            drift = max(
                np.abs(column(results, group, key) - column(results, checks, key)).max()
                for key in ("estimation", "optimisation")
            )
            worst = [column(results, checks, key).max() for key in ("distance", "gap")]
            passed = column(results, checks, "agreed").all() and drift <= ORACLE_TOL
            numbers = (f"{value:.0e}" for value in (*worst, drift))
            rows.append((name, panel, len(group), *numbers, "ok" if passed else "FAIL"))
    header = ("model", "panel", "runs", "iterates apart", "proven gap", "errors apart", "")
    return Table("Oracle spot checks", header, rows), all(row[-1] == "ok" for row in rows)


def markdown(table: Table) -> str:
    """The table as a section of a Markdown page."""
    grid = [table.header, ["---"] * len(table.header), *table.rows]
    lines = [f"| {' | '.join(map(str, row))} |" for row in grid]
    return "\n".join([f"## {table.title}", "", *lines, "", *table.notes, ""])


def _verdict(holds: bool) -> str:
    return "reproduced" if holds else "not reproduced"


def _contraction(plan: Plan, results: Results) -> Table:
    rows = []
    for name in EXPERIMENTS:
        short = column(results, plan.convergence(name), "optimisation")[:, 1:-1]
        long = column(results, plan.convergence(name, n_iter=plan.long_run), "optimisation")
        factors, r2 = np.array([contraction(errors) for errors in short]).T
        settled = [contraction(errors[1 : plan.long_run // 2 + 1])[0] for errors in long]
        linear = _verdict(factors.max() < 1 and r2.min() >= MIN_R2)
        as_drawn = (f"{np.median(factors):.2f}", f"{r2.min():.2f}", linear)
        factor = float(np.median(settled))
        rows.append((name, *as_drawn, f"{factor:.2f}", _verdict(factor <= MAX_FACTOR)))
    longer = f"factor, T = {plan.long_run}"
    header = ("model", "factor, T = 7", "least R²", "linear", longer, "at the rate κ")
    note = (
        f"Median factors per step. Linear: R² ≥ {MIN_R2} on a log scale in every trial. "
        f"At the rate κ: a factor of at most {MAX_FACTOR} in the long run."
    )
    return Table("Contraction of the optimisation error", header, rows, [note])


def _final_error(plan: Plan, results: Results) -> Table:
    rows = []
    for name in EXPERIMENTS:
        errors = column(results, plan.convergence(name), "estimation")
        first, last = errors[:, 0], errors[:, -1]
        ratio = last / first
        cells = (f"{first.mean():.2f}", _median_and_range(last), f"{np.median(ratio):.2f}")
        rows.append((name, *cells, _verdict(ratio.max() <= MAX_RATIO)))
    header = ("model", "initial error", "final error", "median ratio", "verdict")
    note = f"Median (range). Reproduced if the ratio is at most {MAX_RATIO} in every trial."
    return Table("Final error against initial error", header, rows, [note])


def _rate(plan: Plan, results: Results) -> Table:
    def row(label: str, name: str, **changes: Any) -> tuple[str, ...]:
        size, errors = plan.sizes(name), rate_errors(results, plan.rate(name, **changes))
        complexities = np.array([complexity(name, p) for p in size.dimensions])
        fit = fit_rate(errors, np.array(size.normalised), complexities)
        slope = f"{fit.slope:.2f} ± {fit.slope_error:.2f}", abs(fit.slope + 0.5) <= SLOPE_TOL
        spread = f"{fit.spread:.0%} ({fit.raw_spread:.0%})", fit.spread <= MAX_SPREAD
        return label, slope[0], _verdict(slope[1]), spread[0], _verdict(spread[1])

    rows = [row(name, name) for name in EXPERIMENTS]
    for name, (label, changes) in COLLAPSING.items():
        rows.append(row(f"{name}, {label} (ours)", name, **changes))
    header = ("model", "slope", "rate", "spread (against n)", "collapse")
    note = (
        f"The rate is reproduced within {SLOPE_TOL} of -0.5, "
        f"and the collapse at a spread of {MAX_SPREAD:.0%} or less."
    )
    return Table("Error against normalised sample size", header, rows, [note])


def _schedules(plan: Plan, results: Results) -> Table:
    def best(name: str, fall: float) -> str:
        error, last = min((median_error(results, g), g[0].last) for g in plan.scan(name, fall))
        return f"{error:.3f} at {last:g}×"

    rows = []
    for name in EXPERIMENTS:
        lams = np.median(column(results, plan.group(name), "lams"), axis=0)
        groups = plan.group(name), plan.group(name, last=1.0), plan.group(name, last=0.0)
        paper, constant, plain = (f"{median_error(results, group):.3f}" for group in groups)
        path = f"{lams[0]:.3f} to {lams[-1]:.3f}"
        rows.append((name, path, plain, paper, constant, best(name, 1.0), best(name, FALL)))
    header = ("model", "the paper's λ", "plain EM", "the paper's schedule", "constant at its λᵀ")
    note = "Median final errors. The best λᵀ, a multiple of the paper's, is picked in hindsight."
    title = "The schedule against a constant λ and plain EM"
    return Table(title, (*header, "best constant", "best falling"), rows, [note])


def _algorithms(plan: Plan, results: Results) -> Table:
    rows = [
        (name, *(f"{median_error(results, g):.3f}" for g in plan.algorithms(name).values()))
        for name in EXPERIMENTS
    ]
    header = ("model", *plan.algorithms(LOW_RANK))
    return Table("Algorithm 1 against Algorithm 2", header, rows, ["Median final errors."])


def _variants(plan: Plan, results: Results, name: str) -> Table:
    rows = []
    for label, changes in plan.variants(name).items():
        group = plan.group(name, **changes)
        row = [label, _median_and_range(final_errors(results, group))]
        row.append(f"{np.median(column(results, group, 'structure')):g}")
        if name == LOW_RANK:
            wrong = np.median(column(results, group, "mislabelled"), axis=0)
            row.append(f"{wrong[0]:.1%} to {wrong[-1]:.1%}")
        rows.append(row)
    extra = ("rank", "labels unlike β*'s") if name == LOW_RANK else ("non-zeros",)
    return Table(f"What moves the error of {name}", ("settings", "final error", *extra), rows)


def _median_and_range(values: np.ndarray) -> str:
    return f"{np.median(values):.3f} ({values.min():.3f} to {values.max():.3f})"
