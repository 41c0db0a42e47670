"""What a program does that is no slip: things to note, and choices to declare."""

from collections.abc import Iterable
from dataclasses import replace

from regem_cvx.checks.em.programs.ledger import Ledger, names
from regem_cvx.checks.em.programs.reading import Reading, sharpest
from regem_cvx.checks.em.programs.runs import Run
from regem_cvx.checks.em.programs.sample import SLIGHT
from regem_cvx.checks.em.programs.theory import M_STEP, SPREADS, Habit
from regem_cvx.checks.report import Finding


def finding_for(habit: Habit, reading: Reading, runs: Iterable[Run]) -> Finding:
    """That the program has this habit."""
    words = _, locations, spreads = next(iter(reading.pairs)).sample.quantities
    amount = reading.theory.habits[habit]
    message = habit.message.format(amount=amount, locations=locations, spreads=spreads)
    quantity = "posterior" if habit.quantity is None else words[habit.quantity]
    return Finding(habit.code, message, names(runs), habit.stage, quantity)


def enter_conventions(reading: Reading, ledger: Ledger) -> None:
    """Choices are entered only for a program with no fault, since a fault can mimic one."""
    theory, pairs, declared = reading.theory, sharpest(reading.pairs), ledger.declared
    runs = [run for run, own in reading.pairs.items() if own]
    if not runs:
        return
    spreads = runs[0].sample.quantities[SPREADS]
    if reading.layout.scale:
        ledger.note("layout", f"The check read its {spreads} as {reading.layout.scale}.", runs)
    ledger.notes += [finding_for(habit, reading, runs) for habit in theory.of_kind("variant")]
    for guard in theory.of_kind("guard"):
        finding = finding_for(guard, reading, runs)
        effect = max(
            abs(p.departures(theory.without(guard)) - p.departures(theory)).max() for p in pairs
        )
        if effect <= SLIGHT and ledger.tier != "tight":
            ledger.notes.append(finding)
        else:
            ledger.fail(replace(finding, code="imprecise"))
    if ledger.faults or not ledger.passes:
        return

    for habit in theory.of_kind("choice"):
        finding, amount = finding_for(habit, reading, runs), theory.habits[habit]
        if habit.code == "ridge" and abs(amount - declared.ridge) > 1e-3 * amount:
            ledger.choose(finding, ridge=amount)
        elif habit.code not in ("ridge", *declared.allow):
            ledger.choose(finding, allow=tuple(dict.fromkeys((*ledger.found.allow, habit.code))))
    if declared.ridge and not any(habit.code == "ridge" for habit in theory.habits):
        ridged = replace(reading, theory=theory.plus(declared.theory.habits))
        if len(ridged.departing(ledger.tier)) > len(reading.departing(ledger.tier)):
            finding = Finding("ridge", "It adds no ridge.", names(runs), M_STEP, spreads)
            ledger.choose(finding, ridge=0.0)
    if theory.covariance != declared.covariance:
        shared = ", so that all components share one" * theory.shared
        message = f"Its {spreads} are {theory.covariance}{shared}."
        finding = Finding("covariance", message, names(runs), M_STEP, spreads)
        ledger.choose(finding, covariance=theory.covariance)
