"""What all mixtures share: the posterior, a background for outliers, and faster EM.

p(row) = Σₖ πₖ·pₖ(row) + π₀·flat, where `flat` is the uniform density over the range of the data.
"""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace

import numpy as np

from regem_cvx.estimators.data import fenced
from regem_cvx.estimators.models.base import Leap, Model, State
from regem_cvx.inputs import Array, Indices

CROWD = 10  # rows that coincide or lie exactly on a line, from which they are no accident
FIRST_BACKGROUND = 0.05  # the weight of the outliers in a start
MOST_BACKGROUND = 0.5
SAME = 0.85  # the correlation above which two components hold the same rows


class Mixture(Model):
    """K components, and a background if its log density `flat` is not None."""

    K: int
    flat: float | None
    _last: tuple[State, tuple[Array, Array]] | None = None

    @abstractmethod
    def log_densities(self, state: State) -> Array:
        """log pₖ(rowᵢ), (n, K)."""

    @abstractmethod
    def deviations(self, state: State, labels: Indices) -> Array:
        """The residuals of each row from the component that its label names, (n, d)."""

    def mix(self, state: State) -> tuple[Array, Array]:
        """`mix` at `state`. Each state is asked about several times, so the last is remembered."""
        if self._last is None or self._last[0] is not state:
            densities = self.log_densities(state)
            self._last = state, mix(densities, state.weights, state.background, self.flat)
        return self._last[1]

    def posterior(self, state: State) -> tuple[Array, Array, float]:
        """The components' posterior probabilities, (n, K), their weights, and the background's."""
        w = self.mix(state)[0]
        shares = w.mean(axis=0)
        background = min(float(shares[self.K :].sum()), MOST_BACKGROUND)
        weights = np.ones(2) if self.symmetric else shares[: self.K]
        return w[:, : self.K], weights / weights.sum() * (1 - background), background

    def log_likelihood(self, state: State) -> float:
        return float(self.mix(state)[1].sum())

    def accelerator(self, lam: float) -> Leap:
        """With a penalty or a fixed rank, the likelihood could not judge an extrapolation."""
        judged = lam == 0 and len(self.structure.shape) == 1
        return _Squarem(self) if judged else lambda state: state

    def equal_weights(self) -> tuple[Array, float]:
        """The weights of a start, and the background's."""
        background = 0.0 if self.flat is None else FIRST_BACKGROUND
        return np.full(self.K, (1 - background) / self.K), background

    def typical(self, squares: Array) -> float:
        """The mean of squared residuals, with the largest cut down if they may be outliers."""
        cap = np.inf if self.flat is None else 10 * np.median(squares) or np.inf
        return float(np.minimum(squares, cap).mean())


class _Squarem:
    """Varadhan and Roland's squared extrapolation, kept only if it raises the likelihood.

    From three iterates x₀, x₁, x₂ it goes to x₀ + 2a·r + a²·v, with r = x₁ − x₀, v = x₂ − 2x₁ + x₀
    and a = ‖r‖/‖v‖. That is x₂ for a = 1, and the limit of any geometric sequence.
    """

    NAMES = "coef", "intercept", "weights", "sigma", "background", "covariances"

    def __init__(self, model: Mixture) -> None:
        self.model, self.longest = model, 2.0
        self.iterates: list[State] = []

    def __call__(self, state: State) -> State:
        self.iterates = [*(x for x in self.iterates if np.array_equal(x.block, state.block)), state]
        if len(self.iterates) < 3:
            return state
        paths = [np.array([getattr(x, name) for x in self.iterates]) for name in self.NAMES]
        r, v = (sum(np.sum(np.diff(x, d, axis=0)[0] ** 2) for x in paths) for d in (1, 2))
        self.iterates, a = [], min(np.sqrt(r / (v or np.inf)), self.longest)
        if a < 1.5:
            return state
        moved = [(1 - a) ** 2 * x0 + 2 * a * (1 - a) * x1 + a * a * x2 for x0, x1, x2 in paths]
        far = replace(state, **dict(zip(self.NAMES, moved, strict=True)))
        to_beat, better = self.model.log_likelihood(state), False
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # it may be no density
            better = self.model.log_likelihood(far) >= to_beat
        better = better and not self.model.collapsed(far, shrunk=False)
        self.longest = max(self.longest, 3 * a) if better else max(a / 3, 2.0)
        return far if better else state


def same_groups(posterior: Array, other: Array) -> bool:
    """Whether each column of one posterior, (n, K), is closely correlated with one of another."""
    a, b = (w - w.mean(axis=0) for w in (posterior, other))
    lengths = np.outer(np.linalg.norm(a, axis=0), np.linalg.norm(b, axis=0))
    return bool((a.T @ b > SAME * lengths).any(axis=1).all())


def log_uniform(values: Array) -> float:
    """The log density of the uniform distribution on the smallest box that holds the rows.

    Gross values are cut back first, or one of them would thin it until it took no other outlier.
    """
    widths = np.atleast_1d(np.ptp(fenced(values), axis=0))
    return float(-np.log(widths[widths > 0]).sum())


def mix(
    log_densities: Array, weights: Array, background: float = 0.0, flat: float | None = None
) -> tuple[Array, Array]:
    """Each row's posterior probabilities and its log-likelihood.

    The probabilities are (n, K), with one more column for the background if there is one.
    """
    n, K = log_densities.shape
    joint = np.empty((K + (flat is not None), n))  # sums over few long rows are the quick ones
    with np.errstate(divide="ignore"):
        np.add(log_densities.T, np.log(weights)[:, None], out=joint[:K])
        joint[K:] = np.log(background) + (flat or 0.0)
    top = joint.max(axis=0)
    joint -= top
    np.exp(np.maximum(joint, -200, out=joint), out=joint)  # subnormal numbers are slow
    total = joint.sum(axis=0)
    joint /= total
    return joint.T, top + np.log(total)
