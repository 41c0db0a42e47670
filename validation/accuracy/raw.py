"""On raw data, no wrong answer is returned or accepted, and hardly any problem is refused."""

from collections import Counter
from itertools import chain, product, starmap

import numpy as np

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.inputs import EPS, Array
from regem_cvx.testing import assert_optimal
from validation.accuracy.forms import FORMS, in_form
from validation.accuracy.raw_problems import KINDS, raw_step
from validation.accuracy.truth import Truth, exact, norm

RETURNED, ACCEPTED = 2e-8, 1e-4  # the most above the optimum, relative to it, beyond rounding
COLUMNS = (
    "problems",
    "oracle refused",
    "prox refused",
    "wrong returned",
    "wrong offered",
    "wrong accepted",
    "right rejected",
    "unsound",
    "unverified",
)


def _spoiled(step: rg.MStep, best: Array, rng: np.random.Generator) -> list[Array]:
    """Answers that a faulty solver might give. Some are right by luck: the truth decides."""
    effects = np.abs(best) * step.loss.column_sizes.reshape(step.shape)
    A, b = step.loss.as_least_squares()
    return [
        best * (effects == effects.max()),  # nothing but the dominant column
        best.astype(np.float32).astype(float),
        best + rng.standard_normal(step.shape) * best * 10 ** rng.uniform(-12, -2),
        np.linalg.lstsq(A, b, rcond=1e-8)[0].reshape(step.shape),
    ]


def _accepted(step: rg.MStep, beta: Array) -> bool:
    try:
        assert_optimal(step, beta)
    except AssertionError:
        return False
    return True


def examine(seed: int, form: str = "") -> tuple[str, Counter[str]]:
    """The kind of one problem, or the one of `FORMS` that it is posed in, and what happened."""
    (step, _, kind), seen, found = raw_step(seed), Counter(["problems"]), []
    if form:
        step, kind = in_form(step, form, seed), form
    for solver in ("oracle", "prox"):
        try:
            found.append(rg.solve(step, solver))
        except rg.ConvergenceError:
            seen[f"{solver} refused"] += 1
    truth = Truth(step, found[0].beta if found else np.zeros(step.shape))
    seen["unverified"] += not truth.verified
    best = truth.rounded()
    A, b = step.loss.as_least_squares()
    # What it would cost if every term of every residual were off by eight rounding errors.
    rounding = np.mean((8 * EPS * (np.abs(b) + np.abs(A) @ np.abs(best.ravel()))) ** 2)

    returned = [(solution.beta, solution.certificate) for solution in found]
    offered = [
        (beta, rg.certify(step, beta)) for beta in _spoiled(step, best, np.random.default_rng(seed))
    ]
    values = [truth.objective(exact(beta.ravel())) for beta, _ in returned + offered]
    optimum = min(truth.objective(truth.x), *values)  # if not verified, at least an upper bound
    for i, ((beta, proof), value) in enumerate(zip(returned + offered, values, strict=True)):
        gap, slack = value - optimum, 1e-45 * truth.at_zero
        apart = norm(exact(beta.ravel()) - truth.x) - 1e-30 * truth.unit if truth.verified else 0
        sound = (
            min(proof.gap, proof.suboptimality * optimum if optimum > 0 else np.inf) >= gap - slack
        )
        seen["unsound"] += not (sound and proof.distance >= apart)
        if i < len(returned):
            seen["wrong returned"] += gap > RETURNED * optimum + rounding
            seen["right rejected"] += not _accepted(step, beta)
        elif gap > ACCEPTED * optimum + rounding:
            seen["wrong offered"] += 1
            seen["wrong accepted"] += _accepted(step, beta)
    return kind, seen


def tally(seeds: range) -> dict[str, Counter[str]]:
    """The counts for each kind and form, and for all. A form takes a sixteenth of the seeds."""
    counts: dict[str, Counter[str]] = {kind: Counter() for kind in (*KINDS, *FORMS, "all")}
    posed = chain(product(seeds, [""]), product(seeds[: len(seeds) // 16], FORMS))
    for kind, seen in starmap(examine, posed):
        counts[kind] += seen
        counts["all"] += seen
    return counts


def report(n_problems: int) -> tuple[Table, bool]:
    counts = tally(range(n_problems))
    rows = [(kind, *(seen[column] for column in COLUMNS)) for kind, seen in counts.items()]
    notes = [
        f"Wrong means above the optimum by {RETURNED:g} of it if returned by a solver, and by "
        f"{ACCEPTED:g} if offered to assert_optimal, beyond rounding."
    ]
    total = counts["all"]
    faults = total["wrong returned"] + total["wrong accepted"] + total["unsound"]
    lapses = ("oracle refused", "prox refused", "right rejected", "unverified")
    passed = not faults and max(total[lapse] for lapse in lapses) < max(0.01 * n_problems, 1)
    return Table("Raw data, against mpmath", ("kind", *COLUMNS), rows, notes), passed
