"""Further questions for a program, where its first answers leave a doubt."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regem_cvx.checks.em.programs.explain import explained
from regem_cvx.checks.em.programs.ledger import Ledger
from regem_cvx.checks.em.programs.reading import Reading, sharpest
from regem_cvx.checks.em.programs.runs import LATE, LONG, Run, start_forms
from regem_cvx.checks.em.programs.sample import SLIGHT, Pair
from regem_cvx.checks.em.programs.stopping import UNFINISHED
from regem_cvx.classic.gaussian_mixture import COVARIANCES

PATIENCE = LATE[-1], LONG // 4, LONG, 5 * LONG  # numbers of iterations
RESTARTS = (
    "Its answer sometimes jumps to a likelier one, as when the best of several starts is kept. "
    "Between the jumps, its iterations are true EM steps."
)
VARIANT = (
    "Its iterations are not single EM steps, but it ends at a fixed point of EM. So it is a "
    "variant, such as a damped or accelerated one, and only that weaker test applies."
)
STAYS = "It stops short of a fixed point, but stays at one when it is started there."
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

    Such steps hide a choice like a ridge, so the ends are searched for one.
    """
    theory = reading.theory
    ends: dict[Run, Pair] = {}
    for run, departing in reading.departing(tier).items():
        if departing[0].t is None:
            continue
        size = max(pair.departures(theory).max() for pair in departing)
        for end in _settling(run, reading):
            theory = explained(every := [*ends.values(), end], reading.theory, tier, ("choice",))
            near = end.departures(theory).max() < size / 10
            if near and all(pair.matches(theory, tier) for pair in every):
                ends[run] = end
                break
        else:
            return {}
    if 2 * sum(end.telling for end in ends.values()) < len(ends):
        return {}
    reading.theory = theory
    return ends


def _settling(run: Run, reading: Reading) -> Iterator[Pair]:
    """Its answers after more and more iterations, until they come no nearer to a fixed point."""
    last = np.full(3, np.inf)
    for n_iter in () if run.failure else PATIENCE:
        if (end := run.end(reading.layout, n_iter)) is None:
            return
        left = end.departures(reading.theory)
        if n_iter > LATE[-1]:
            yield end
        if abs(left - last).max() < min(left.max() / 20, SLIGHT):
            return
        last = left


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


def enter_start(reading: Reading, ledger: Ledger) -> None:
    """How a start is read is the program's own affair, so this is only a note."""
    layout, theory, how = reading.layout, reading.theory, {}
    for run in reading.pairs if reading.exact else ():
        first = run.estimate(1, layout)
        if first is None or not isinstance(run.start, tuple) or not run.steps(layout):
            continue
        starts = (x.read(run.start, run.sample) for x in (layout, replace(layout, scale="")))
        pairs = [Pair(run.sample, start, first, 1) for start in starts if start]
        if pairs and not any(p.usable and p.matches(theory, ledger.tier) for p in pairs):
            idle = all(map(np.allclose, pairs[-1].before, first))
            how[run] = "It does one iteration too few." if idle else "It may ignore or alter it."
    ledger.note("start", START.format(next(iter(how.values()), "")), how)
