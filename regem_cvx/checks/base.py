"""What the engine needs from each kind of check, and all that it knows of one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from regem_cvx.checks.calls import Answer
from regem_cvx.checks.findings import Finding, Findings, Result
from regem_cvx.checks.naming import Miss
from regem_cvx.checks.traits import Traits

ENOUGH = 2 / 3  # of the regular problems must be solved for a pass

Names = str | Iterable[str]
Settings = Mapping[str, float]  # values for a program's own options, such as max_iter


class Problem:
    """One named problem.

    Attributes
    ----------
    name, about : what it is called, and what it tests.
    extreme : whether right programs commonly lose accuracy on it.
    edge : whether it is degenerate, so that a program which fails it can be right elsewhere.
    traits : those that it was drawn with.
    entries : its size.
    """

    name: str
    about: str = ""
    extreme: bool = False
    edge: bool = False
    traits: Traits = ()

    @property
    def entries(self) -> int:
        return 0

    @property
    def regular(self) -> bool:
        """Whether solving it is evidence of a working program."""
        return not (self.edge or self.extreme)

    @property
    def kinds(self) -> set[str]:
        """The names that select it."""
        if self.extreme:
            return {self.name, "extreme"}
        kinds = {self.name, "ordinary"}
        if self.edge:
            kinds.add("edge")
        if len(self.traits) > 1:
            kinds.add("mixed")
        return kinds


@dataclass(frozen=True, eq=False)
class Attempt:
    """A problem, the answer to it, and the result.

    It has a `miss` if the answer is too far off, and `settings` if it was given more effort.
    """

    problem: Any
    answer: Answer
    result: Result
    miss: Miss | None = None
    settings: Settings | None = None

    @property
    def failed(self) -> bool:
        return self.result.status == "failed"


class Check(ABC):
    """A user's program, bound to a family of problems and to what it is declared to do.

    Attributes
    ----------
    title : what is checked.
    tier : the accuracy asked for.
    problems : those that were chosen.
    declared : what the program is taken to do, as a frozen dataclass; or None.
    efforts : settings that let the program go on, each for longer than the one before.
    """

    title: str
    tier: str
    problems: Sequence[Any]
    declared: Any = None
    efforts: Sequence[Settings] = ()

    @abstractmethod
    def attempt(self, problem: Any, settings: Settings | None = None) -> Attempt:
        """Call the program, read its answer, and judge that against the reference."""

    @abstractmethod
    def locate(self, attempt: Attempt) -> Finding | None:
        """What experiments show of a miss that no slip reproduces, if they show anything."""

    @abstractmethod
    def undecided(self) -> str:
        """What would settle a miss of which they show nothing."""

    @abstractmethod
    def reproduce(self, attempt: Attempt) -> str:
        """Lines that show this failure again."""

    def redrawn(self, problem: Any, traits: Traits) -> Any:
        """The problem with just these of its traits."""
        raise NotImplementedError

    def declaring(self, choices: Mapping[str, Any]) -> "Check | None":
        """The same check with these changes to the declaration, or None if that cannot be."""
        return None

    def go_further(self, attempts: Sequence[Attempt], found: Findings) -> None:  # noqa: B027
        """Add what the attempts do not show one by one, such as a bad stopping rule."""

    def shortfall(self, attempts: Sequence[Attempt]) -> str:
        """Why too few problems were solved for a pass; or nothing."""
        regular = [a for a in attempts if a.problem.regular]
        solved = sum(a.result.status == "passed" for a in regular)
        needed = math.ceil(ENOUGH * len(regular))
        if solved >= needed:
            return ""
        return f"it solved {solved} of {len(regular)} regular problems, and a pass needs {needed}"

    def particulars(self) -> dict[str, Any]:
        """The fields of `CheckReport` that only some checks fill in, such as `assumed`."""
        return {}


def select(everything: Sequence[Any], names: Names | None) -> list[Any]:
    """Those of `everything` that `names` select by their `kinds`, in their usual order."""
    if names is None:
        return list(everything)
    wanted = as_names("problems", names, sorted(set().union(*(p.kinds for p in everything))))
    return [problem for problem in everything if problem.kinds.intersection(wanted)]


def as_names(argument: str, names: Names, known: Sequence[str]) -> list[str]:
    """One or more of the `known` names, as a list."""
    wanted = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    unknown = [name for name in wanted if name not in known]
    if unknown or not wanted:
        given = repr(unknown[0]) if unknown else "none"
        raise ValueError(f"{argument} must name some of {', '.join(known)}; not {given}")
    return wanted
