"""What the user must be told of a fit: the signs that it shows something other than it seems to."""

from collections.abc import Iterator

import numpy as np

from regem_cvx.errors import ConvergenceWarning
from regem_cvx.estimators.data import gross, resolution
from regem_cvx.estimators.models.base import SIGMA_FLOOR, Model, State
from regem_cvx.estimators.models.clusters import Clusters
from regem_cvx.estimators.models.incomplete import Incomplete
from regem_cvx.estimators.models.mixture import CROWD, Mixture
from regem_cvx.estimators.models.regressions import Regressions, floored
from regem_cvx.inputs import Indices


def of_sigma(model: Model, state: State) -> Iterator[Warning]:
    """An estimate of σ that is only its floor, in every component."""
    exact = state.sigma.min() <= 10 * SIGMA_FLOOR and state.sigma.max() < 1e-2
    if model.fixed_sigma is not None or not exact:
        return
    if isinstance(model, Incomplete) and model.posterior(state).variance.min() > 1e-8:
        yield ConvergenceWarning(
            "the gaps hide so much more of y than the noise does that the likelihood is highest "
            "at sigma = 0, so sigma_ is only a floor; set sigma if you know it"
        )
    else:
        yield ConvergenceWarning(
            "some rows are fitted exactly, so sigma_ is only a floor and the likelihood has no "
            "maximum; unless the data have no noise, raise lam or set sigma"
        )


def of_floors(model: Regressions, state: State) -> Iterator[Warning]:
    """A component that is narrower than y can show, beside others that are not."""
    residuals = model.residuals(state.coef) - state.intercept
    held = floored(model.posterior(state)[0], residuals, state.sigma)
    for weight in () if model.shared or held.all() else state.weights[held]:
        yield ConvergenceWarning(
            f"the rows of the component of weight {weight:.2f} share one value of y, or lie on a "
            "line to within rounding, so its sigma_ is only a floor and has no standard error"
        )


def of_rows(model: Mixture, state: State, asked: int) -> Iterator[Warning]:
    """A few rows that cost the fit a component, take a whole one, or decide the spread of one."""
    labels = model.mix(state)[0][:, : model.K].argmax(axis=1)
    strays = _strays(model, state, labels) if model.flat is None else np.arange(0)
    advice = "pass outliers=True to set such rows aside"
    lost = f"every fit with more than {model.K} of the {asked} components collapsed or did worse"
    lost = f"{lost}, so the others have weight 0; " * (asked > model.K)
    if len(strays):
        message = f"{lost}most of a component's variance comes from {{}}; {advice}"
        yield _naming("row", strays, message)
    elif lost:
        yield ConvergenceWarning(f"{lost}lower n_components, or try more starts")
    small = state.weights * len(labels) < min(CROWD, len(labels) / model.K / 10)
    if len(rows := np.flatnonzero(small[labels])) and model.flat is None and state.coef.any():
        yield _naming("row", rows, f"a component holds only {{}}; if that is a slip, {advice}")


def of_search(model: Mixture, state: State, reached: int, starts: int) -> Iterator[Warning]:
    """The signs that the best mixture of regressions has not been found."""
    advice = f"try n_init={4 * starts}" if starts > 1 else "try another init"
    empty = sum(not beta.any() for beta in state.coef)
    wide = model.structure.size > model.n_samples  # then even one is the usual sign of a miss
    if empty > 1 or (empty and wide and model.K > 1):
        yield ConvergenceWarning(
            f"{empty} of the {model.K} components kept no feature: the data may show no "
            f"effect there, or the search or the penalty may have missed it; {advice}"
        )
    elif reached == 1 < starts:
        yield ConvergenceWarning(
            f"only 1 of {starts} starts reached this fit, so a better one may exist; {advice} "
            "with another random_state, and see whether the fit stays the same"
        )


def of_ties(model: Clusters, state: State) -> Iterator[Warning]:
    """Selected columns in which a cluster is narrow only because its rows share one value."""
    labels, columns = model.mix(state)[0].argmax(axis=1), np.flatnonzero(state.support)
    X, tied = model.X[:, columns], np.zeros(len(columns), dtype=bool)
    narrow = np.minimum(resolution(X, ties=True), 0.7 * X.std(axis=0))
    for k in np.flatnonzero(np.bincount(labels)[: model.K] >= CROWD):
        tied |= X[labels == k].std(axis=0) < narrow
    if 0 < tied.sum() < model.noisy.sum():
        message = (
            "the rows of a cluster share nearly one value in {}, so the clusters may only echo "
            "those ties; fit again without such columns to see"
        )
        yield _naming("column", columns[tied], message)


def of_spheres(model: Clusters, state: State) -> Iterator[Warning]:
    """What is plainly not spherical within the clusters.

    Plainly means by twice the price that BIC puts on it, and by a margin that matters however
    many rows there are: a factor of 2 between standard deviations, or a correlation of ½.
    """
    w = model.posterior(state)[0]
    residuals = (model.X - model.means(w)[w.argmax(axis=1)])[w.sum(axis=1) > 0.5][:, model.noisy]
    n = len(np.unique(residuals.sum(axis=1)))  # copies of a row are no further evidence
    if n < CROWD + model.K or state.sigma[0] < 1e-4:
        return
    variances = np.maximum((residuals**2).mean(axis=0), 1e-12 * state.sigma[0] ** 2)
    p, ratio = len(variances), np.sqrt(variances.max() / variances.min())
    Z = (residuals / np.sqrt(variances))[:, :500]
    sizes = np.abs(Z.T @ Z) / len(Z)
    r = sizes[sizes < 1 - 1e-9].max(initial=0)  # a copy of a feature only doubles its say
    message = 'the data reject spherical clusters: within them, {}; pass covariance="auto"'
    if n < p:
        message += " only if the features differ in units, as it can do worse with so few rows"
    if ratio > 2 and n * np.log(variances.mean() / variances).sum() > 2 * p * np.log(n):
        yield UserWarning(
            message.format(f"one feature's standard deviation is {ratio:.3g} times another's")
        )
    elif r > 0.5 and -n * np.log(1 - r**2) > 2 * np.log(n * p**2):
        yield UserWarning(message.format(f"two features have a correlation of size {r:.2f}"))


def _strays(model: Mixture, state: State, labels: Indices) -> Indices:
    """Rows so far from the rest of their component that they make most of its variance."""
    residuals, strays = model.deviations(state, labels), np.zeros(len(labels), dtype=bool)
    for k in np.flatnonzero(np.bincount(labels) >= CROWD):
        own = residuals[labels == k]
        far = gross(own) & (np.abs(own) > 1e-3)
        dominant = (own**2 * far).sum(axis=0) > (own**2).sum(axis=0) / 2
        strays[labels == k] = far[:, dominant].any(axis=1)
    # Among thousands of features, most rows are far out in one. Those are not a few strays.
    return np.flatnonzero(strays & (strays.mean() <= 0.2))


def _naming(noun: str, indices: Indices, message: str) -> Warning:
    """A warning that lists some rows or columns, and holds them all as `rows` or `columns`."""
    rest = f" and {len(indices) - 10} more" if len(indices) > 10 else ""
    names = f"{noun}{'s' * (len(indices) > 1)} {', '.join(map(str, indices[:10]))}{rest}"
    warning = ConvergenceWarning(message.format(f"{names} (counting from 0)"))
    setattr(warning, f"{noun}s", indices.tolist())
    return warning
