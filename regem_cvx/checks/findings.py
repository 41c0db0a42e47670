"""What a check finds, as data. Sentences are made from it last, and nothing reads a sentence."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

Facts = Mapping[str, float | str]


@dataclass(frozen=True)
class Result:
    """How one problem went.

    Attributes
    ----------
    status : "passed", "failed", "inconclusive" or "skipped".
    excess : for a solver, (objective − optimum)/(loss at β = 0). For an EM program, the distance
        from a true step. None if there was nothing to measure.
    detail : why it did not pass.
    extreme : whether correct programs commonly lose accuracy on this problem.
    iteration : for `check_em`, the first iterate that departs.
    suboptimality : (objective − optimum)/optimum, beyond what rounding explains, or None.
    edge : whether the problem is a degenerate one, such as one with a column of zeros.
    facts : for a miss, what was measured, each under its name.
    """

    name: str
    status: str
    excess: float | None
    detail: str
    extreme: bool
    iteration: int | None = None
    suboptimality: float | None = None
    edge: bool = False
    facts: Facts | None = field(default=None, hash=False)


@dataclass(frozen=True)
class Finding:
    """One cause of failure, or a note.

    Attributes
    ----------
    code : a fixed name such as "lambda-scale", for programs.
    message : what the program does, and the fix.
    problems : the names of the problems on which it was seen.
    stage : for EM, "E-step", "M-step", "schedule", "log-likelihood" or "stopping".
    quantity : what is wrong in that stage, such as "weights".
    traits : what a problem must have to show it, such as "sample weights", if that was found.
    """

    code: str
    message: str
    problems: tuple[str, ...] = ()
    stage: str | None = None
    quantity: str | None = None
    traits: tuple[str, ...] = ()

    def on(self, problems: Iterable[Any]) -> "Finding":
        """The same, as seen on these problems."""
        return replace(self, problems=tuple(dict.fromkeys(p.name for p in problems)))


@dataclass
class Findings:
    """All that one round of a check has found so far.

    Attributes
    ----------
    faults : each fails the problems that it names.
    notes : what is no failure.
    meant : those of the faults that could be intended.
    choices : the changes to the declaration that would say so.
    shortfall : why the program could not be tested, if that is known.
    units : as in `CheckReport`.
    """

    faults: list[Finding] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    meant: list[Finding] = field(default_factory=list)
    choices: dict[str, Any] = field(default_factory=dict)
    shortfall: str = ""
    units: dict[str, tuple[float, float]] | None = None


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for each code in each place, in the words of the first."""
    distinct: dict[object, Finding] = {}
    for finding in findings:
        key = finding.code, finding.stage, finding.quantity
        first = distinct.get(key, finding)
        problems = tuple(dict.fromkeys(first.problems + finding.problems))
        distinct[key] = replace(first, problems=problems)
    return list(distinct.values())
