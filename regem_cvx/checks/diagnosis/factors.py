"""Estimate the λ and the ridge weight ρ that a solver really used, and the rule that they follow.

On each problem the optimality conditions are a regression: pull = λ + ρ·size, over the non-zero
parts of β. Across problems, the estimates follow a rule such as "twice n times lam".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from regem_cvx.checks.diagnosis.evidence import Cause
from regem_cvx.checks.diagnosis.posed import Posed
from regem_cvx.inputs import Array

LIPSCHITZ = "(||A||_2^2 / n)"
FAMILIAR = {
    f"lam * {LIPSCHITZ}": "as if it thresholded at lam and not at lam times the step size",
    "lam * 2": "as if its loss were ||b-A*beta||^2/(4n)",
    "lam / 2": "as if its loss were ||b-A*beta||^2/n",
    "lam * n": "as if lam had been converted for a summed loss that is in fact a mean",
    "lam / n": "as if its loss were ||b-A*beta||^2/2",
    "lam / (2 * n)": "as if its loss were ||b-A*beta||^2",
}


@dataclass(frozen=True, eq=False)
class Factors:
    """For each problem, a factor on lam and a ridge weight; and what to say about them."""

    causes: list[Cause]
    lam: Array
    ridge: Array
    extra: int = 0


@dataclass(frozen=True, eq=False)
class _Rule:
    """constant · term^power, its value on each problem, and the digits of it that are known."""

    constant: float
    term: str
    power: int
    values: Array
    digits: int

    def spelled(self, c: float) -> str:
        return f"{float(f'{c:.{self.digits}g}'):g}"

    def applied_to(self, name: str, inverse: bool = False) -> str:
        """`name` times the rule, or over it, as an expression that a user can type."""
        times, over = self.spelled(self.constant), self.spelled(1 / self.constant)
        divides = self.power < 0 if self.power else len(over) < len(times) and self.constant < 1
        parts = [part for part in (over if divides else times, self.term) if part not in ("1", "")]
        text = " * ".join(parts) or "1"
        if divides == inverse:
            return f"{name} * {text}"
        return f"{name} / ({text})" if len(parts) > 1 else f"{name} / {text}"


def candidates(posed: list[Posed]) -> Iterator[Factors]:
    """lam as stated, lam off by a rule, a ridge term, and both."""
    lam, n = np.array([(p.lam, len(p.b)) for p in posed]).T
    one, zero = np.ones(len(posed)), np.zeros(len(posed))
    yield Factors([], one, zero)
    alone, ridge_alone, together, ridge_together = np.array([_estimates(p) for p in posed]).T
    lam_max = np.array([p.origin.lam_max for p in posed])
    terms = {"n": n, "sqrt(n)": np.sqrt(n), "(1 - 1/n)": 1 - 1 / n}
    terms |= {"p": np.array([p.beta.size for p in posed]), "lam_max": lam_max}
    terms[LIPSCHITZ] = np.array([p.origin.lipschitz for p in posed])
    ridge_terms = {"lam": lam, "n": n, "(lam / n)": lam / n}

    message = (
        "lam has no effect, or too little to measure: the answers are plain least squares. "
        "Check that it reaches the penalty, and is not divided by n on the way."
    )
    yield Factors([Cause("lambda-scale", message)], zero, zero)
    if rule := _fit(alone / lam, terms):
        yield Factors([_scale(rule)], rule.values, zero)
    if ridge := _fit(ridge_alone, ridge_terms):
        yield Factors([_ridge(ridge, "adds")], one, ridge.values)
    if ridge := _fit(ridge_together, ridge_terms):
        yield Factors([_ridge(ridge, "has, in place of the norm,")], zero, ridge.values)
        if rule := _fit(together / lam, terms):
            mixed = ridge.term == "lam" and abs(rule.constant + ridge.constant - 1) < 1e-3
            if mixed and not rule.term:
                causes = [_ridge(ridge, "is an elastic net, which trades part of the norm for")]
            else:
                causes = [_scale(rule), _ridge(ridge, "adds")]
            yield Factors(causes, rule.values, ridge.values, extra=2 - len(causes))


def own_factor(p: Posed) -> float:
    """The factor on lam that suits one answer best; for an answer of 0, the least that does."""
    lam = _estimates(p)[0] if p.size else p.origin.lam_max
    return max(lam, 0.0) / p.lam if p.lam else 1.0


def _estimates(p: Posed) -> tuple[float, float, float, float]:
    """λ if ρ = 0; ρ if λ = lam; and λ and ρ together. The larger parts of β weigh more."""
    sizes, pulls = p.active
    if len(sizes) == 0:
        return (math.nan,) * 4
    weights = sizes / sizes.sum()
    size, pull = weights @ sizes, weights @ pulls
    spread = weights @ (sizes - size) ** 2
    slope = weights @ ((sizes - size) * pulls) / spread if spread > 1e-6 * size**2 else math.nan
    return pull, (pull - p.lam) / size, pull - slope * size, slope


def _fit(estimates: Array, terms: dict[str, Array]) -> _Rule | None:
    """The rule that most estimates follow, the simplest first. Medians pass over the rest."""
    usable = np.isfinite(estimates) & (estimates > 0)
    if usable.sum() < 2:
        return None
    forms = [("", 0), *((term, power) for term in terms for power in (1, -1))]
    bases = np.array([terms.get(term, np.ones(len(usable))) ** float(k) for term, k in forms])
    logs = np.log(estimates[usable] / bases[:, usable])
    centres = np.median(logs, axis=1)
    scatter = np.nan_to_num(np.median(np.abs(logs - centres[:, None]), axis=1), nan=np.inf)
    best = int(np.argmax(scatter <= 2 * scatter.min() + 1e-9))
    if not scatter[best] < 0.2:
        return None
    constant = float(np.exp(centres[best]))
    digits = min(max(math.ceil(-math.log10(scatter[best] + 1e-9)) - 1, 3), 6)
    values = np.nan_to_num(constant * bases[best], posinf=0.0)
    return _Rule(constant, *forms[best], values, digits)


def _scale(rule: _Rule) -> Cause:
    used, fix = rule.applied_to("lam"), rule.applied_to("lam", inverse=True)
    why = f", {FAMILIAR[used]}" if used in FAMILIAR else ""
    return Cause(
        "lambda-scale",
        f"The solver uses {used} in place of lam{why}. Pass it {fix}, so that it minimises "
        "||b-A*beta||^2/(2n) + lam * R(beta).",
    )


def _ridge(rule: _Rule, verb: str) -> Cause:
    weight = rule.spelled(rule.constant) + {1: " * ", 0: "", -1: " / "}[rule.power] + rule.term
    return Cause(
        "ridge",
        f"The solver {verb} a ridge term, rho * ||beta||^2/2 with rho = {weight}. Remove it "
        "(l1_ratio=1 in scikit-learn, alpha=1 in glmnet).",
    )
