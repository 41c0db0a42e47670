"""Choose among theories, and accept one only on evidence that coincidence cannot supply."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, compress
from typing import TYPE_CHECKING, Any

import numpy as np

from regem_cvx.checks.diagnosis.early import (
    is_mended_by_units,
    is_sound,
    stopped_early,
    with_more_effort,
)
from regem_cvx.checks.diagnosis.evidence import (
    MOST,
    ROUGH,
    SHARP,
    SLOW,
    WITNESSES,
    Cause,
    Fault,
    Miss,
    Seen,
    Theory,
    as_miss,
    sample,
)
from regem_cvx.checks.diagnosis.faults import solver_faults
from regem_cvx.checks.diagnosis.limits import alterations, restrictions
from regem_cvx.checks.diagnosis.replay import is_on_its_way, slips
from regem_cvx.checks.diagnosis.search import any_lam, other_problems
from regem_cvx.checks.diagnosis.symptoms import is_single_precision, symptoms
from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.report import Finding

if TYPE_CHECKING:
    from regem_cvx.checks.solver.lab import Lab

STRAGGLERS = 0.25  # beside a confirmed cause, so few unexplained misses are not a second finding

SINGLE = Cause(
    "single-precision",
    "The answers have only single precision. Compute in float64 (JAX and PyTorch default to "
    "float32); or, if single precision is meant, check at the loose tier.",
)
ZERO = Cause(
    "zero-answer",
    "The answers are all 0. Either the solver never leaves its start, or it uses a far larger lam.",
)
UNKNOWN = Cause(
    "unknown",
    "The cause is unknown: none of the known faults explains these answers. If the method is "
    "iterative, first see whether more iterations change them.",
)
SLIGHT = Cause(
    "imprecise",
    "The cause is unknown, but the misses are small. If the solver has a tolerance, tighten it.",
)


def diagnose(
    attempts: Sequence[Attempt],
    tier: str,
    more: Sequence[Fault] = (),
    lab: "Lab | None" = None,
    threshold: Cause | None = None,
) -> tuple[list[Finding], dict[str, Any]]:
    """The causes of the failures, and the changes of `Objective` that may declare some of them.

    `more` faults act before a solver's own. `lab` puts further problems to the solver, and
    `threshold` is one that it is known to hold.
    """
    measured = [(a, a.answer.beta) for a in attempts if a.answer.beta is not None]
    single = [a for a, beta in measured if is_single_precision(beta)]
    seen: Seen = []
    if tier != "loose" and 2 * len(single) > sum(np.count_nonzero(b) > 1 for _, b in measured):
        seen += [(SINGLE, a.problem) for a in single]
        measured = [(a, beta) for a, beta in measured if not (a.slight or a.problem.extreme)]

    failed = [a for a, _ in measured if a.missed and a.result.status == "failed"]
    binding = [a for a in failed if not a.problem.extreme] or failed
    misses = [m for a, _ in measured if a.missed and (m := as_miss(a, a in binding))]
    hunch: Sequence[Cause] = ()
    with np.errstate(all="ignore"):
        if lab and threshold:
            failures = {a.problem for a in failed}
            bitten = [m for m in misses if m.problem in failures and _is_bitten(m, lab)]
            seen += [(threshold, miss.problem) for miss in bitten]
            misses = [miss for miss in misses if miss not in bitten]
        if lab and any(miss.binding for miss in misses):
            early, misses = with_more_effort(misses, lab)
            seen += early
        faults, misses, hunch = _faults(misses, more, lab)
        if faults and sum(miss.binding for miss in misses) <= STRAGGLERS * len(binding):
            misses = []
        limits, misses = _each(misses, lab)
        early, misses = stopped_early(misses, lab)
    seen = faults + limits + seen + early

    left = [a for a in failed if any(miss.problem is a.problem for miss in misses)]
    # Trouble that has failed an extreme problem, or a regular one, is all that need be said of it.
    troubled = any(a.answer.trouble == "wrong-intercept" and a.problem.regular for a in attempts)
    left = [a for a in left if not (a.problem.extreme and (a.answer.trouble or troubled))]
    if not seen or sum(a in binding for a in left) > STRAGGLERS * len(binding):
        seen += _unexplained(left, attempts)
    findings = merged([Finding(c.code, c.message, (p.name,), c.stage) for c, p in seen])
    causes = [cause for cause, _ in seen]
    if UNKNOWN in causes:  # stopping short can pass for another lam, so that takes an experiment
        causes += [cause for cause in hunch if "loss" not in cause.declares]
    return findings, {name: value for cause in causes for name, value in cause.declares.items()}


def _is_bitten(miss: Miss, lab: "Lab") -> bool:
    return miss.problem.name == "units" or is_mended_by_units(miss, lab)


def _faults(
    misses: list[Miss], more: Sequence[Fault], lab: "Lab | None"
) -> tuple[Seen, list[Miss], Sequence[Cause]]:
    """The faults that many misses confirm, one theory at a time; the misses left; and a hunch."""
    seen: Seen = []
    hunch: Sequence[Cause] = ()
    rest, failures = misses, sum(miss.binding for miss in misses)
    while sum(miss.binding and miss.telling for miss in rest) >= (WITNESSES if seen else 1):
        theory = _best_theory(sample(rest), more)
        left = theory.left(rest)
        binding, telling = np.array([(miss.binding, miss.telling) for miss in rest]).T
        rough, sharp = left <= ROUGH, left <= SHARP
        most = all(rough[some].sum() >= MOST * some.sum() for some in (binding, binding & telling))
        most &= binding.sum() > STRAGGLERS * failures and (rough & telling).sum() >= 2
        witnessed = (sharp & telling & binding).sum() >= WITNESSES
        if lab and not (witnessed or seen or theory.is_exact(sample(rest))):
            confirmed, hunch = _on_gentle_problems(theory if most else None, sample(rest), lab)
            if confirmed:
                return [(cause, m.problem) for cause in hunch for m in misses if m.binding], [], ()
            hunch = hunch or (theory.causes if (rough & telling).sum() >= WITNESSES else ())
            break
        if not (most or witnessed):
            break
        covered = rough if most else sharp
        seen += [(cause, m.problem) for cause in theory.causes for m in compress(rest, covered)]
        rest = list(compress(rest, ~(2 * left <= 1 if most else covered)))
    if sum(miss.binding for miss in rest) <= (1 - MOST) * failures:
        return seen, rest, hunch
    gross = (m for m in misses if m.binding and m.gross and m.telling and m.problem.entries <= SLOW)
    smallest = sorted(gross, key=lambda miss: miss.beta.size)[:WITNESSES]
    for theory in slips(misses[0]) if smallest[1:] else ():
        if (theory.left(smallest) <= SHARP).sum() >= 2:
            return [(theory.causes[0], miss.problem) for miss in misses if miss.binding], [], ()
    # An unknown fault can match a known one on a few problems, so that one is only a hunch.
    return [], misses, [cause for cause, _ in seen] or hunch


def _best_theory(misses: list[Miss], more: Sequence[Fault] = ()) -> Theory:
    faults = [*more, *solver_faults(misses[0])]
    marks = list(symptoms(misses))
    if any(theory.is_exact(misses) for theory in marks):
        faults = []  # no combination of them could be cheaper
    theories = [*other_problems(misses, faults), *marks, any_lam(misses)]
    return min((t for t in theories if t.causes), key=lambda t: t.cost(misses))


def _on_gentle_problems(
    rough: Theory | None, misses: list[Miss], lab: "Lab"
) -> tuple[bool, Sequence[Cause]]:
    """Whether some causes are confirmed where the solver converges; and those, or the likeliest.

    Answers that are unfinished blur a fault, and can fit a theory roughly by accident. On gentle
    problems a fault is sharp, and an accident does not repeat.
    """
    if is_sound(misses[0], lab):
        return False, ()
    best, least, before = None, 1.0, np.empty(0)
    for scale in lab.probes.scales(coarse=True):
        attempts = [lab.ask(problem) for problem in lab.probes.contrasts(scale)]
        if not attempts:
            return rough is not None, rough.causes if rough else ()
        gentle = [m for a in attempts if a.missed and (m := as_miss(a, False)) and m.telling]
        excesses = np.array([miss.excess for miss in gentle])
        if excesses.shape == before.shape and np.allclose(excesses, before, SHARP, 0):
            break  # the size of the columns makes no difference to it
        if len(before := excesses) < WITNESSES:
            continue
        theory = _best_theory(gentle)
        left = float(np.sort(theory.left(gentle))[WITNESSES - 1])
        if left <= SHARP and 2 * np.median(theory.left(misses)) <= 1:
            return True, theory.causes
        if rough and (rough.left(gentle) <= ROUGH).sum() >= WITNESSES:
            return not all(map(is_on_its_way, gentle)), rough.causes
        best, least = (theory, left) if left < least else (best, least)
    return False, best.causes if best else ()


def _each(misses: list[Miss], lab: "Lab | None") -> tuple[Seen, list[Miss]]:
    """The limits that single misses confirm. Only an alteration is told from an excused miss."""
    seen: Seen = []
    for miss in (m for m in misses if m.telling and m.problem.patience is not None):
        # A working-set method that is cut short also solves part of the problem exactly.
        partial = miss.binding and not (miss.warning or miss.problem.extreme)
        theories = chain(alterations(miss), restrictions(miss) if partial else ())
        exact = (theory for theory in theories if theory.left([miss])[0] <= SHARP)
        # A tolerance on the gradient can let a faint miss through in the same way.
        faint = not miss.problem.extreme and miss.stated_residual < SHARP * miss.size
        if not faint and (theory := next(exact, None)):
            seen.append((theory.causes[0], miss.problem))
    explained = {problem for _, problem in seen}
    others = sum(miss.binding and miss.problem not in explained for miss in misses)
    if others > 2 * len(seen):  # among many misses, one or two can fit by chance
        return [], misses
    if lab and all(miss.may_be_resting for miss in misses if miss.problem in explained):
        return [], misses
    return seen, [miss for miss in misses if miss.problem not in explained]


def _unexplained(left: Sequence[Attempt], attempts: Sequence[Attempt]) -> Seen:
    """What can still be said of the failures that no theory covers."""
    gross = [a for a in left if not a.slight]
    near = all((a.result.excess or 0.0) <= ROUGH and not a.problem.edge for a in gross)
    if near and len(gross) <= STRAGGLERS * len(left):  # the hardest problems of a slow solver
        gross = []
    usual = [b for a in attempts if (b := a.answer.beta) is not None and not a.problem.extreme]
    if len(gross) > 1 and usual and not any(beta.any() for beta in usual):
        return [(ZERO, a.problem) for a in left]
    if any(not (a.problem.edge or a.problem.extreme) for a in gross):
        return [(UNKNOWN, a.problem) for a in left]
    seen = [(SLIGHT, a.problem) for a in left if a not in gross]
    if gross:
        kinds = "; ".join(dict.fromkeys(a.problem.about for a in gross))
        message = f"The answer is far from optimal in these cases: {kinds}."
        seen += [(Cause("edge-case", message), a.problem) for a in gross]
    return seen


def merged(findings: Sequence[Finding]) -> list[Finding]:
    """One finding a code, in the words of the first."""
    by_code: dict[str, Finding] = {}
    for finding in findings:
        first = by_code.get(finding.code, finding)
        problems = tuple(dict.fromkeys(first.problems + finding.problems))
        by_code[finding.code] = replace(first, problems=problems)
    return list(by_code.values())
