"""One family for each penalty. A new one is a file here, and a line in `FAMILIES`."""

from regem_cvx.checks.solver.families.base import Family
from regem_cvx.checks.solver.families.completion import Completion
from regem_cvx.checks.solver.families.group import Group
from regem_cvx.checks.solver.families.l1 import L1
from regem_cvx.checks.solver.families.multi_task import MultiTask
from regem_cvx.checks.solver.families.none import NoPenalty
from regem_cvx.checks.solver.families.nuclear import Nuclear
from regem_cvx.checks.solver.families.own_norm import OwnNorm
from regem_cvx.checks.solver.families.stated import Stated
from regem_cvx.regularizers import L1Norm, NuclearNorm, Regularizer

Penalty = str | Regularizer

FAMILIES = {
    family.name: family
    for family in (
        L1(),
        Nuclear(),
        Group(),
        MultiTask(),
        Completion(),
        NoPenalty(),
    )
}
OF_NORMS: dict[type, Penalty] = {L1Norm: L1.name, NuclearNorm: Nuclear.name}


def family_of(penalty: Penalty, objective: object = None, response: str | None = None) -> Family:
    """The family that these arguments of `check_solver` stand for."""
    if callable(objective) and not isinstance(objective, type):
        if penalty not in (L1.name, NoPenalty.name):
            raise ValueError("an objective that is a function holds its penalty; leave out penalty")
        return Stated(objective, response)
    if response is not None:
        raise ValueError("response goes with an objective that is a function of beta, A, b and lam")
    penalty = OF_NORMS.get(type(penalty), penalty)
    if isinstance(penalty, Regularizer):
        return OwnNorm(penalty)
    if not isinstance(penalty, str) or penalty not in FAMILIES:
        raise ValueError(
            f"penalty must be one of {', '.join(FAMILIES)} or a Regularizer, not {penalty!r}"
        )
    return FAMILIES[penalty]
