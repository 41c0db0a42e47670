"""Problems that a program gives no estimate for, and the extreme ones."""

import re
from collections.abc import Sequence

from regem_cvx.checks.calls import Answer
from regem_cvx.checks.em.programs.conventions import finding_for
from regem_cvx.checks.em.programs.explain import explained
from regem_cvx.checks.em.programs.layouts import documented
from regem_cvx.checks.em.programs.ledger import Ledger, names
from regem_cvx.checks.em.programs.reading import Reading
from regem_cvx.checks.em.programs.runs import FINAL, Asker, Run
from regem_cvx.checks.em.programs.sample import Sample
from regem_cvx.checks.em.programs.stopping import UNFINISHED
from regem_cvx.checks.report import Finding
from regem_cvx.checks.troubles import TROUBLES

UNREAD = Answer(None, "wrong-shape", "returned other shapes than on the other problems")
LIMITED = "It works only where the number of {1} is {0}, and otherwise {2}. Is that meant?"
SINGULAR = re.compile(r"singular|definite", re.IGNORECASE)
COLLAPSE = (
    "A component was left with too few rows, which can befall any EM. Start at the scale of the "
    "data, and add a ridge or restart such a component."
)
HAZARDS = {
    "underflow": "The usual cause is that densities, or determinants in many dimensions, leave the "
    "range of a float. Work with log densities, by Cholesky or slogdet, and normalise each row by "
    "logsumexp.",
    "cancellation": "The data have a mean of 1e6, where sums of squares cancel and a fixed start "
    "is far from every row. Subtract the mean before squaring, solve least squares on centred "
    "columns, and take the start from the data.",
    "absolute-constant": "The variances are near 1e-6, where a fixed ridge, floor, tolerance or "
    "start matters. Scale any such constant by the variance of the data.",
    "edge-case": "One row has no observed entry. It takes the mean, and adds the whole covariance.",
}


def enter_troubles(runs: Sequence[Run], reading: Reading | None, ledger: Ledger) -> None:
    """Fail the runs that have no estimate, unless the program is for other sizes."""
    read = reading.pairs if reading else {}
    if reading and ledger.passes and not ledger.faults:  # so its steps are EM's, and so is the fall
        runs = [run for run in runs if not (run in read and run.collapses(reading.layout))]
    failures = {run: run.failure or UNREAD for run in runs if run.failure or run not in read}
    working = [run.sample for run in runs if run not in failures]
    for run, failure in failures.items():
        if run not in read or failure.trouble == "skipped":
            ledger.enter(run.sample, "skipped", failure.detail)
    broken = {run: failure for run, failure in failures.items() if failure.trouble not in FINAL}
    excused = broken if working and _is_limited(working, broken, ledger) else {}
    for code in dict.fromkeys(f.trouble for f in failures.values() if f.trouble != "skipped"):
        hit = [run for run, f in failures.items() if f.trouble == code and run not in excused]
        if not hit:
            continue
        detail = failures[hit[0]].detail.partition(". It can return")[0].rstrip(".")
        message = TROUBLES[code].format(detail)
        if origin := hit[0].first_nan():
            message = f"It {detail}.{origin}"
        if code in ("wrong-shape", "no-answer"):
            message = f"It {detail}. On {hit[0].sample.name}, return {documented(hit[0].sample)}."
        if code == "wrong-shape" and not working:
            ledger.shortfall = f"its answers could not be read. {message.rstrip('.')}"
        else:
            ledger.fail(Finding(code, message, names(hit)))


def _is_limited(working: Sequence[Sample], broken: dict[Run, Answer], ledger: Ledger) -> bool:
    """Whether it is written for one K, or for one or two dimensions, or for two and more."""
    ds, Ks = tuple(sorted({s.dimension for s in working})), tuple(sorted({s.K for s in working}))
    other_K = [run for run in broken if run.sample.K not in Ks]
    other_d = [run for run in broken if run.sample.K in Ks]
    several = max(ds) > 2 and all(run.sample.dimension == 1 for run in other_d)
    if any(run.sample.dimension in ds for run in other_d):
        return False
    if other_K and ledger.declared.components:
        return False
    if other_d and (ledger.declared.dimensions or not (several or max(ds) <= 2)):
        return False
    for run, failure in broken.items():
        ledger.enter(run.sample, "skipped", failure.detail)
    for name, sizes, hit in (("components", Ks, other_K), ("dimensions", ds, other_d)):
        detail = broken[hit[0]].detail.rstrip(".") if hit else ""
        if name == "dimensions" and several:
            ledger.note("one-dimension", f"With a single column, it {detail}.", hit)
        elif hit:
            message = LIMITED.format(" or ".join(map(str, sizes)), name, detail)
            ledger.choose(Finding(name, message, names(hit)), **{name: sizes})
    return True


def enter_extreme(sample: Sample, asker: Asker, reading: Reading | None, ledger: Ledger) -> None:
    """Only the tight tier fails a program here. The others name the hazard and the remedy.

    There is no `reading` unless the ordinary problems went well.
    """
    dimensions = ledger.found.dimensions
    if reading is None:
        return ledger.enter(sample, "skipped", "the ordinary problems come first")
    if dimensions and sample.dimension not in dimensions and max(dimensions) < 50:
        return ledger.enter(sample, "skipped", "it does not work in this dimension")
    run, tier = asker.run(sample), ledger.tier
    theory = reading.theory.without(*reading.theory.of_kind("guard"))
    if run.failure and run.failure.trouble == "skipped":
        return ledger.enter(sample, "skipped", run.failure.detail)

    size, code, cause = None, sample.hazard, HAZARDS[sample.hazard]
    if run.failure:
        origin = run.first_nan()
        what = f"{run.failure.detail.rstrip('.')}.{origin}".rstrip(".")
        if run.failure.trouble == "timeout":
            cause = f"It may only be slow, or it may wait on a NaN. {cause}"
        singular = code == "underflow" and not origin and SINGULAR.search(what)
        if singular or run.collapses(reading.layout):
            code, cause = "edge-case", COLLAPSE
    elif reading.exact and (pairs := run.steps(reading.layout)):
        size = pairs[0].departures(theory).max()
        if pairs[0].matches(theory, tier):
            return ledger.enter(sample, "passed", "", size)
        what = f"departed from a true step by {size:.2g}"
        fuller = Reading(reading.layout, {run: pairs}, explained(pairs, theory, tier), True)
        choices = fuller.theory.of_kind("choice") * (sample.hazard == "absolute-constant")
        for habit in [*choices, *fuller.theory.of_kind("guard")]:
            if habit not in theory.habits and habit.code in ledger.declared.allow:
                return ledger.enter(sample, "passed", habit.code)
            found = finding_for(habit, fuller, []).message
            cause = found if habit.kind == "guard" else f"{found} {cause}"
    else:
        end = run.end(reading.layout, run.times[-1])
        if end and end.matches(theory, tier):
            return ledger.enter(sample, "passed", "at a fixed point", end.departures(theory).max())
        if not (end and run.stopped(reading.layout) and end.gain(theory) > UNFINISHED):
            return ledger.enter(sample, "skipped", "it gave no step that could be judged")
        what = "stopped far from a fixed point"
    ledger.enter(sample, "inconclusive", code, size)
    finding = Finding(code, f"It {what}. {cause}", (sample.name,))
    return ledger.fail(finding) if tier == "tight" else ledger.notes.append(finding)
