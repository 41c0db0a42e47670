"""Further questions for a program, where its first answers leave a doubt."""

from dataclasses import replace

import numpy as np

from regem_cvx.checks.em.programs.explain import explained
from regem_cvx.checks.em.programs.ledger import Ledger, names
from regem_cvx.checks.em.programs.reading import Reading, sharpest
from regem_cvx.checks.em.programs.runs import EARLY, LATE, LONG, Run, start_forms
from regem_cvx.checks.em.programs.sample import SLIGHT, Pair
from regem_cvx.checks.report import Finding
from regem_cvx.classic.gaussian_mixture import COVARIANCES

# Gains in log-likelihood, for each row. scikit-learn's default stops at 1e-3.
MATERIAL, UNFINISHED = 1e-4, 5e-3
RESTARTS = (
    "Its answer sometimes jumps to a likelier one, as when the best of several starts is kept. "
    "Between the jumps, its iterations are true EM steps."
)
VARIANT = (
    "Its iterations are not single EM steps, but it ends at a fixed point of EM. So it is a "
    "variant, such as a damped or accelerated one, and only that weaker test applies."
)
STAYS = "It stops short of a fixed point, but stays at one when it is started there."
UNEVEN = (
    "It stops where one more step would add {:.1g} a row to the log-likelihood, yet on {} it goes "
    "on to {:.1g}. So its stopping rule does not watch the log-likelihood: check the number that "
    "it compares."
)
AT_ONCE = 3  # iterations, by which a rule has made its first comparisons
HASTY = (
    "On every problem it stops at once, where one more step would add up to {:.1g} a row to the "
    "log-likelihood. So the number that its stopping rule compares never changes, as when the "
    "posterior is summed after it is normalised, or the comparison is the wrong way round."
)
STOPS = (
    "It stops by itself, where one more step would add up to {:.1g} a row to the log-likelihood."
)
START = "Its first iteration is not one EM step from `start`. {} The later ones are right."


def clear(reading: Reading, ledger: Ledger) -> None:
    """Pass the runs whose departures turn out to be harmless, and keep the pairs that show it."""
    for code, message, test in (
        ("restarts", RESTARTS, _after_jumps),
        ("same-fixed-points", VARIANT, _at_the_end),
        ("given-fixed-point", STAYS, _from_a_fixed_point),
    ):
        cleared = test(reading, ledger.tier)
        for run, pair in cleared.items():
            reading.pairs[run] = [pair]
            status = "passed" if pair.telling else "inconclusive"
            ledger.enter(run.sample, status, code, pair.departures(reading.theory).max())
        ledger.note(code, message, cleared)
        reading.exact = reading.exact and not cleared


def _after_jumps(reading: Reading, tier: str) -> dict[Run, Pair]:
    """A true step after the last departure, where every departure raised the likelihood."""
    theory, every, cleared = reading.theory, sharpest(reading.pairs), {}
    if 5 * sum(pair.matches(theory, tier) for pair in every) < len(every):
        return {}
    for run, departing in reading.departing(tier).items():
        jumps = (pair.ascends and pair.departures(theory).max() > SLIGHT for pair in departing)
        if (last := departing[-1].t) and all(jumps):
            later = (run.steps(reading.layout, (t, t + 1)) for t in range(last, last + 8))
            steps = (pair for found in later for pair in found)
            if pair := next((p for p in steps if p.matches(theory, tier) and p.telling), None):
                cleared[run] = pair
    return cleared


def _at_the_end(reading: Reading, tier: str) -> dict[Run, Pair]:
    """Ends that are far nearer to a fixed point than the steps were to true ones.

    Such steps hide a choice like a ridge, so the first end is searched for one.
    """
    theory = reading.theory
    ends: dict[Run, Pair] = {}
    for run, departing in reading.departing(tier).items():
        if departing[0].t is None:
            continue
        size = max(pair.departures(theory).max() for pair in departing)
        end = None if run.failure else run.end(reading.layout)
        if end and not ends:
            theory = explained([end], theory, tier, kinds=("choice",))
        if end and not end.matches(theory, tier) and end.departures(theory).max() < size / 10:
            end = run.end(reading.layout, 5 * LONG)  # it may only be slow
        if not (end and end.matches(theory, tier) and end.departures(theory).max() < size / 10):
            return {}
        ends[run] = end
    if 2 * sum(end.telling for end in ends.values()) < len(ends):
        return {}
    reading.theory = theory
    return ends


def _from_a_fixed_point(reading: Reading, tier: str) -> dict[Run, Pair]:
    """However early a right program stops, it does not leave a fixed point."""
    theory, cleared = reading.theory, {}
    for run, (end, *_) in reading.departing(tier).items():
        sample, asker = run.sample, run.asker
        plain = theory.covariance in COVARIANCES and not sample.lam
        if end.t or run.start is None or not plain or not 0 < end.gain(theory) < UNFINISHED:
            continue
        if (start := sample.advanced(end.after, LONG, theory)) is None:
            continue
        form = list(start_forms(sample, start, theory, asker.flat))[asker.start_form]
        again = Run(asker, sample, form).end(reading.layout)
        if again and again.matches(theory, tier):
            cleared[run] = again
    return cleared


def enter_stopping(reading: Reading, ledger: Ledger) -> None:
    """A rule that watches the log-likelihood leaves about the same gain on every problem."""
    layout, runs = reading.layout, [run for run, pairs in reading.pairs.items() if pairs]
    if not (reading.exact and any(pair.t for pair in sharpest(reading.pairs))):
        return

    def gains(runs: list[Run], n_iter: int) -> dict[Run, float]:
        ends = {run: run.end(layout, n_iter) for run in runs if not run.sample.lam}
        return {run: end.gain(reading.theory) for run, end in ends.items() if end and end.telling}

    stopped = [run for run in runs if run.stopped(layout)]
    if max(gains(stopped, LATE[-1]).values(), default=0) < MATERIAL / 100:
        return
    left = gains(runs, LONG)
    worst, best = max(left, key=left.__getitem__), min(left, key=left.__getitem__)
    early = names(run for run in left if left[run] > MATERIAL)
    # A cap on the iterations would leave uneven gains too, but would stop both runs at once.
    sooner = (worst.is_over(t, layout) and not best.is_over(t, layout) for t in (EARLY[-1], *LATE))
    if left[worst] > UNFINISHED and all(run.is_over(AT_ONCE, layout) for run in runs):
        message = HASTY.format(left[worst])
        ledger.fail(Finding("stopping-rule", message, early, "stopping", "log-likelihood"))
    elif early and left[worst] > 1e4 * left[best] and any(sooner):
        message = UNEVEN.format(left[worst], best.sample.name, max(left[best], 1e-16))
        ledger.fail(Finding("stopping-rule", message, early, "stopping", "log-likelihood"))
    elif left[worst] > UNFINISHED:
        advice = "Tighten its tolerance, and check the number that it compares."
        ledger.fail(
            Finding("not-converged", f"{STOPS.format(left[worst])} {advice}", early, "stopping")
        )
    else:
        ledger.note("stops", STOPS.format(left[worst]), left)


def enter_start(reading: Reading, ledger: Ledger) -> None:
    """How a start is read is the program's own affair, so this is only a note."""
    layout, theory, how = reading.layout, reading.theory, {}
    for run in reading.pairs if reading.exact else ():
        first = run.estimate(1, layout)
        if first is None or not isinstance(run.start, tuple):
            continue
        starts = (x.read(run.start, run.sample) for x in (layout, replace(layout, scale="")))
        pairs = [Pair(run.sample, start, first, 1) for start in starts if start]
        if pairs and not any(p.usable and p.matches(theory, ledger.tier) for p in pairs):
            idle = all(map(np.allclose, pairs[-1].before, first))
            how[run] = "It does one iteration too few." if idle else "It may ignore or alter it."
    ledger.note("start", START.format(next(iter(how.values()), "")), how)
