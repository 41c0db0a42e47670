"""Judge a program's stopping rule, by the log-likelihood that it leaves unclaimed."""

from bisect import bisect_left
from collections.abc import Sequence

from regem_cvx.checks.em.programs.ledger import Ledger, names
from regem_cvx.checks.em.programs.reading import Reading, sharpest
from regem_cvx.checks.em.programs.runs import LATE, LONG, Run
from regem_cvx.checks.report import Finding

# Gains in log-likelihood, for each row. scikit-learn's default stops at 1e-3.
MATERIAL, UNFINISHED = 1e-5, 5e-3
UNEVEN = 1e5  # on our problems, the gains that a sound rule leaves differ by up to about 1e3
LAG = 3  # the iterations that a rule may take to notice a small gain
STOPS = "It stops where one more step would add up to {:.1g} a row to the log-likelihood."
ERRATIC = (
    "Yet on {} it goes on at {:.1g}. So its stopping rule does not watch the log-likelihood: check "
    "the number that it compares."
)
HASTY = (
    "It stops at once on every problem. So the number that its stopping rule compares never "
    "changes, as when the posterior is summed after it is normalised, or the comparison is the "
    "wrong way round."
)
LOOSE = "Tighten its tolerance, and check the number that it compares."


def enter_stopping(reading: Reading, ledger: Ledger) -> None:
    """A rule that watches the log-likelihood leaves about the same gain on every problem."""
    runs = [run for run, pairs in reading.pairs.items() if pairs and not run.sample.lam]
    if not (reading.exact and any(pair.t for pair in sharpest(reading.pairs))):
        return
    stopped = [run for run in runs if run.stopped(reading.layout)]
    if max(_gains(stopped, LATE[-1], reading).values(), default=0) < MATERIAL / 10:
        return
    if not (left := _gains(runs, LONG, reading)):
        return
    most, early = max(left.values()), names(run for run in left if left[run] > MATERIAL)
    stops, cause = STOPS.format(most), _erratic(left, reading)
    if most > UNFINISHED and all(run.is_over(LAG, reading.layout) for run in runs):
        cause = HASTY
    if cause:
        ledger.fail(
            Finding("stopping-rule", f"{stops} {cause}", early, "stopping", "log-likelihood")
        )
    elif most > UNFINISHED:
        ledger.fail(Finding("not-converged", f"{stops} {LOOSE}", early, "stopping"))
    else:
        ledger.note("stops", stops, left)


def _gains(runs: Sequence[Run], n_iter: int, reading: Reading) -> dict[Run, float]:
    ends = {run: run.end(reading.layout, n_iter) for run in runs}
    return {run: end.gain(reading.theory) for run, end in ends.items() if end and end.telling}


def _erratic(left: dict[Run, float], reading: Reading) -> str:
    """The evidence, if it goes on at a gain far below one at which it stops."""
    layout, worst, best = (
        reading.layout,
        max(left, key=left.__getitem__),
        min(left, key=left.__getitem__),
    )
    if left[worst] < max(MATERIAL, UNEVEN * left[best]):
        return ""

    def last(run: Run) -> int:
        return bisect_left(range(LONG), True, lo=1, key=lambda t: run.is_over(t, layout))

    stop = last(worst)
    if stop == LONG or all(run.is_over(stop, layout) for run in left):  # a cap on the iterations
        return ""
    going = _gains([best], max(last(best) - LAG, 1), reading).get(best, 1.0)
    uneven = left[worst] > UNEVEN * going
    return ERRATIC.format(best.sample.name, max(going, 1e-16)) if uneven else ""
