"""Check a user's loop for the paper's models."""

from regem_cvx.checks.moved import keep_old_path
from regem_cvx.checks.paper.cases import Case, Iteration, em_cases
from regem_cvx.checks.paper.check import check_loop

__all__ = ["check_loop", "em_cases"]

keep_old_path("regem_cvx.checks.em_cases", Case=Case)
keep_old_path("regem_cvx.checks.em.cases", Case=Case, Iteration=Iteration)
