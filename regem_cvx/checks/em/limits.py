"""The sizes that a program is written for, and the data on which right programs give way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from regem_cvx.checks.calls import Answer
from regem_cvx.checks.em.battery import Declaration
from regem_cvx.checks.em.family import Family
from regem_cvx.checks.em.runs import FINAL
from regem_cvx.checks.findings import Finding

LIMITED = "It works only where the number of {} is {}, and otherwise {}. Is that meant?"
COLLAPSE = (
    "From the same start, true EM breaks down too, since a component is left with too few rows. "
    "Take the start from the data, work with log densities, and add a ridge."
)
HAZARDS = {
    "underflow": "The usual cause is that densities, or determinants in many dimensions, leave the "
    "range of a float. Work with log densities, and normalise each row by logsumexp.",
    "cancellation": "The data have a mean of 1e6, where sums of squares cancel and a fixed start "
    "is far from every row. Subtract the mean before squaring, solve least squares on centred "
    "columns, and take the start from the data.",
    "absolute-constant": "The variances are near 1e-6, where a fixed ridge, floor, tolerance or "
    "start matters. Scale any such constant by the variance of the data.",
    "edge-case": "One row has no observed entry. It takes the mean, and adds the whole covariance.",
}


@dataclass(frozen=True)
class Limits:
    """The problems that a program is not meant for, what is said of that, and the remedy."""

    excused: Sequence[Family] = ()
    findings: Sequence[Finding] = ()
    choices: dict[str, Any] = field(default_factory=dict)


def limits(failures: Mapping[Family, Answer | None], declared: Declaration) -> Limits:
    """If it is written for one K, or for one or two dimensions, or for two and more."""
    working = [problem for problem, failure in failures.items() if failure is None]
    broken = _broken(failures)
    Ks = tuple(sorted({problem.K for problem in working}))
    other_K = {p: broken[p] for p in broken if p.K not in Ks}
    other_d = {p: broken[p] for p in broken if p not in other_K}
    if not working or (other_K and declared.components):
        return Limits()
    found = _of_dimensions(working, other_d, declared)
    if found is None:
        return Limits()
    findings, choices = found
    if other_K:
        findings = [_limited("components", Ks, other_K), *findings]
        choices = {"components": Ks, **choices}
    return Limits(list(broken), findings, choices)


def _broken(failures: Mapping[Family, Answer | None]) -> dict[Family, str]:
    """What went wrong, where the size could be why."""
    return {p: f.detail.rstrip(".") for p, f in failures.items() if f and f.trouble not in FINAL}


def _of_dimensions(
    working: Sequence[Family], broken: Mapping[Family, str], declared: Declaration
) -> tuple[list[Finding], dict[str, Any]] | None:
    """What is said of these failures, and the remedy; or None if the dimension is no excuse."""
    ds = tuple(sorted({problem.dimension for problem in working}))
    others = {problem.dimension for problem in broken}
    if not others:
        return [], {}
    if declared.dimensions or others.intersection(ds):
        return None
    if max(ds) <= 2:
        return [_limited("dimensions", ds, broken)], {"dimensions": ds}
    if others != {1}:
        return None
    message = f"With a single column, it {next(iter(broken.values()))}."
    return [Finding("one-dimension", message).on(broken)], {}


def _limited(name: str, sizes: Sequence[int], broken: Mapping[Family, str]) -> Finding:
    message = LIMITED.format(name, " or ".join(map(str, sizes)), next(iter(broken.values())))
    return Finding(name, message).on(broken)
