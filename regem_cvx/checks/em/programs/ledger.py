"""What has been found so far: a result for each problem, and three kinds of finding."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from regem_cvx.checks.em.programs.report import Declaration
from regem_cvx.checks.em.programs.runs import Run
from regem_cvx.checks.em.programs.sample import Sample
from regem_cvx.checks.report import Finding, Result


@dataclass
class Ledger:
    """The outcome of one check, as it grows.

    Attributes
    ----------
    found : `declared`, with the `choices` that the program was seen to make.
    results : by name, for the model that was `found`.
    faults, notes : the findings that fail a problem, and those that do not.
    shortfall : why the program could not be tested, if that is known.
    """

    tier: str
    declared: Declaration
    found: Declaration
    results: dict[str, Result] = field(default_factory=dict)
    faults: list[Finding] = field(default_factory=list)
    choices: list[Finding] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    shortfall: str = ""

    @property
    def passes(self) -> int:
        return sum(result.status == "passed" for result in self.results.values())

    def enter(
        self,
        sample: Sample,
        status: str,
        detail: str = "",
        departure: float | None = None,
        iteration: int | None = None,
    ) -> None:
        size = None if departure is None else float(min(departure, 1e99))
        self.results[sample.name] = Result(
            sample.name, status, size, detail, bool(sample.hazard), iteration, edge=sample.lam == 0
        )

    def fail(self, finding: Finding) -> None:
        self.faults.append(finding)
        for name in finding.problems:
            codes = dict.fromkeys(fault.code for fault in self.faults if name in fault.problems)
            self.results[name] = replace(
                self.results[name], status="failed", detail=", ".join(codes)
            )

    def note(self, code: str, message: str, runs: Iterable[Run]) -> None:
        if problems := names(runs):
            self.notes.append(Finding(code, message, problems))

    def choose(self, finding: Finding, **changes: Any) -> None:
        self.choices.append(finding)
        self.found = replace(self.found, **changes)


def names(runs: Iterable[Run]) -> tuple[str, ...]:
    return tuple(run.sample.name for run in runs)
