"""What is worth saying of a program, from the way its answers were read, though it is no bug."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from regem_cvx.checks.em.reading import Reading
from regem_cvx.checks.em.slips import E_STEP, M_STEP, SPREADS
from regem_cvx.checks.em.step import LIMITS, Step, typical
from regem_cvx.checks.findings import Finding

SINGLE = "It answers in single precision, so its steps were held only to that accuracy."
SOME_GUARD = "Its steps are slightly off, as tiny constants against division by zero leave them."


def remarks(reading: Reading) -> Iterator[Finding]:
    layout = reading.layout
    if layout.scale:
        spreads = reading.runs[0].problem.quantities[SPREADS]
        yield Finding("layout", f"The check read its {spreads} as {layout.scale}.")
    if layout.units:
        yield Finding("rescaled", f"It works on {layout.units}, and answers in those units.")
    if reading.firsts and all(step.single for step in reading.firsts) and reading.is_sound:
        yield Finding("single-precision", SINGLE)
    exact = typical(reading.firsts, reading.explanation.theory) < LIMITS["tight"][0]
    for slip, amount in reading.explanation.accepted.items():
        if not reading.terms.is_guard(slip, amount):
            if slip.harmless:
                yield slip.finding(amount)
        elif exact:
            yield replace(slip.finding(amount), code="guard")
        else:
            yield Finding("guard", SOME_GUARD)


def other_covariance(reading: Reading, steps: Sequence[Step]) -> Finding | None:
    """If they are not of the declared kind. Fixed ones can be of any, and identical ones too."""
    kind = reading.layout.covariance
    accepted = reading.explanation.accepted
    fixed = any(slip.code == "not-updated" and "padded" in slip.changes for slip in accepted)
    if fixed or kind == reading.terms.declared.covariance or all(s.identical for s in steps):
        return None
    spreads = steps[0].problem.quantities[SPREADS]
    stage = E_STEP if steps[0].after is None else M_STEP
    finding = Finding("covariance", f"Its {spreads} are {kind}.", (), stage, spreads)
    return finding.on(step.problem for step in steps)
