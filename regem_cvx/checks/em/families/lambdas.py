"""Each regression solves its weighted lasso for some λₖ. Find the rule that gives λₖ from lam."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.em.slips import LOCATIONS, M_STEP
from regem_cvx.checks.em.step import LIMITS
from regem_cvx.checks.findings import Finding
from regem_cvx.checks.naming import Theory
from regem_cvx.inputs import Array, Mask

LASSO = "Component k minimises sum_i r_ik (y_i - b - x_i beta)^2 / (2n) + lam_k |beta|_1"
# The powers to which each term may be raised.
TERMS = {
    "lam": (1, 0, 2, 0.5),
    "n": (0, -1, 1, -0.5),
    "weight_k": (0, 1, 0.5, -1),
    "sigma_k": (0, 1, 2, -1, -2),
}


def scaling(steps: Sequence[Any], theory: Theory, tier: str) -> Finding:
    """Any rule is right, and has the code "lambda-scale", if λₖ is in proportion to lam."""
    finding = Finding(*_scaling(steps, theory, tier), (), M_STEP, "coefficients")
    return finding.on(step.problem for step in steps)


def _scaling(steps: Sequence[Any], theory: Theory, tier: str) -> tuple[str, str]:
    used = np.concatenate([step.worked(theory).lams for step in steps])
    lams = np.concatenate([np.full(step.problem.K, step.problem.lam) for step in steps])
    zero = np.concatenate([~step.after.locations[:, 1:].any(axis=1) for step in steps])
    # How well λₖ is known depends on how well the lassos are solved.
    seen = 100 * max(step.departures(theory)[LOCATIONS] for step in steps)
    accuracy = min(max(seen, LIMITS["standard"][0]), steps[0].limits(tier)[LOCATIONS])
    error = accuracy * np.concatenate([s.after.weights * _sigmas(s.before) for s in steps])
    clear = ~zero & (used > error)
    if zero.all():
        return "zero-answer", "Every slope is 0, even at the smallest lam."
    if not (clear.any() or zero.any()):
        return "lambda-ignored", "lam has no effect: the lines are plain least squares."

    if clear.any():
        log_constant, powers, rule = _best_rule(steps, used, clear)
        slack = 0.01 * rule + error
        if np.mean(np.where(zero, used < rule + slack, abs(used - rule) < slack)) > 0.95:
            code = {0: "lambda-ignored", 1: "lambda-scale"}.get(powers[0], "lambda-varies")
            return code, f"{LASSO}, with lam_k = {_text(log_constant, powers)}."
    ratios = used[clear] / lams[clear]
    least = np.max(used[zero] / lams[zero], initial=0)
    if ratios.size and max(ratios.max(), least) < 30 * ratios.min():
        span = f"{ratios.min():.3g} to {ratios.max():.3g}"
        return "lambda-scale", f"{LASSO}, with lam_k from {span} times lam, by no usual rule."
    return "lambda-varies", f"{LASSO}, but lam_k is not in proportion to lam."


def _sigmas(estimate: Any) -> Array:
    return np.sqrt(estimate.spreads.ravel())


def _best_rule(steps: Sequence[Any], used: Array, clear: Mask) -> tuple[float, Array, Array]:
    """The log of its constant, the power of each term, and the λₖ that it gives."""
    powers = np.array(list(product(*TERMS.values())))
    rules = []
    for weights, sigmas in product(("after", "before"), repeat=2):
        terms = [
            (s.problem.lam, s.problem.n, getattr(s, weights).weights, _sigmas(getattr(s, sigmas)))
            for s in steps
        ]
        logs = np.log(np.concatenate([np.broadcast_arrays(*each) for each in terms], axis=1))
        ratios = np.log(used[clear]) - powers @ logs[:, clear]
        constants = np.median(ratios, axis=1)
        # Of rules that fit alike, as they do when n never changes, take the constant nearest 1.
        costs = abs(ratios - constants[:, None]).mean(axis=1) + 1e-3 * abs(constants)
        j = costs.argmin()
        rules.append((costs[j], constants[j], powers[j], np.exp(constants[j] + powers[j] @ logs)))
    return min(rules, key=lambda rule: rule[0])[1:]


def _text(log_constant: float, powers: Array) -> str:
    def term(name: str, power: float) -> str:
        return {1: name, 0.5: f"sqrt({name})"}.get(power, f"{name}^{power:g}")

    terms = list(zip(TERMS, powers, strict=True))
    above = [f"{np.exp(log_constant):.3g}", *(term(name, p) for name, p in terms if p > 0)]
    below = [term(name, -p) for name, p in terms if p < 0]
    return " / ".join([" * ".join(above).removeprefix("1 * "), *below])
