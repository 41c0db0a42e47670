"""One step that a program took, beside the true one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from regem_cvx.checks.em.slips import POSTERIOR
from regem_cvx.checks.naming import EXACT, SHARP, Miss, Slip, Theory
from regem_cvx.checks.tiers import TIERS
from regem_cvx.inputs import EPS, Array, Mask

if TYPE_CHECKING:
    from regem_cvx.checks.em.family import Family

# The departure that each tier allows: from a true step, and from a fixed point.
LIMITS = {"loose": (1e-3, 3e-3), "standard": (1e-6, 1e-3), "tight": (1e-9, 1e-6)}
SLIGHT = LIMITS["loose"][0]
VAGUE = 0.02  # a right program that stops early may be this far from a fixed point
COARSER = float(np.finfo(np.float32).eps) / EPS  # single precision than double


class Estimate(NamedTuple):
    """The parameters of any family. A part that it does not have is all ones."""

    weights: Array  # (K,)
    locations: Array  # (K, m): means, coefficients, probabilities or rates
    spreads: Array  # (K, d, d)

    def with_equal_weights(self) -> "Estimate":
        return self._replace(weights=np.full(len(self.weights), 1 / len(self.weights)))

    def coincide(self) -> bool:
        """Whether there are several components, all in one place."""
        m = self.locations
        return len(m) > 1 and bool(abs(m - m[0]).max() <= 1e-9 * abs(m).max())


class Working(SimpleNamespace):
    """A step as it is worked out: its `problem`, `before` and `after`, and its values so far."""

    def __init__(self, problem: Any, theory: Theory, **values: Any) -> None:
        super().__init__(**{"before": None, "after": None, "centred_on": None} | values)
        self.problem = problem
        self.theory = theory

    def at(self, name: str, value: Any) -> Any:
        """The value of that name, as the theory has it."""
        for slip, amount in self.theory.items():
            if name in slip.changes:
                value = slip.changes[name](value, self, amount)
        setattr(self, name, value)
        return value


@dataclass(frozen=True, eq=False)
class Step:
    """A program's answers for t − 1 and t iterations; or its last answer twice, and t is None.

    Attributes
    ----------
    after : None if there is only an E-step.
    reported : the log-likelihood that came with `after`, if any did.
    expected : what its E-step returned, if that is known, by the names in `Family.expected`.
    apart : whether its M-step was handed the true E-step, and not its own.
    """

    problem: "Family"
    before: Estimate
    after: Estimate | None
    t: int | None
    reported: float | None = None
    expected: Mapping[str, Array] = field(default_factory=dict)
    apart: bool = False
    _offsets: dict[Any, list[Array]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def noise(self) -> float:
        return self.problem.noise(self.before)

    @cached_property
    def single(self) -> bool:
        """Whether the answer is in single precision."""
        numbers = self.expected.values() if self.after is None else [self.after.locations]
        whole = all((part == part.round()).all() for part in numbers)
        return not whole and all((part == part.astype(np.float32)).all() for part in numbers)

    @property
    def rounding(self) -> float:
        """The departure that the precision of the answer explains."""
        return self.noise * COARSER / 100 if self.single else self.noise

    @cached_property
    def usable(self) -> bool:
        """Whether the true step is defined, and rounding leaves it some digits."""
        return self.noise < SLIGHT / 10 and bool(np.isfinite(self.size({})))

    @cached_property
    def telling(self) -> bool:
        """Whether a wrong E-step would show. It takes more to move a fixed point visibly."""
        return self.problem.uncertainty(self.before) > (1e-2 if self.t is None else 1e-5)

    @cached_property
    def identical(self) -> bool:
        """Whether it starts from components that are all the same, which EM never parts."""
        S = self.before.spreads
        return self.before.coincide() and np.allclose(S, S[0], rtol=1e-9, atol=0)

    def limits(self, tier: str) -> Array:
        """For each part. A lasso is solved by iteration, and held to `check_solver`'s limit."""
        limit = LIMITS[tier][self.t is None]
        if self.single and tier != "tight":
            limit += min(self.noise * COARSER / 10, SLIGHT / 10)
        solved = 0.0 if self.problem.lam is None else np.sqrt(2 * TIERS[tier].excess)
        return np.array([limit, max(limit, solved), limit, limit]) + self.noise

    def off(self, theory: Theory, tier: str) -> Mask:
        """Whether each part departs by more than the tier allows."""
        return self.departures(theory) > self.limits(tier)

    def matches(self, theory: Theory, tier: str) -> bool:
        return not self.off(theory, tier).any()

    def size(self, theory: Theory) -> float:
        return float(self.departures(theory).max())

    def departures(self, theory: Theory) -> Array:
        """The largest offset in each part; inf for NaN."""
        return np.fmin([abs(part).max() for part in self.offsets(theory)], np.inf)

    def offsets(self, theory: Theory) -> list[Array]:
        """The answer less the step that `theory` gives, for each part, and without units."""
        key = frozenset(theory.items())
        if key not in self._offsets:
            try:
                self._offsets[key] = self._compared(self.worked(theory))
            except ValueError:
                self._offsets[key] = [np.full((1, 1), np.nan)] * 4
        return self._offsets[key]

    def worked(self, theory: Theory, own_locations: bool = True) -> Working:
        """The step as `theory` has it, with its `result`.

        Spreads are taken about the program's own locations, so that no slip cascades.
        """
        w = Working(self.problem, theory, before=self.before, after=self.after)
        self.problem.e_step(w)
        w.expected = {name: getattr(w, name) for name in self.expected}
        if self.after is not None:
            if self.apart:
                vars(w).update(self.problem.expectations(self.before))
            w.centred_on = self.after.locations if own_locations else None
            w.result = self.problem.m_step(w)
        return w

    def without_units(self, found: Estimate, wanted: Estimate) -> list[Array]:
        """Weights as ratios, locations in standard deviations, and spreads after whitening."""
        weights, locations, spreads = map(np.subtract, found, wanted)
        W = self._whitener
        locations = W @ self.problem.in_residuals(locations, self.before)
        parts = weights / self.before.weights, locations, W @ spreads @ W.mT
        return [part.reshape(len(W), -1) for part in parts]

    def _compared(self, w: Working) -> list[Array]:
        parts = [np.zeros((1, 1))] * 3
        if self.after is not None:
            parts = self.without_units(self.after, w.result)
        units = self.problem.expected_units
        each = [(self.expected[name] - w.expected[name]) / units[name] for name in self.expected]
        return [*parts, np.concatenate([[0.0], *each], axis=None)]

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.before.spreads))


@dataclass(frozen=True, eq=False)
class Departure(Miss):
    """The steps of one problem that depart from the `accepted` theory. The first stands for all.

    Attributes
    ----------
    among : the slips that may be tried.
    """

    steps: Sequence[Step]
    accepted: Theory
    tier: str
    among: Sequence[Any]

    @property
    def step(self) -> Step:
        return self.steps[0]

    def slips(self) -> Sequence[Slip]:
        off = self.step.off(self.accepted, self.tier)
        if not self.step.apart:
            off[POSTERIOR] = True  # a wrong E-step shows only in the other parts
        return [slip for slip in self._possible if off[slip.part]]

    def is_within(self, tier: str) -> bool:
        return all(step.t and step.matches(self.accepted, tier) for step in self.steps)

    def pieces(self) -> Sequence[Miss]:
        """Each step, with the others to bear it out."""
        steps = list(self.steps)
        return [replace(self, steps=steps[j:] + steps[:j]) for j in range(len(steps))]

    def together(self, theory: Theory, added: Sequence[Any]) -> bool:
        """Each part is mended by itself, so three slips need trying only within one.

        As many amounts as a part has numbers would fit any answer.
        """
        amounts = Counter(slip.part for slip in added if slip.guess and slip.part != POSTERIOR)
        offsets = self.step.offsets(self.accepted)
        if len(added) > 1 and any(amounts[part] >= max(offsets[part].size, 2) for part in amounts):
            return False
        return len(added) <= 2 or len({slip.part for slip in added}) == 1

    def offsets(self, theory: Theory) -> Array:
        """Just the part that the newest slip alters, since others may be off for other reasons."""
        newest: Any = list(theory)[-1]
        parts = self.step.offsets(self._with(theory))
        if newest.part != POSTERIOR or self.step.apart:
            return parts[newest.part].ravel()
        return np.concatenate(parts, axis=None)

    def left(self, theory: Theory) -> Array:
        """An amount can be fitted to any one step, so a second must bear it out."""
        shares = self._left(self.step, theory)
        fitted = any(slip.guess for slip in theory)
        mended = (shares < 1) & self.step.off(self.accepted, self.tier)
        if fitted and mended.any() and len(self.steps) > 1:
            return np.where(mended & (self._left(self.steps[1], theory) == 1), 1.0, shares)
        return shares

    def _left(self, step: Step, theory: Theory) -> Array:
        """The arithmetic is exact, so a slip that only comes near mends nothing."""
        before = step.departures(self.accepted)
        after = step.departures(self._with(theory))
        limits = step.limits(self.tier)
        was_right = before <= limits
        share = np.where(was_right, EXACT, after / np.clip(before, limits, 1))
        within = after <= np.where(was_right, limits, np.minimum(limits, before / 30))
        mended = within | (~was_right & (share < SHARP))
        if step.t is None and not mended.all():  # an early stop can mimic a slip in one part
            mended = mended & was_right
        return np.where(mended, np.minimum(share, SHARP), 1.0)

    @cached_property
    def _possible(self) -> dict[Any, None]:
        """Any program stands still at a fixed point, and some slips fit any tiny problem."""
        return dict.fromkeys(
            slip
            for slip in self.among
            if self.step.problem.can_show(slip) and (self.step.t or slip.code != "not-updated")
        )

    def _with(self, theory: Theory) -> Theory:
        return joined(self.accepted, {s: a for s, a in theory.items() if s in self._possible})


def typical(steps: Sequence[Step], theory: Theory) -> float:
    """The median departure."""
    return float(np.median([step.size(theory) for step in steps] or [np.inf]))


def joined(accepted: Theory, more: Theory) -> Theory:
    """Both theories, but that a ridge which is found replaces one that was declared."""
    if any(slip.code == "ridge" for slip in more):
        accepted = {slip: amount for slip, amount in accepted.items() if slip.code != "ridge"}
    return {**accepted, **more}
