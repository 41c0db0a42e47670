"""Check EM: a whole program, or its steps.

Each step that a program takes is set beside the true one. Where they differ, the true step is
altered by known slips until it gives the program's answers.

    battery ─► runs ─► reading ─► judging ─► locating
"""

from regem_cvx.checks.em.check import check_em, em_battery
from regem_cvx.checks.em.families import gaussian, incomplete_normal, regression
from regem_cvx.checks.em.in_steps import check_steps
from regem_cvx.checks.em.step import Estimate
from regem_cvx.checks.moved import keep_old_path
from regem_cvx.checks.report import CheckReport

__all__ = ["check_em", "check_steps", "em_battery"]

keep_old_path(f"{__name__}.programs.report", ProgramReport=CheckReport)
keep_old_path(f"{__name__}.programs.mixtures", Clusters=gaussian.Clusters, Lines=regression.Lines)
keep_old_path(f"{__name__}.programs.gaps", Gaps=incomplete_normal.Gaps)
keep_old_path(f"{__name__}.programs.theory", Estimate=Estimate)
