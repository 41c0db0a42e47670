"""Estimate the λ and the ridge weight ρ that a solver really used, and the rule that they follow.

On each problem the optimality conditions are a regression: pull = λ + ρ·size, over the non-zero
parts of β. Across problems, the estimates follow a rule such as "twice n times lam".
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count

import numpy as np

from regem_cvx.checks.diagnosis.conventions import IF_MEANT, convention
from regem_cvx.checks.diagnosis.evidence import EXACT, NEAR, SHARP, Cause, Miss
from regem_cvx.inputs import Array
from regem_cvx.objective import LOSSES

Term = Callable[[Miss], float]

ROUGHLY = "roughly "
LIPSCHITZ = "(||A||_2^2 / n)"
TERMS: dict[str, Term] = {
    "": lambda m: 1.0,
    "n": lambda m: len(m.given.b),
    "sqrt(n)": lambda m: math.sqrt(len(m.given.b)),
    "(1 - 1/n)": lambda m: 1 - 1 / len(m.given.b),
    "p": lambda m: m.beta.size,
    "lam_max": lambda m: m.problem.lam_max,
    LIPSCHITZ: lambda m: m.problem.lipschitz,
    "lam": lambda m: m.given.lam,
    "(lam * n)": lambda m: m.given.lam * len(m.given.b),
}
FAMILIAR = {
    f"lam * {LIPSCHITZ}": "as if it thresholded at lam and not at lam times the step size",
    "lam * n": "as if lam had been converted for a summed loss that is in fact a mean",
}
UNUSED = Cause(
    "lambda-scale",
    "lam has no effect, or too little to measure: the answers are plain least squares. Check that "
    "it reaches the penalty, and is not divided by n on the way.",
)


@dataclass(frozen=True, eq=False)
class Factors:
    """For each problem, a factor on lam and a ridge weight; and what to say about them."""

    causes: list[Cause]
    lam: Term
    ridge: Term = lambda _: 0.0
    extra: float = 0


@dataclass(frozen=True, eq=False)
class _Rule:
    """constant · term^power. The constant is `sure` if it is known to a part in a thousand."""

    constant: float
    term: str
    power: int
    sure: bool

    def __call__(self, miss: Miss) -> float:
        return self.constant * TERMS[self.term](miss) ** self.power

    def applied_to(self, name: str, inverse: bool = False) -> str:
        """`name` times the rule, or over it, as an expression that a user can type."""
        times, over = f"{self.constant:.6g}", f"{1 / self.constant:.6g}"
        divides = self.power < 0 if self.term else len(over) <= len(times) and self.constant < 1
        parts = [part for part in (over if divides else times, self.term) if part not in ("1", "")]
        text = " * ".join(parts) or "1"
        if divides == inverse:
            return f"{name} * {text}"
        return f"{name} / ({text})" if len(parts) > 1 else f"{name} / {text}"


def candidates(misses: Sequence[Miss]) -> Iterator[Factors]:
    """lam as stated, for another loss, unused, or off by a rule; and each with a ridge term."""
    assumed = misses[0].given.objective
    lam = np.array([miss.lam for miss in misses])
    size, pull, slope = np.array([_regression(miss) for miss in misses]).T

    def of_loss(loss: str) -> Factors:
        causes = [] if loss == assumed.loss else [convention(assumed, "loss", loss)]
        return Factors(causes, lambda m: m.given.factor / LOSSES[loss][1](m.given._n))

    def fitted(estimates: Array) -> list[Factors]:
        rule = _fit(estimates / lam, misses, list(TERMS))
        return [Factors([_scale(rule)], rule, extra=1)] if rule else []

    known = [*map(of_loss, LOSSES), Factors([UNUSED], lambda _: 0.0)]
    yield from (*known, *fitted(pull))
    if not 2 * np.sum(slope * size > SHARP * pull) > len(misses):
        return  # a ridge term makes larger parts pull harder
    for loss in LOSSES:
        yield from _ridge_instead(pull / size, misses, loss)
    for scale in (*known[:-1], *fitted(pull - slope * size)):
        used = lam * [scale.lam(miss) for miss in misses]
        yield from _ridge((pull - used) / size, misses, scale)


def own_factor(miss: Miss) -> float:
    """The factor on lam that suits one answer best; for an answer of 0, the least that does."""
    lam = _regression(miss)[1] if miss.size else miss.problem.lam_max
    return max(lam, 0.0) / miss.lam if miss.lam else 1.0


def _regression(miss: Miss) -> tuple[float, float, float]:
    """The mean size, the mean pull, and the slope of pull on size. Larger parts weigh more."""
    sizes, pulls = miss.active
    if len(sizes) == 0:
        return (math.nan,) * 3
    weights = sizes / sizes.sum()
    size, pull = weights @ sizes, weights @ pulls
    spread = weights @ (sizes - size) ** 2
    slope = weights @ ((sizes - size) * pulls) / spread if spread > EXACT * size**2 else math.nan
    return size, pull, slope


def _fit(estimates: Array, misses: Sequence[Miss], terms: list[str]) -> _Rule | None:
    """The rule that most estimates follow, the simplest first. Medians pass over the rest."""
    usable = np.isfinite(estimates) & (estimates > 0)
    if usable.sum() < 2:
        return None
    bases = np.log([[TERMS[term](miss) for miss in misses] for term in terms])[:, usable]
    forms = [(term, power) for term in terms for power in (1, -1)]
    logs = np.log(estimates[usable]) - np.stack([bases, -bases], axis=1).reshape(len(forms), -1)
    centres = np.median(logs, axis=1)
    scatter = np.nan_to_num(np.median(np.abs(logs - centres[:, None]), axis=1), nan=np.inf)
    best = int(np.argmax(scatter <= 2 * scatter.min() + EXACT))
    if not scatter[best] < NEAR:
        return None
    doubt = 4 * scatter[best] + EXACT
    return _Rule(simplest(math.exp(centres[best]), doubt), *forms[best], sure=doubt < SHARP)


def simplest(estimate: float, doubt: float) -> float:
    """The simplest number within a relative `doubt` of `estimate`."""
    rounded = (
        float(f"{estimate**power:.{digits}g}") ** power for digits in count(1) for power in (1, -1)
    )
    simple = chain([2.0 ** round(math.log2(estimate))] * (abs(math.log2(estimate)) < 2), rounded)
    return next(c for c in simple if abs(math.log(c / estimate)) <= doubt)


def _scale(rule: _Rule) -> Cause:
    about = "" if rule.sure else ROUGHLY
    varies = rule.term in ("lam", "(lam * n)")
    if varies and rule.power < 0:
        fixed = f"{about}{rule.constant:.6g}{' / n' * (rule.term != 'lam')}"
        message = f"The solver ignores lam, and uses {fixed} for it."
        return Cause("lambda-ignored", f"{message} Look for a default or a global in its place.")
    used, fix = rule.applied_to("lam"), rule.applied_to("lam", inverse=True)
    why = f", {FAMILIAR[used]}" if used in FAMILIAR else ""
    advice = "Trace lam to the penalty" if varies else f"Pass it {fix}, or mend it"
    hedge = "" if rule.sure else " The factor is an estimate; a tighter tolerance would sharpen it."
    message = f"The solver uses {about}{used} in place of lam{why}. {advice}.{hedge}"
    return Cause("lambda-varies" if varies else "lambda-scale", message)


def _ridge(estimates: Array, misses: Sequence[Miss], scale: Factors) -> Iterator[Factors]:
    """`scale` with a ridge term, if the estimates of its weight follow a rule."""
    assumed = misses[0].given.objective

    def unit(miss: Miss) -> float:
        return scale.lam(miss) / miss.given.factor

    if (rule := _fit(estimates / [unit(m) for m in misses], misses, ["", "lam", "n"])) is None:
        return
    message = f"The solver adds a ridge term, {_ridge_term(rule)}. Remove it."
    causes, share, extra = [*scale.causes, Cause("ridge", message)], scale.lam, scale.extra + 1
    name = {("lam", 1): "ridge", ("", 1): "fixed_ridge"}.get((rule.term, rule.power))
    if name and not isinstance(share, _Rule):
        # On a probe where the term outweighs the loss, stopping a little short adds to its weight.
        blurred = all(not m.binding and rule(m) * unit(m) > m.curvature for m in misses)
        weight = simplest(rule.constant, 10 * SHARP) if blurred else rule.constant
        causes[-1] = convention(assumed, name, getattr(assumed, name) + weight)
    elif name == "ridge" and isinstance(share, _Rule) and not share.term:
        whole = share.constant * (1 + rule.constant)
        if abs(whole - 1) < SHARP:  # one constant, not two
            causes, extra = [_elastic_net(share.constant, rule.constant)], 1
    yield Factors(causes, share, lambda m: rule(m) * unit(m), extra)


def _ridge_instead(estimates: Array, misses: Sequence[Miss], loss: str) -> Iterator[Factors]:
    """A ridge term in place of the norm, beside this loss."""
    formula, factor = LOSSES[loss]
    if rule := _fit(estimates * [factor(m.given._n) for m in misses], misses, ["", "lam"]):
        message = (
            f"The solver is ridge regression: it minimises {formula} + {_ridge_term(rule)}. The "
            "penalty must be the norm itself, which takes thresholding and not a linear solve."
        )
        extra = 1 + abs(math.log(rule.constant)) * SHARP  # of equals, the plainest is best
        yield Factors(
            [Cause("ridge", message)], lambda _: 0.0, lambda m: rule(m) / factor(m.given._n), extra
        )


def _ridge_term(rule: _Rule) -> str:
    weight = ("" if rule.sure else ROUGHLY) + rule.applied_to("1").removeprefix("1 * ")
    return f"rho * ||beta||^2/2 with rho = {weight}"


def _elastic_net(share: float, ridge: float) -> Cause:
    return Cause(
        "ridge",
        f"The solver is an elastic net that gives the norm {share:.6g} of lam.{IF_MEANT} "
        f"pass it lam / {share:.6g} and declare ridge={ridge:.6g}.",
    )
