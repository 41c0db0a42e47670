"""The classic models of EM, as a textbook has them: no search and no tuning.

Each has `posterior`, `log_likelihood`, `step` and `run`, and states its M-step in CVXPY as
`problem`. Parameters go in as any tuple and come out as a named one.

A step comes apart as ``model.m_step(model.posterior(parameters))``. Data with gaps need more than
a posterior, so there it is ``model.m_step(*model.moments(parameters))``.
"""

from regem_cvx.classic.binomial_mixture import BinomialMixture
from regem_cvx.classic.counts import Probabilities
from regem_cvx.classic.gaussian_mixture import GaussianMixture, Gaussians
from regem_cvx.classic.incomplete_mixture import IncompleteMixture
from regem_cvx.classic.incomplete_normal import IncompleteNormal, Normal
from regem_cvx.classic.multinomial_mixture import MultinomialMixture
from regem_cvx.classic.poisson_mixture import PoissonMixture, Rates
from regem_cvx.classic.regression_mixture import RegressionMixture, Regressions

__all__ = [
    "BinomialMixture",
    "GaussianMixture",
    "Gaussians",
    "IncompleteMixture",
    "IncompleteNormal",
    "MultinomialMixture",
    "Normal",
    "PoissonMixture",
    "Probabilities",
    "Rates",
    "RegressionMixture",
    "Regressions",
]
