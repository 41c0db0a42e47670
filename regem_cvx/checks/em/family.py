"""What a check needs to know of a model. Each family is a subclass, and its problems instances."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from regem_cvx.checks.base import Problem
from regem_cvx.checks.em.slips import E_STEP, M_STEP, SPREADS, StepSlip
from regem_cvx.checks.em.step import Estimate, Step, Working
from regem_cvx.checks.findings import Finding
from regem_cvx.checks.naming import SHARP, Theory
from regem_cvx.checks.traits import Trait, Traits
from regem_cvx.classic.base import normalised
from regem_cvx.inputs import EPS, Array, as_rows

Size = tuple[int, int, int]  # d, K and n
Draw = Callable[..., Any]  # draw(name, n=..., d=..., **fields) gives a problem
Rescaling = Callable[[Array], Array]

SIZES = [(2, 3, 300), (3, 2, 200), (1, 2, 240), (2, 2, 150), (1, 3, 360), (4, 3, 400)]
SOME_RIGHT = "Other parameters match a true step, so look at this update first."
ALL_OFF = "Every parameter is off, as a wrong posterior would leave it. Check the E-step first."
NO_POSTERIOR = (
    "Every parameter is off. Check that each row of the posterior sums to 1, then the updates, and "
    "that the answer is in the units of the data."
)


@dataclass(frozen=True, eq=False, repr=False)
class Family(Problem, ABC):
    """Rows from K components, which overlap: on separated ones a wrong E-step does not show.

    Attributes
    ----------
    lam : the penalty's weight, for a program that takes one.
    hazard : for an extreme problem, the code of what commonly goes wrong on it.
    late : whether to test a late iteration as well as the first few.
    covariance : the kind that the step gives.
    """

    name: str
    X: Array
    y: Any = None
    K: int = 1
    lam: float | None = None
    hazard: str = ""
    late: bool = False
    sample_weight: Array | None = None
    traits: Traits = ()
    covariance: str = "full"

    named: ClassVar[Any]  # the named tuple of its parameters in `classic`
    quantities: ClassVar[tuple[str, str, str]]  # the parts of an `Estimate`; "" if it has none
    slips: ClassVar[Sequence[StepSlip]]
    possible_traits: ClassVar[Mapping[str, Trait]]
    data: ClassVar[tuple[str, ...]] = ("X",)  # the arguments that hold the data
    options: ClassVar[tuple[str, ...]] = ()  # further ones, which a program may take
    expected: ClassVar[tuple[str, ...]] = ("r",)  # what the E-step hands to the M-step
    covariances: ClassVar[tuple[str, ...]] = ("full",)
    spread_axes: ClassVar[tuple[str, ...]] = ()  # the documented ones first; see `layouts`
    rescalings: ClassVar[Mapping[str, Mapping[str, Rescaling]]] = {}  # of which data, by name
    least_dimension: ClassVar[int] = 1
    has_gaps: ClassVar[bool] = False
    has_counts: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = False
    confirming: ClassVar[str] = M_STEP  # the stage that is blamed only if some part is right

    # Problems

    @classmethod
    def sizes(cls, takes: Collection[str]) -> Sequence[Size]:
        """Those of the plain problems, for a program that `takes` these arguments."""
        return SIZES

    @classmethod
    @abstractmethod
    def drawn(cls, rng: np.random.Generator, size: Size, takes: Collection[str]) -> dict[str, Any]:
        """The fields that hold the data of a plain problem."""

    @classmethod
    @abstractmethod
    def special(cls, draw: Draw, dimensions: Sequence[int]) -> Iterator[Self]:
        """The extreme problems, and any others. `dimensions` are those declared."""

    @classmethod
    def own(cls, data: Any, takes: Collection[str]) -> dict[str, dict[str, Any]]:
        """The fields of the problems on a user's data, by the ends of their names."""
        if isinstance(data, tuple) and len(data) == 2 and np.ndim(data[0]) == 2:
            raise ValueError("for this model, data must be X alone")
        return {"": {"X": as_table(data)}}

    @classmethod
    def assumed(cls, takes: Collection[str]) -> list[Finding]:
        """What the problems take for granted, which may be why a right program passes none."""
        return []

    @property
    def extreme(self) -> bool:  # type: ignore[override]
        return bool(self.hazard)

    @property
    def edge(self) -> bool:  # type: ignore[override]
        return self.lam == 0

    @property
    def plain(self) -> bool:
        return not (self.hazard or self.traits)

    @property
    def entries(self) -> int:
        return self.X.size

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

    @cached_property
    def u(self) -> Array:
        """How many times each row counts."""
        return np.ones(self.n) if self.sample_weight is None else self.sample_weight

    def rescaled(self, name: str) -> Self:
        """The problem as a program sees it that first does that to its data."""
        changes: Any = {k: f(getattr(self, k)) for k, f in self.rescalings.get(name, {}).items()}
        return replace(self, **changes)

    # The step

    @abstractmethod
    def model(self) -> Any:
        """The `classic` model of these data."""

    @abstractmethod
    def log_densities(self, w: Working, estimate: Estimate) -> Array:
        """log p(row i | component k), as an (n, K) array."""

    @abstractmethod
    def components(self, w: Working) -> tuple[Array, Array]:
        """The next locations and spreads, from the posterior `w.counted`."""

    def e_step(self, w: Working) -> None:
        """Leave in `w` the values that `expected` names."""
        self.posterior(w, w.before)

    def posterior(self, w: Working, estimate: Estimate) -> Array:
        w.log_joint = w.at("prior", np.log(estimate.weights)) + self.log_densities(w, estimate)
        return w.at("r", normalised(w.log_joint))

    def m_step(self, w: Working) -> Estimate:
        u = w.at("u", self.u)
        w.n = u.sum()
        w.counted = u[:, None] * w.r
        w.at("N", w.counted.sum(axis=0))
        locations, spreads = self.components(w)
        return Estimate(w.at("weights", w.N / w.n), locations, spreads)

    def expectations(self, estimate: Estimate) -> dict[str, Array]:
        """The true E-step."""
        w = Working(self, {}, before=estimate)
        self.e_step(w)
        return {name: getattr(w, name) for name in ("r", *self.expected)}

    def advanced(self, estimate: Estimate, n_iter: int) -> Estimate | None:
        """Where plain EM goes from there, or None if a component collapses."""
        for _ in range(n_iter):
            if not np.isfinite(self.noise(estimate)):
                return None
            try:
                estimate = self.m_step(Working(self, {}, **self.expectations(estimate)))
            except ValueError:
                return None
        return estimate if self.noise(estimate) < SHARP else None

    def log_likelihood(self, estimate: Estimate) -> float:
        """NaN if `estimate` is no distribution. Its weights need not sum to 1."""
        if not np.isfinite(self.noise(estimate)):
            return np.nan
        joint = self.log_densities(Working(self, {}), estimate)
        joint = joint + np.log(estimate.weights / estimate.weights.sum())
        return float(self.u @ np.logaddexp.reduce(joint, axis=1))

    @cached_property
    def starts(self) -> list[Estimate]:
        """Two that are far from any fixed point, with rows dealt out softly by their rank."""
        ranks = self.ranking().argsort(kind="stable").argsort() / self.n
        centres = ((np.arange(self.K) + 0.5) / self.K) ** 1.5
        distances = 2 * self.K * (ranks[:, None] - centres), self.K * (1 - ranks[:, None] - centres)
        return [self.fitted(normalised(-(z**2) / 2)) for z in distances]

    def fitted(self, r: Array) -> Estimate:
        """The parameters that suit a made-up posterior."""
        return self.m_step(Working(self, {}, r=r))

    def ranking(self) -> Array:
        """A number for each row, in which the components differ."""
        Z = np.nan_to_num((self.X - np.nanmean(self.X, axis=0)) / np.nanstd(self.X, axis=0))
        return Z @ np.linalg.eigh(Z.T @ Z)[1][:, -1]

    # Judging a step

    @property
    def expected_units(self) -> Mapping[str, Any]:
        return {"r": 1.0}

    @cached_property
    def extent(self) -> Array:
        """The size of the terms of a residual, whose rounding no program can avoid."""
        return np.nanmax(abs(self.X), axis=0)

    @cached_property
    def variances(self) -> Array:
        """Those of the data that the spreads describe."""
        return np.nanvar(self.X, axis=0)

    @property
    def constant(self) -> float:
        """A term of the log-likelihood that programs may leave out."""
        return 0.0

    def in_residuals(self, differences: Array, estimate: Estimate) -> Array:
        """Differences of locations near `estimate`, as (K, d, ·) changes of the residuals."""
        return differences[:, :, None]

    def noise(self, estimate: Estimate) -> float:
        """The departure that rounding explains, in a step from `estimate`; inf if there is none."""
        variances = np.linalg.diagonal(estimate.spreads)
        finite = all(np.isfinite(part).all() for part in estimate)
        if not (finite and estimate.weights.min() > 0 and variances.min() > 0):
            return np.inf
        sd = np.sqrt(variances)
        R = estimate.spreads / sd[:, :, None] / sd[:, None, :]
        least = np.linalg.eigvalsh(R).min()
        if least <= 0 or abs(R - R.mT).max() > 1e-5:
            return np.inf
        return float(100 * EPS * (1 / least + (self.extent / sd).max() / np.sqrt(least)))

    def uncertainty(self, estimate: Estimate) -> float:
        """How much an E-step has to do: 0 if each row is certain, or the components are alike."""
        r = self.posterior(Working(self, {}), estimate)
        return float(min((1 - r.max(axis=1)).mean(), r.var(axis=0).max()))

    def can_show(self, slip: StepSlip) -> bool:
        """Whether this problem is large enough to be evidence of that slip."""
        return True

    def blame(self, step: Step, theory: Theory) -> tuple[str | None, str]:
        """The stage that a departure points to, if it points to one; and why."""
        w = step.worked(theory)
        sizes = [abs(part).max(axis=1) for part in step.offsets(theory)[:3]]
        # In πₖμₖ the counts cancel, so it is right even if they are summed wrongly.
        moments = (
            x._replace(locations=x.weights[:, None] * x.locations) for x in (w.after, w.result)
        )
        cancelled = abs(step.without_units(*moments)[1]).max(axis=1) / w.result.weights
        overlapping = (w.r * (1 - w.r)).sum(axis=0) > 1e-2 * w.r.sum(axis=0)
        among = overlapping if overlapping.any() else slice(None)
        if np.array([*sizes[:SPREADS], cancelled])[:, among].min() < SHARP * min(
            np.max(sizes), 0.1
        ):
            return M_STEP, SOME_RIGHT
        found, wanted = (self.conserved(x) for x in (w.after, step.worked(theory, False).result))
        if np.allclose(found, wanted, rtol=1e-4, atol=1e-4 * abs(wanted).max()):
            return E_STEP, ALL_OFF
        return None, NO_POSTERIOR

    def conserved(self, estimate: Estimate) -> Array:
        """What a true M-step gives the same whatever the posterior."""
        return np.array([estimate.weights.sum()])

    @classmethod
    def located(cls, steps: Sequence[Step], theory: Theory, finding: Finding) -> Finding:
        """A finding that names no slip, with anything more that this family can tell."""
        return finding

    @classmethod
    def further(cls, steps: Sequence[Step], theory: Theory, tier: str) -> tuple[list[Finding], ...]:
        """The faults, and the notes, that only all the right steps together show."""
        return [], []


def as_table(X: Any) -> Array:
    return as_rows("X", np.reshape(X, (-1, 1)) if np.ndim(X) == 1 else X)


def labels(rng: np.random.Generator, n: int, K: int) -> Any:
    """Each row's component. Their weights differ, or leaving them out would not show."""
    weights = 0.55 ** np.arange(K) + 0.1 / K
    return rng.choice(K, n, p=weights / weights.sum())
