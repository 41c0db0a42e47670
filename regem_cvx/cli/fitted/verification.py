"""Judge the last M-steps of a fit, as `assert_optimal` would."""

from collections.abc import Sequence

from regem_cvx.checks.solver.certified import Problem
from regem_cvx.checks.tiers import Tier
from regem_cvx.cli.terminal import say
from regem_cvx.inputs import EPS
from regem_cvx.solution import Solution

LIMITS = Tier(excess=1e-9, suboptimality=1e-6)  # a hundredth of the standard tier's
ABOVE = "above the optimum, relative to it"


def verify(solutions: Sequence[Solution]) -> bool:
    """Print the verdict, and return whether every answer is proved to be optimal."""
    heights = [Problem("", "", s.step).height(s.beta, enough=LIMITS) for s in solutions]
    for solution, height in zip(solutions, heights, strict=True):
        which = f"the M-step with lam {solution.step.lam:.3g} and {solution.step.size} unknown(s)"
        if height.misses(LIMITS):
            say(f"FAILED: {which} is {height.measures(height.lower)[1]:.0e} {ABOVE}.")
        elif not height.meets(LIMITS):
            say(f"NOT PROVED: {which} may be {height.measures(height.upper)[1]:.0e} {ABOVE}.")
    if not heights:
        say("Nothing to verify: the fit has no M-step that needs a solver.")
        return True
    if proved := all(height.meets(LIMITS) for height in heights):
        worst = max(EPS, *(height.measures(height.upper)[1] for height in heights))
        say(f"Verified: the last {len(heights)} M-step(s) are at most {worst:.0e} {ABOVE}.")
    return proved
