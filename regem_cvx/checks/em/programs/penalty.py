"""Each component solves its weighted lasso for some λₖ. Find the rule that gives λₖ from lam."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from regem_cvx.checks.em.programs.ledger import Ledger
from regem_cvx.checks.em.programs.sample import LIMITS, Pair
from regem_cvx.checks.em.programs.theory import LOCATIONS, M_STEP, Theory
from regem_cvx.checks.report import Finding
from regem_cvx.inputs import Array, Mask

LASSO = "Component k minimises sum_i r_ik (y_i - b - x_i beta)^2 / (2n) + lam_k |beta|_1"
# The powers to which each term may be raised.
TERMS = {
    "lam": (1, 0, 2, 0.5),
    "n": (0, -1, 1, -0.5),
    "weight_k": (0, 1, 0.5, -1),
    "sigma_k": (0, 1, 2, -1, -2),
}


def enter_scaling(pairs: Sequence[Pair], theory: Theory, ledger: Ledger) -> None:
    """Any rule is right, so long as λₖ is in proportion to lam."""
    if pairs := [pair for pair in pairs if pair.sample.lam]:
        code, message = _scaling(pairs, theory, ledger.tier)
        problems = tuple(dict.fromkeys(pair.sample.name for pair in pairs))
        enter = ledger.notes.append if code == "lambda-scale" else ledger.fail
        enter(Finding(code, message, problems, M_STEP, "coefficients"))


def _scaling(pairs: Sequence[Pair], theory: Theory, tier: str) -> tuple[str, str]:
    used = np.concatenate([pair.scene(theory).lams for pair in pairs])
    lams = np.concatenate([np.full(pair.sample.K, pair.sample.lam) for pair in pairs])
    zero = np.concatenate([~pair.after.locations[:, 1:].any(axis=1) for pair in pairs])
    # How well λₖ is known depends on how well the lassos are solved.
    seen = 100 * max(pair.departures(theory)[LOCATIONS] for pair in pairs)
    accuracy = min(max(seen, LIMITS["standard"][0]), pairs[0].limits(tier)[LOCATIONS])
    doubt = accuracy * np.concatenate([p.after.weights * _sigmas(p.before) for p in pairs])
    clear = ~zero & (used > doubt)
    if zero.all():
        return "zero-answer", "Every slope is 0, even at the smallest lam."
    if not (clear.any() or zero.any()):
        return "lambda-ignored", "lam has no effect: the lines are plain least squares."

    for text, rule in _rules(pairs, used, clear):
        slack = 0.01 * rule + doubt
        if np.mean(np.where(zero, used < rule + slack, abs(used - rule) < slack)) > 0.95:
            if "lam" not in text:
                return "lambda-ignored", f"{LASSO} with lam_k = {text}, whatever lam is."
            code = "lambda-varies" if "lam^" in text or "(lam)" in text else "lambda-scale"
            return code, f"{LASSO}, with lam_k = {text}."
    ratios = used[clear] / lams[clear]
    least = np.max(used[zero] / lams[zero], initial=0)
    if ratios.size and max(ratios.max(), least) < 30 * ratios.min():
        span = f"{ratios.min():.3g} to {ratios.max():.3g}"
        return "lambda-scale", f"{LASSO}, with lam_k from {span} times lam, by no usual rule."
    return "lambda-varies", f"{LASSO}, but lam_k is not in proportion to lam."


def _sigmas(estimate: Sequence[Array]) -> Array:
    return np.sqrt(estimate[2].ravel())


def _rules(pairs: Sequence[Pair], used: Array, clear: Mask) -> list[tuple[str, Array]]:
    """The rule that fits best, as text and as values; or none, with nothing to fit."""
    rules = []
    for weights, sigmas in product(("after", "before"), repeat=2) if clear.any() else ():
        rows = [
            np.broadcast_arrays(
                p.sample.lam or 0,
                p.sample.n,
                getattr(p, weights).weights,
                _sigmas(getattr(p, sigmas)),
            )
            for p in pairs
        ]
        logs = np.log(np.concatenate(rows, axis=1))
        powers = np.array(list(product(*TERMS.values())))
        ratios = np.log(used[clear]) - powers @ logs[:, clear]
        constants = np.median(ratios, axis=1)
        # Of rules that fit alike, as they do when n never changes, take the constant nearest 1.
        costs = abs(ratios - constants[:, None]).mean(axis=1) + 1e-3 * abs(constants)
        j = costs.argmin()
        rules.append(
            (costs[j], _text(constants[j], powers[j]), np.exp(constants[j] + powers[j] @ logs))
        )
    return [rule[1:] for rule in sorted(rules, key=lambda rule: rule[0])[:1]]


def _text(log_constant: float, powers: Array) -> str:
    def term(name: str, power: float) -> str:
        return {1: name, 0.5: f"sqrt({name})"}.get(power, f"{name}^{power:g}")

    terms = list(zip(TERMS, powers, strict=True))
    above = [f"{np.exp(log_constant):.3g}", *(term(name, p) for name, p in terms if p > 0)]
    below = [term(name, -p) for name, p in terms if p < 0]
    return " / ".join([" * ".join(above).removeprefix("1 * "), *below])
