"""The high-accuracy solver: CVXPY, then refinement, accepted on a proof."""

from regem_cvx.oracle.solver import Oracle, OracleSolution

__all__ = ["Oracle", "OracleSolution"]
