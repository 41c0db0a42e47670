"""A data set to run a program on, and two answers that should be one step apart."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from regem_cvx.checks.em.programs.theory import Estimate, Habit, Scene, Theory
from regem_cvx.checks.tiers import TIERS
from regem_cvx.inputs import EPS, Array

# The departure that each tier allows: from a true step, and from a fixed point.
LIMITS = {"loose": (1e-3, 3e-3), "standard": (1e-6, 1e-3), "tight": (1e-9, 1e-6)}
SLIGHT = LIMITS["loose"][0]
VAGUE = 0.02  # a right program that stops early may leave just one quantity this far out
FAR_BELOW = 1e-3  # two departures in this ratio do not have the same cause


@dataclass(frozen=True, eq=False, repr=False)
class Sample(ABC):
    """One problem. A subclass for each model knows its step.

    Attributes
    ----------
    lam : the penalty's weight, for a program that takes one.
    hazard : for an extreme problem, what commonly goes wrong on it.
    late : whether to test a late iteration as well as the first few.
    """

    name: str
    X: Array
    y: Array | None = None
    K: int = 1
    lam: float | None = None
    hazard: str = ""
    late: bool = False

    quantities: ClassVar[tuple[str, str, str]]  # the names of an estimate's parts
    habits: ClassVar[Sequence[Habit]]
    has_weights: ClassVar[bool] = True
    confirming: ClassVar[str]  # the stage that is blamed only if some part of an answer is right

    @property
    def kinds(self) -> set[str]:
        """The names that select it."""
        return {self.name, "extreme" if self.hazard else "ordinary"}

    @property
    def n(self) -> int:
        return len(self.X)

    @property
    def dimension(self) -> int:
        return self.X.shape[1]

    @property
    def sides(self) -> tuple[int, int]:
        """The length of a location, and the side of a spread."""
        return self.dimension, self.dimension

    @property
    @abstractmethod
    def start(self) -> Estimate:
        """A start for a program that takes one."""

    @abstractmethod
    def model(self, covariance: str = "full") -> Any:
        """The classic model of these data."""

    @abstractmethod
    def parameters(self, estimate: Estimate) -> Any:
        """`estimate` as that model takes it."""

    @abstractmethod
    def step(self, s: Scene) -> Estimate:
        """One iteration. Spreads are about the program's own locations, so no slip cascades."""

    @abstractmethod
    def uncertainty(self, estimate: Estimate) -> float:
        """How much an E-step has to do there, from 0 to 1. At 0, a wrong one would not show."""

    @abstractmethod
    def stage(self, pair: "Pair", theory: Theory) -> str | None:
        """The stage that is to blame for a departure, if this pair can tell."""

    @cached_property
    def reference(self) -> Any:
        return self.model()

    @cached_property
    def extent(self) -> Array:
        """The size of each entry of a residual's terms, whose rounding no program can avoid."""
        return np.nanmax(abs(self.X), axis=0)

    @cached_property
    def variances(self) -> Array:
        """Those of the data that the spreads describe."""
        return np.nanvar(self.X, axis=0)

    def in_residuals(self, differences: Array) -> Array:
        """Differences of locations, as (K, d, ·) changes of the residuals."""
        return differences[:, :, None]

    def log_likelihood(self, estimate: Estimate) -> float:
        return self.reference.log_likelihood(self.parameters(estimate.valid()))

    def advanced(self, estimate: Estimate, n_iter: int, theory: Theory) -> Estimate | None:
        """Where the classic model's EM goes from there, or None if a component collapses."""
        model = self.model("tied" if theory.shared else theory.shape)
        try:
            state = model.run(self.parameters(estimate.valid()), n_iter)[-1].state
        except ValueError:
            return None
        parts = zip((1.0, *state)[-3:], estimate, strict=True)
        return Estimate(*(np.reshape(new, old.shape) for new, old in parts))

    def noise(self, estimate: Estimate) -> float:
        """The departure that rounding explains, in a step from `estimate`; inf if there is none."""
        S = estimate.spreads
        variances = S.diagonal(axis1=1, axis2=2)
        finite = all(np.isfinite(part).all() for part in estimate)
        if not (finite and estimate.weights.min() > 0 and variances.min() > 0):
            return np.inf
        sd = np.sqrt(variances)
        R = S / sd[:, :, None] / sd[:, None, :]
        least = np.linalg.eigvalsh(R).min()
        if least <= 0 or abs(R - R.mT).max() > 1e-5:
            return np.inf
        return float(100 * EPS * (1 / least + (self.extent / sd).max() / np.sqrt(least)))


@dataclass(frozen=True, eq=False)
class Pair:
    """A program's answers for t − 1 and t iterations; or its last answer twice, and t is None.

    Attributes
    ----------
    reported : the log-likelihood that came with `after`, if any did.
    """

    sample: Sample
    before: Estimate
    after: Estimate
    t: int | None
    reported: float | None = None
    _seen: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def noise(self) -> float:
        return self.sample.noise(self.before)

    @cached_property
    def usable(self) -> bool:
        """Whether the true step is defined, and rounding leaves it some digits."""
        return self.noise < SLIGHT / 10 and bool(np.isfinite(self.departures(Theory())).all())

    @cached_property
    def telling(self) -> bool:
        """Whether a wrong E-step would show. It takes more to move a fixed point visibly."""
        return self.sample.uncertainty(self.before) > (1e-2 if self.t is None else 1e-5)

    def limits(self, tier: str) -> Array:
        """For each quantity. A lasso is solved by iteration, and held to `check_solver`'s limit."""
        limit = LIMITS[tier][self.t is None]
        solved = 0.0 if self.sample.lam is None else np.sqrt(2 * TIERS[tier].excess)
        return np.array([limit, max(limit, solved), limit]) + self.noise

    def matches(self, theory: Theory, tier: str) -> bool:
        return bool((self.departures(theory) <= self.limits(tier)).all())

    def scene(self, theory: Theory) -> Scene:
        """The step as `theory` has it. Its `result` is NaN if it cannot be done."""
        s = Scene(sample=self.sample, before=self.before, after=self.after, theory=theory)
        try:
            s.result = self.sample.step(s)
        except (ValueError, np.linalg.LinAlgError):
            s.result = Estimate(*(part * np.nan for part in self.before))
        return s

    def offsets(self, theory: Theory) -> list[Array]:
        """`after` less the step, for each quantity, with a row for each component."""
        key = theory.covariance, tuple(theory.habits.items())
        if key not in self._seen:
            self._seen[key] = self.without_units(self.after, self.scene(theory).result)
        return self._seen[key]

    def departures(self, theory: Theory) -> Array:
        """The largest offset in each quantity."""
        return np.fmin([abs(part).max() for part in self.offsets(theory)], np.inf)  # NaN too

    def without_units(self, found: Estimate, wanted: Estimate) -> list[Array]:
        """Weights as ratios, locations in standard deviations, and spreads after whitening."""
        W, (weights, locations, spreads) = self._whitener, map(np.subtract, found, wanted)
        locations = W @ self.sample.in_residuals(locations)
        parts = weights / self.before.weights, locations, W @ spreads @ W.mT
        return [part.reshape(len(W), -1) for part in parts]

    def gain(self, theory: Theory) -> float:
        """What the step adds to the log-likelihood, for each row.

        Under a ridge or a prior EM climbs something else, by at least what its step's size shows.
        """
        result = self.scene(theory).result
        if not np.isfinite(self.sample.noise(result)):
            return 0.0
        before, after = map(self.sample.log_likelihood, (self.before, result))
        least = self.before.weights.min() * min(self.departures(theory).max(), 0.1) ** 2 / 4
        return max((after - before) / self.sample.n, least)

    @cached_property
    def ascends(self) -> bool:
        """Whether the program itself raised the log-likelihood."""
        value = self.sample.log_likelihood
        valid = np.isfinite(self.sample.noise(self.after))
        return bool(valid and value(self.after) >= value(self.before))

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.before.spreads))
