"""Check a user's solver of one M-step."""

from regem_cvx.checks.moved import keep_old_path
from regem_cvx.checks.solver.battery import battery
from regem_cvx.checks.solver.certified import Problem
from regem_cvx.checks.solver.check import check_solver

__all__ = ["battery", "check_solver"]

keep_old_path("regem_cvx.checks.problem", Problem=Problem)
