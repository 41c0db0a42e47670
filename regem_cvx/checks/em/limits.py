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
    "A component was left with too few rows, which can befall any EM. Start at the scale of the "
    "data, and add a ridge or restart such a component."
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
    broken = {p: f.detail.rstrip(".") for p, f in failures.items() if f and f.trouble not in FINAL}
    ds = tuple(sorted({problem.dimension for problem in working}))
    Ks = tuple(sorted({problem.K for problem in working}))
    other_K = [problem for problem in broken if problem.K not in Ks]
    other_d = [problem for problem in broken if problem.K in Ks]
    if not working or (other_K and declared.components):
        return Limits()
    several = max(ds) > 2 and all(problem.dimension == 1 for problem in other_d)
    if other_d and (declared.dimensions or not (several or max(ds) <= 2)):
        return Limits()
    if any(problem.dimension in ds for problem in other_d):
        return Limits()
    findings = []
    choices = {}
    for name, sizes, hit in (("components", Ks, other_K), ("dimensions", ds, other_d)):
        if hit and name == "dimensions" and several:
            message = f"With a single column, it {broken[hit[0]]}."
            findings.append(Finding("one-dimension", message).on(hit))
        elif hit:
            message = LIMITED.format(name, " or ".join(map(str, sizes)), broken[hit[0]])
            findings.append(Finding(name, message).on(hit))
            choices[name] = sizes
    return Limits(list(broken), findings, choices)
