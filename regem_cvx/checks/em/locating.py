"""What can be said of steps that no slip reproduces: which parts are off, and by how much."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from regem_cvx.checks.em.layouts import documented
from regem_cvx.checks.em.slips import E_STEP, M_STEP, POSTERIOR
from regem_cvx.checks.em.step import COARSER, SLIGHT, VAGUE, Step
from regem_cvx.checks.findings import Facts, Finding
from regem_cvx.checks.naming import SHARP, Theory

UNKNOWN = "It is off in the {} by about {:.2g}, and no common mistake gives these answers. {}"
IMPRECISE = (
    "It is off in the {} by only about {:.2g}. Look for single precision, rounding, a loose inner "
    "tolerance, or a small constant added to a denominator."
)
SINGLE = "It answers in single precision, and is off by about {:.2g}, which rounding may explain."
IDENTICAL = (
    "It is off in the {} by about {:.2g}. Its components are identical, which hides the cause. If "
    "they start so, start them apart."
)
HANDED = "It was given the result of a true E-step, so the fault is in the M-step itself."
EXPECTED = {"r": "posterior", "completed": "completed rows", "C": "covariance of the gaps"}


def unexplained(steps: Sequence[Step], theory: Theory, tier: str) -> list[Finding]:
    """One finding for each stage that is shown to be off; none if the steps cannot tell."""
    steps = [step for step in steps if not step.matches(theory, tier)]
    if not steps:
        return []
    shares = np.mean([_standing_out(step, theory, tier) for step in steps], axis=0)
    parts = np.flatnonzero(shares >= min(0.5, shares.max())).tolist()
    size = float(np.median([step.size(theory) for step in steps]))
    if steps[0].t and all(_is_single(step, theory) for step in steps):
        return [Finding("single-precision", SINGLE.format(size))]
    if steps[0].t and size <= SLIGHT:
        return [Finding("imprecise", IMPRECISE.format(_words(steps[0], parts), size))]
    findings = []
    for stage, reason, which in _stages(steps, theory, parts, size):
        size = float(np.median([step.departures(theory)[which].max() for step in steps]))
        words = _words(steps[0], which)
        if all(step.identical for step in steps):
            return [Finding("unknown", IDENTICAL.format(words, size))]
        quantity = {E_STEP: "posterior", M_STEP: words}.get(stage or "")
        finding = Finding(
            "unknown", UNKNOWN.format(words, size, reason).strip(), (), stage, quantity
        )
        findings.append(steps[0].problem.located(steps, theory, finding))
    return findings


def _stages(
    steps: Sequence[Step], theory: Theory, parts: list[int], size: float
) -> list[tuple[str | None, str, list[int]]]:
    """Each that is to blame, why, and the parts that show it."""
    if steps[0].apart:
        updates = [part for part in parts if part != POSTERIOR]
        blames = [(E_STEP, "", sorted({POSTERIOR} & set(parts))), (M_STEP, HANDED, updates)]
        return [blame for blame in blames if blame[2]]
    stage, reason = blamed(steps, theory)
    if steps[0].t is None and not (stage == M_STEP and size > VAGUE):
        return []
    return [(stage, reason, parts)]


def blamed(steps: Sequence[Step], theory: Theory) -> tuple[str | None, str]:
    """The stage that most of these departing steps point to, and why."""
    if steps[0].apart:
        return steps[0].problem.confirming, ""
    votes = Counter(s.problem.blame(s, theory) for s in steps if np.isfinite(s.size(theory)))
    telling = [blame for blame in votes if blame[1]]
    return max(telling, key=lambda blame: (votes[blame], blame[0] == M_STEP), default=(None, ""))


def facts(step: Step, theory: Theory, tier: str) -> Facts:
    """The parts that are off, the worst entry beside the true one, and the log-likelihoods."""
    off = np.flatnonzero(step.off(theory, tier)).tolist()
    found: dict[str, float | str] = {"off in the": _words(step, off)}
    if not np.isfinite(step.size(theory)):
        return found
    w = step.worked(theory, own_locations=False)
    worst = int(step.departures(theory).argmax())
    if worst == POSTERIOR:
        units = step.problem.expected_units
        name = max(
            step.expected, key=lambda k: abs((step.expected[k] - w.expected[k]) / units[k]).max()
        )
        label, own, true = EXPECTED[name], step.expected[name], w.expected[name]
    else:
        label = step.problem.quantities[worst]
        own, true = (getattr(documented(step.problem, x), label) for x in (w.after, w.result))
    index = np.unravel_index(abs(own - true).argmax(), own.shape)
    found[f"{label}[{', '.join(map(str, index))}]"] = float(own[index])
    found["in a true step"] = float(true[index])
    if step.after is not None:
        names = "log-likelihood", "before the step", "after a true step"
        values = map(step.problem.log_likelihood, (w.after, w.before, w.result))
        found |= {k: v for k, v in zip(names, values, strict=True) if np.isfinite(v)}
    return found


def _standing_out(step: Step, theory: Theory, tier: str) -> np.ndarray:
    sizes = step.departures(theory)
    return step.off(theory, tier) & (sizes >= SHARP * min(sizes.max(), 0.1))


def _is_single(step: Step, theory: Theory) -> bool:
    return step.single and step.size(theory) < min(COARSER * step.noise, VAGUE)


def _words(step: Step, parts: Sequence[int]) -> str:
    expected = " or ".join(EXPECTED[name] for name in step.expected)
    *others, last = ([*step.problem.quantities, expected][part] for part in parts)
    return f"{', '.join(others)} and {last}" if others else last
