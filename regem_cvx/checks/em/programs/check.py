"""Run a program on each problem, and report."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regem_cvx.checks.base import select
from regem_cvx.checks.child import calling
from regem_cvx.checks.em.programs.battery import battery, own_problems
from regem_cvx.checks.em.programs.examination import examine
from regem_cvx.checks.em.programs.ledger import Ledger
from regem_cvx.checks.em.programs.reading import Reading, read
from regem_cvx.checks.em.programs.report import Declaration, ProgramReport, python
from regem_cvx.checks.em.programs.runs import FINAL, Asker
from regem_cvx.checks.em.programs.sample import Sample
from regem_cvx.checks.em.programs.subject import Program, as_program, from_estimator, is_estimator
from regem_cvx.checks.em.programs.troubles import enter_extreme, enter_troubles
from regem_cvx.checks.findings import merged
from regem_cvx.checks.report import Result
from regem_cvx.inputs import as_count

RERUN = """\
import regem_cvx as rg
report = rg.check_em({arguments})
assert report.passed, report"""
WEAKER = (
    "Only the weaker test could be run, since {}: its last answer must be a fixed point of EM. "
    "That misses slips of under about 0.1%, and says nothing of the way there."
)
IMPATIENT = re.compile(r"^It raised [^`]*(converge|iterations)", re.IGNORECASE)
MODIFIES = "It {}. Each call here gets a copy, but a caller's own would be changed."


@dataclass(frozen=True)
class Plan:
    """A program, what it is declared to do, and the problems for it."""

    program: Program
    model: str
    declared: Declaration
    samples: Sequence[Sample]
    seed: int
    own_data: bool

    @classmethod
    def of(cls, em: Any, model: str, seed: int, data: Any = None, **options: Any) -> "Plan":
        """The options are the fields of a `Declaration`."""
        if is_estimator(em):
            if model != "gaussian-mixture":
                raise ValueError(f"an estimator is checked as a gaussian-mixture, not as {model}")
            program, own = from_estimator(em)
            options = own | {name: value for name, value in options.items() if value is not None}
        else:
            program = as_program(em, model)
        declared, seed = Declaration.of(model, **options), as_count("seed", seed, minimum=0)
        dimensions, components, lam = declared.dimensions, declared.components, program.takes("lam")
        if data is None:
            samples = list(battery(model, seed, dimensions, components, lam))
        else:
            samples = own_problems(model, data, components, lam)
        return cls(program, model, declared, samples, seed, data is not None)


def check_program(
    plan: Plan,
    timeout: float | None,
    tier: str,
    problems: str | Iterable[str] | None,
    callback: Callable[[Result], object] | None,
) -> ProgramReport:
    """See `check_em`. An extreme problem is judged by what the ordinary ones have shown."""
    chosen = select(plan.samples, problems)
    ordinary = [sample for sample in chosen if not sample.hazard]
    ordinary = ordinary or select(plan.samples, "ordinary")
    with calling(plan.program, timeout) as caller, np.errstate(all="ignore"):
        asker = Asker(plan.program, caller, plan.seed, plan.declared.theory)
        ledger, reading = _ordinary(asker, ordinary, plan.declared, tier)
        if not ledger.passes and any(IMPATIENT.search(fault.message) for fault in ledger.faults):
            asker = replace(asker, patient=True)
            ledger, reading = _ordinary(asker, ordinary, plan.declared, tier)
        if _may_want_a_vector(ordinary, ledger):
            other = replace(asker, flat=True)
            again = _ordinary(other, ordinary, plan.declared, tier)
            if _merit(again[0]) > _merit(ledger):
                asker, (ledger, reading) = other, again
        if ledger.found.dimensions != plan.declared.dimensions and not plan.own_data:
            sizes = ledger.found.dimensions, ledger.found.components, plan.program.takes("lam")
            resized = {sample.name: sample for sample in battery(plan.model, plan.seed, *sizes)}
            chosen = [resized.get(s.name, s) if s.hazard else s for s in chosen]
        reading = None if ledger.faults or ledger.shortfall or not ledger.passes else reading
        for sample in chosen:
            if sample.hazard:
                enter_extreme(sample, asker, reading, ledger)
            if callback is not None:
                callback(ledger.results[sample.name])
    hidden = ledger.faults and ordinary[0] not in chosen  # a report must show what failed
    return _report(plan, ledger, [*ordinary, *chosen] if hidden else chosen)


def _ordinary(
    asker: Asker, samples: Sequence[Sample], declared: Declaration, tier: str
) -> tuple[Ledger, Reading | None]:
    ledger, runs = Ledger(tier, declared, declared), [asker.run(sample) for sample in samples]
    stepwise = asker.counts and all(run.repeatable for run in runs)
    reading = read(runs, declared.theory, stepwise, tier)
    if reading is not None:
        ends = [run for run, pairs in reading.pairs.items() if pairs and pairs[0].t is None]
        examine(reading, ledger)
        why = "more iterations change nothing" if stepwise else "it cannot be seeded"
        if not asker.counts:
            why = "it answers only once it has converged" if asker.patient else "it takes no n_iter"
        ledger.note("weaker-test", WEAKER.format(why), ends)
    enter_troubles(runs, reading, ledger)
    ledger.note("modified-input", MODIFIES.format(asker.modifies), runs if asker.modifies else [])
    return ledger, reading


def _may_want_a_vector(samples: Sequence[Sample], ledger: Ledger) -> bool:
    """A program for one dimension may raise an error on a column, or broadcast it to nonsense."""
    narrow = [ledger.results[sample.name] for sample in samples if sample.dimension == 1]
    wide = [ledger.results[sample.name] for sample in samples if sample.dimension > 1]
    if any(r.excess is not None for r in wide) or any(f.code in FINAL for f in ledger.faults):
        return False
    return any(result.status != "passed" for result in narrow)


def _merit(ledger: Ledger) -> tuple[int, ...]:
    staged = [fault for fault in ledger.faults if fault.stage]
    named = sum(fault.code != "unknown" for fault in staged)
    placed = any(fault.stage == "M-step" for fault in staged)
    runs = all(fault.code != "exception" for fault in ledger.faults)
    return ledger.passes, named, placed, len(staged), runs


def _report(plan: Plan, ledger: Ledger, samples: Sequence[Sample]) -> ProgramReport:
    results = tuple(ledger.results[sample.name] for sample in samples)
    tried = [r for r in ledger.results.values() if not r.extreme and r.status != "skipped"]
    unsure = [result for result in tried if result.status == "inconclusive"]
    shortfall = ledger.shortfall
    few = len(unsure) == len(tried) > 0 if plan.own_data else 3 * len(unsure) > len(tried)
    if few and not shortfall and not ledger.faults:
        shortfall = f"{len(unsure)} of {len(tried)} problems show nothing, as {unsure[0].detail}"

    def reproduce(name: str, declared: Declaration) -> str:
        options = {"problems": name, **declared.arguments, "tier": ledger.tier, "seed": plan.seed}
        words = [
            plan.program.name,
            repr(plan.model),
            python(options),
            *["data=data"] * plan.own_data,
        ]
        return RERUN.format(arguments=", ".join(words))

    failed = [s for s, result in zip(samples, results, strict=True) if result.status == "failed"]
    alone = failed and not any(fault.stage == "stopping" for fault in ledger.faults)
    name = min(failed, key=lambda sample: sample.X.size).name if alone else "ordinary"
    report = ProgramReport(
        f"EM program {plan.program.label}, {plan.model}",
        ledger.tier,
        results,
        ledger.faults,
        reproduce(name, ledger.found) if failed else "",
        shortfall=shortfall,
        notes=merged(ledger.notes),
        declaration=ledger.found.arguments,
    )
    if not ledger.choices:
        return report
    codes = ", ".join(dict.fromkeys(choice.code for choice in ledger.choices))
    hit = {name for choice in ledger.choices for name in choice.problems}
    hit = hit.intersection(r.name for r in results) or {r.name for r in results}
    results = tuple(
        replace(r, status="failed", detail=codes) if r.name in hit else r for r in results
    )
    findings = ledger.faults + ledger.choices
    return replace(report, results=results, diagnoses=findings, recheck=report)
