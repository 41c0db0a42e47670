"""Judge a program's steps on the ordinary problems, and say what departs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from regem_cvx.checks.em.programs import doubts
from regem_cvx.checks.em.programs.conventions import enter_conventions, finding_for
from regem_cvx.checks.em.programs.explain import blamed
from regem_cvx.checks.em.programs.ledger import Ledger, names
from regem_cvx.checks.em.programs.likelihood import misreported
from regem_cvx.checks.em.programs.penalty import enter_scaling
from regem_cvx.checks.em.programs.reading import Reading, sharpest
from regem_cvx.checks.em.programs.runs import Run
from regem_cvx.checks.em.programs.sample import SLIGHT, VAGUE, Pair
from regem_cvx.checks.em.programs.stopping import enter_stopping
from regem_cvx.checks.em.programs.theory import E_STEP, LOCATIONS, M_STEP, Theory
from regem_cvx.checks.report import Finding

UNEXPLAINED = {
    E_STEP: "The E-step is wrong, by no slip that we know: it moves the {0} by about {1:.2g}. "
    "Compare it with the classic model's posterior(parameters).",
    M_STEP: "The E-step is right, but the update of the {0} is off by about {1:.2g}, by no slip "
    "that we know. Compare it with the classic model's step(parameters).",
    None: "The {0} depart from a true step by about {1:.2g}, for no cause that we know.",
    "imprecise": "The {0} depart from a true step by only about {1:.2g}. Look for single "
    "precision, rounding, a loose inner tolerance, or a small constant added to a denominator.",
    "lasso": "The {0} solve their weighted lasso for no lam at all: they are off by about {1:.2g}. "
    "Try that solver alone with check_solver.",
    "no-zeros": "The penalty never makes a slope exactly 0, and the {0} miss their weighted lasso "
    "by about {1:.2g}. A ridge or a subgradient step does that; soft-threshold instead.",
}
UNSETTLED = (
    "its answers are up to {:.2g} from a fixed point of EM. It may be wrong, or it may stop early: "
    "the weaker test cannot tell. Tighten its tolerance, or let the check set n_iter and a seed"
)


def examine(reading: Reading, ledger: Ledger) -> None:
    """Enter a result for each run that has pairs, and the findings."""
    theory, tier = reading.theory, ledger.tier
    intended = theory.without(*theory.of_kind("slip"))
    for run, pairs in reading.pairs.items():
        _enter_result(run, pairs, intended, ledger)
    for habit in theory.of_kind("slip"):
        seen = (
            run
            for run, pairs in reading.pairs.items()
            if any(_matters(pair, theory, theory.without(habit), tier) for pair in pairs)
        )
        ledger.fail(finding_for(habit, reading, seen))
    if not ledger.faults:
        doubts.clear(reading, ledger)
    if not any(fault.stage == E_STEP for fault in ledger.faults):  # which would hide the rest
        _enter_unexplained(reading, ledger)
    enter_conventions(reading, ledger)
    if ledger.faults:
        return

    right = [pair for own in reading.pairs.values() for pair in own if pair.matches(theory, tier)]
    enter_scaling(right, theory, ledger)
    other_aim = any(h.code != "ridge" or "used" in h.changes for h in theory.of_kind("choice"))
    if not other_aim and (finding := misreported(right, theory)):
        ledger.fail(finding)
    enter_stopping(reading, ledger)
    doubts.enter_start(reading, ledger)


def _enter_result(run: Run, pairs: Sequence[Pair], theory: Theory, ledger: Ledger) -> None:
    departing = [pair for pair in pairs if not pair.matches(theory, ledger.tier)]
    size = max((pair.departures(theory).max() for pair in departing[:1] or pairs), default=None)
    if not pairs:
        status, detail = "inconclusive", "no step can follow from its answers"
    elif departing and departing[0].t:
        status, detail = "failed", "not an EM step"
    elif departing:
        status, detail = "inconclusive", "not at a fixed point"
    elif not any(pair.telling for pair in pairs):
        status, detail = "inconclusive", "the E-step had nothing to do"
    else:
        status, detail = "passed", "" if pairs[0].t else "at a fixed point"
    ledger.enter(run.sample, status, detail, size, departing[0].t if departing else None)


def _matters(pair: Pair, theory: Theory, without: Theory, tier: str) -> bool:
    return bool((pair.departures(without) > 2 * pair.departures(theory) + pair.limits(tier)).any())


def _enter_unexplained(reading: Reading, ledger: Ledger) -> None:
    theory, departing = reading.theory, reading.departing(ledger.tier)
    if not (pairs := sharpest(departing)):
        return
    (stage, which), sample = blamed(pairs, theory, ledger.tier), pairs[0].sample
    sizes = [pair.departures(theory).max() for pair in pairs]
    if pairs[0].t is None and not (stage == M_STEP and np.median(sizes) > VAGUE):
        if max(sizes) > 10 * SLIGHT or 2 * len(departing) > ledger.passes:
            ledger.shortfall = UNSETTLED.format(max(sizes))
        return

    code = "unknown"
    if max(sizes) <= SLIGHT:
        code = "imprecise"
    elif sample.lam and stage == M_STEP and LOCATIONS in which:
        zeros = any(not pair.after.locations.all() for pair in sharpest(reading.pairs))
        code = "lasso" if zeros else "no-zeros"
    *others, last = (sample.quantities[quantity] for quantity in which)
    quantities = f"{', '.join(others)} and {last}" if others else last
    message = UNEXPLAINED[stage if code == "unknown" else code].format(quantities, np.median(sizes))
    problems = names(run for run, own in departing.items() if own[0] in pairs)
    finding = Finding(code, message, problems, stage, quantities)
    ledger.fail(replace(finding, quantity="posterior") if stage == E_STEP else finding)
