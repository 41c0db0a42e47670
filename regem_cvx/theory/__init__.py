"""The paper's theory, runnable. Nothing here is a proof.

`lemma_constants` and `corollary_schedule` restate what the paper proves. `estimate_conditions`
measures the same constants at finitely many points, so it can refute a condition but never
establish one.
"""

from regem_cvx.theory.conditions import ConditionEstimates, estimate_conditions, kappa_star
from regem_cvx.theory.lemmas import LemmaConstants, corollary_schedule, lemma_constants
from regem_cvx.theory.noise import add_response_noise
from regem_cvx.theory.population import Population
from regem_cvx.theory.subspace import Subspace
from regem_cvx.theory.theorem import Hypothesis, TheoremReport, follow_theorem

__all__ = [
    "ConditionEstimates",
    "Hypothesis",
    "LemmaConstants",
    "Population",
    "Subspace",
    "TheoremReport",
    "add_response_noise",
    "corollary_schedule",
    "estimate_conditions",
    "follow_theorem",
    "kappa_star",
    "lemma_constants",
]
