"""Regularized EM (Yi and Caramanis), with a certified CVXPY oracle and a fast numpy solver.

The public API is the names below and the modules `classic`, `estimators`, `objectives`, `plots`,
`testing` and `theory`.
"""

from regem_cvx import classic as classic
from regem_cvx import objectives as objectives
from regem_cvx.certificate import Certificate, certify
from regem_cvx.checks.cross import CrossCheckReport, cross_check
from regem_cvx.checks.em import check_em, check_steps
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver import check_solver
from regem_cvx.em import Fit, Iterate, Schedule, regularized_em
from regem_cvx.errors import (
    ConvergenceError,
    ConvergenceWarning,
    FixedPointWarning,
    ProblemTooLargeError,
)
from regem_cvx.models import (
    GaussianMixtureModel,
    MissingCovariateModel,
    MixedRegressionModel,
    Model,
)
from regem_cvx.mstep import MStep
from regem_cvx.objective import Objective
from regem_cvx.oracle import Oracle, OracleSolution
from regem_cvx.paper import paper_problem
from regem_cvx.prox import Prox
from regem_cvx.regularizers import GroupNorm, L1Norm, NuclearNorm, Regularizer
from regem_cvx.simulation import Simulation, simulate
from regem_cvx.solution import Solution
from regem_cvx.solvers import solve
from regem_cvx.stated import ConvexModel

__version__ = "0.2.0"

__all__ = [
    "Certificate",
    "CheckReport",
    "ConvergenceError",
    "ConvergenceWarning",
    "ConvexModel",
    "CrossCheckReport",
    "Fit",
    "FixedPointWarning",
    "GaussianMixtureModel",
    "GroupNorm",
    "Iterate",
    "L1Norm",
    "MStep",
    "MissingCovariateModel",
    "MixedRegressionModel",
    "Model",
    "NuclearNorm",
    "Objective",
    "Oracle",
    "OracleSolution",
    "ProblemTooLargeError",
    "Prox",
    "Regularizer",
    "Schedule",
    "Simulation",
    "Solution",
    "certify",
    "check_em",
    "check_solver",
    "check_steps",
    "cross_check",
    "paper_problem",
    "regularized_em",
    "simulate",
    "solve",
]
