"""Problems and models that a user states in CVXPY. Their answers are checked, and not proved."""

from regem_cvx.stated.expressions import Point
from regem_cvx.stated.model import ConvexModel
from regem_cvx.stated.problem import StatedProblem
from regem_cvx.stated.search import InfeasibleError, Optimum, UnboundedError

__all__ = ["ConvexModel", "InfeasibleError", "Optimum", "Point", "StatedProblem", "UnboundedError"]
