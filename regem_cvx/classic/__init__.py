"""The classic models of EM, as a textbook has them: no search and no tuning.

Each has `posterior`, `log_likelihood`, `step` and `run`, and states its M-step in CVXPY as
`problem`. Parameters go in as any tuple and come out as a named one.
"""

from regem_cvx.classic.gaussian_mixture import GaussianMixture, Gaussians
from regem_cvx.classic.incomplete_normal import IncompleteNormal, Normal
from regem_cvx.classic.regression_mixture import RegressionMixture, Regressions

__all__ = [
    "GaussianMixture",
    "Gaussians",
    "IncompleteNormal",
    "Normal",
    "RegressionMixture",
    "Regressions",
]
