"""A theory of a program: the textbook's step, altered by some habits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any, NamedTuple

from regem_cvx.inputs import Array

E_STEP, M_STEP = "E-step", "M-step"
WEIGHTS, LOCATIONS, SPREADS = range(3)
KINDS = ("slip", "choice", "variant", "guard")
Change = Callable[[Any, "Scene", float], Any]


class Estimate(NamedTuple):
    """The parameters of any classic model. A regression has d = 1, and a single normal K = 1."""

    weights: Array  # (K,)
    locations: Array  # (K, m): means, or coefficients
    spreads: Array  # (K, d, d)

    def coincide(self) -> bool:
        """Whether there are several components, all in one place."""
        m = self.locations
        return len(m) > 1 and bool(abs(m - m[0]).max() <= 1e-9 * abs(m).max())

    def valid(self) -> "Estimate":
        """With weights that sum to 1, and symmetric spreads."""
        weights, locations, S = self
        return Estimate(weights / weights.sum(), locations, (S + S.mT) / 2)


@dataclass(frozen=True, eq=False)
class Habit:
    """One way to depart from the textbook.

    Attributes
    ----------
    code, message : for the finding. The message may quote the `{amount}`.
    quantity : what it alters in the M-step, or None if it is in the E-step.
    changes : for each named value in the step, f(value, scene, amount) gives the altered one.
    kind : a "slip" is a bug. A "choice" fits another model, and must be declared. A "variant"
        has the same fixed points. A "guard" is harmless while its effect is slight.
    guess : if it has an amount to be fitted, where to start, given the program's estimate.
    common : whether to try it together with others, where no one habit explains the answers.
    idle : whether it leaves something unchanged, as any program does at a fixed point.
    """

    code: str
    message: str
    quantity: int | None
    changes: Mapping[str, Change]
    kind: str = "slip"
    guess: Callable[[Estimate], float] | None = None
    common: bool = False
    idle: bool = False

    @property
    def stage(self) -> str:
        return E_STEP if self.quantity is None else M_STEP


@dataclass(frozen=True)
class Theory:
    """The kind of covariance, and the habits with their amounts."""

    shared: bool = False
    shape: str = "full"
    habits: Mapping[Habit, float] = field(default_factory=dict)

    @property
    def covariance(self) -> str:
        """The kind, as `check_em` takes it."""
        return f"tied-{self.shape}".removesuffix("-full") if self.shared else self.shape

    def plus(self, habits: Mapping[Habit, float]) -> "Theory":
        return replace(self, habits={**self.habits, **habits})

    def without(self, *habits: Habit) -> "Theory":
        return replace(self, habits={h: a for h, a in self.habits.items() if h not in habits})

    def of_kind(self, kind: str) -> list[Habit]:
        return [habit for habit in self.habits if habit.kind == kind]


class Scene(SimpleNamespace):
    """One step in progress: its `sample`, `before`, `after` and `theory`, and its values so far."""

    def at(self, name: str, value: Any) -> Any:
        """The value of that name, as the theory has it."""
        for habit, amount in self.theory.habits.items():
            if name in habit.changes:
                value = habit.changes[name](value, self, amount)
        setattr(self, name, value)
        return value


def from_zero(_: Estimate) -> float:
    return 0.0


def in_e_step(code: str, message: str, common: bool = False, **changes: Change) -> Habit:
    return Habit(code, message, None, changes, common=common)


def in_m_step(quantity: int, code: str, message: str, **changes: Change) -> Habit:
    return Habit(code, message, quantity, changes)
