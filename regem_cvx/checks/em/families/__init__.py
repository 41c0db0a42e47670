"""The models that a program can be checked for. No other file knows their names."""

from regem_cvx.checks.em.families.binomial import Coins
from regem_cvx.checks.em.families.gaussian import Clusters
from regem_cvx.checks.em.families.incomplete_mixture import GappyClusters
from regem_cvx.checks.em.families.incomplete_normal import Gaps
from regem_cvx.checks.em.families.multinomial import Dice
from regem_cvx.checks.em.families.poisson import Events
from regem_cvx.checks.em.families.regression import Lines
from regem_cvx.checks.em.family import Family

MODELS: dict[str, type[Family]] = {
    "gaussian-mixture": Clusters,
    "regression-mixture": Lines,
    "incomplete-normal": Gaps,
    "incomplete-mixture": GappyClusters,
    "binomial-mixture": Coins,
    "multinomial-mixture": Dice,
    "poisson-mixture": Events,
}
OF_ESTIMATORS = "gaussian-mixture"  # that of scikit-learn's GaussianMixture
