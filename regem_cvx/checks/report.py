"""The outcome of a check: its verdict, and its forms as JSON and JUnit XML."""

import html
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any
from xml.etree import ElementTree

from regem_cvx.checks import prose
from regem_cvx.checks.findings import Finding, Result
from regem_cvx.display import Table, Tabular, printable
from regem_cvx.files import to_json
from regem_cvx.objective import Objective

STATUSES = ("passed", "failed", "inconclusive", "skipped")
IMPRECISION = ("not-converged", "stochastic", "single-precision", "rounded", "imprecise")
# What can befall a right method on a degenerate or extreme problem.
MISHAPS = (
    "edge-case",
    "constant-column",
    "exception",
    "no-answer",
    "not-finite",
    "overflow",
    "underflow",
    "cancellation",
    "absolute-constant",
    "wrong-shape",
    "wrong-intercept",
    "timeout",
    "crash",
)


@dataclass(frozen=True, eq=False, repr=False)
class CheckReport(Tabular):
    """What `check_solver`, `check_em`, `check_steps` or ``regem grade`` found.

    Attributes
    ----------
    subject : what was checked.
    tier : the accuracy asked for.
    results : one `Result` a problem.
    diagnoses : one `Finding` a cause of failure; empty if nothing failed.
    reproduce : lines that reproduce the smallest failing problem; empty if nothing failed.
    assumed : the `Objective` that `results` were judged by, if there is one.
    recheck : if the answers fitted another objective or model, a second check under that.
    shortfall : why too few problems were solved for a pass; empty if enough were.
    units : for "A", "b", "A and b" and "A and 1/b", or for "M", the least and the greatest factor
        on it between which the solver was right. From 1e-5 to 1e5 are tried. None if none were.
    remarks : what the verdict rests on, and how the data were handed over.
    notes : what was found that is no failure, as `Finding`s.
    declaration : for an EM program, the arguments of `check_em` that describe it.
    measures : what the `excess` and any `suboptimality` of a result are called.
    legend : what they mean, and their limits.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> report = rg.check_solver("prox", problems=["tall", "wide"])
    >>> report.passed, report.verdict, report.objective
    (True, 'correct', Objective())
    """

    subject: str
    tier: str
    results: tuple[Result, ...]
    diagnoses: list[Finding]
    reproduce: str
    assumed: Objective | None = None
    recheck: "CheckReport | None" = None
    shortfall: str = ""
    units: dict[str, tuple[float, float]] | None = None
    remarks: tuple[str, ...] = ()
    notes: Sequence[Finding] = ()
    declaration: dict[str, Any] | None = None
    measures: tuple[str, ...] = ("excess", "suboptimality")
    legend: str = ""

    @property
    def counts(self) -> dict[str, int]:
        """How many problems have each status."""
        seen = Counter(result.status for result in self.results)
        return {status: seen[status] for status in STATUSES}

    @property
    def passed(self) -> bool:
        """Whether no problem failed and enough passed."""
        return self.counts["failed"] == 0 and self.counts["passed"] > 0 and not self.shortfall

    @property
    def objective(self) -> Objective | None:
        """The objective that the solver was verified for, declared or not; or None."""
        if self.recheck is not None:
            return self.recheck.objective
        return self.assumed if self.passed else None

    @property
    def verdict(self) -> str:
        """The outcome in a word.

        "correct"; "other-objective", if it is correct for an objective that was not declared;
        "imprecise", if it is right as far as it converged; "edge-cases", if it is right except on
        some degenerate or extreme problems; "unfinished", if it ran out of time; "wrong";
        "undecided", if it missed and the evidence cannot tell whether it is wrong or stopped
        early; or "untested", if too few problems were solved to tell.
        """
        if self.recheck is not None:
            return "other-objective" if self.recheck.passed else self.recheck.verdict
        mishaps = self._mishaps()
        codes = {finding.code for finding in self.diagnoses if finding not in mishaps}
        if codes - {*IMPRECISION, "timeout", "undecided"}:
            return "wrong"
        if "timeout" in codes:
            return "unfinished"
        if "undecided" in codes:
            return "undecided"
        if codes:
            return "imprecise"
        if self.counts["failed"]:
            return "edge-cases" if self._regular_problems_passed() else "undecided"
        if not self.passed:
            return "untested"
        return "imprecise" if self._extreme_misses() else "correct"

    def __bool__(self) -> bool:
        return self.passed  # so that a bare `assert check_solver(f)` can fail

    def __repr__(self) -> str:
        codes = "".join(f", {finding.code}" for finding in self.diagnoses)
        return f"<CheckReport: {self.verdict}, {prose.tally(self)}{codes}>"

    def to_json(self) -> str:
        """The report as JSON text."""
        head = {"format": "regem-check", "version": 1, "passed": self.passed}
        objective = None if self.objective is None else asdict(self.objective)
        summary = {"verdict": self.verdict, "counts": self.counts, "objective": objective}
        return to_json(head | summary | asdict(self))

    def to_junit(self) -> str:
        """The report as JUnit XML, with one test case a problem. Inconclusive counts as skipped."""
        subject = printable(self.subject)
        suites = ElementTree.Element("testsuites")
        suite = ElementTree.SubElement(suites, "testsuite", name=subject, errors="0")
        cases = [(result.name, result.status, result.detail) for result in self.results]
        if not self.passed and not self.counts["failed"]:
            cases.append(("any-problem", "failed", self.shortfall or "no problem passed"))
        for name, status, detail in cases:
            case = ElementTree.SubElement(suite, "testcase", classname=subject)
            case.set("name", printable(name))
            if status != "passed":
                tag = "failure" if status == "failed" else "skipped"
                causes = [printable(f.message) for f in self.diagnoses if name in f.problems]
                note = ElementTree.SubElement(case, tag, message=printable(f"{status}: {detail}"))
                note.text = "\n".join(causes)
        for key, path in (("tests", "*"), ("failures", "*/failure"), ("skipped", "*/skipped")):
            suite.set(key, str(len(suite.findall(path))))
        ElementTree.indent(suites)
        return ElementTree.tostring(suites, encoding="unicode")

    def details(self) -> str:
        """The printed report, with a line for every problem."""
        return f"{prose.lead(self)}\n{prose.table(self, whole=True)}"

    def __str__(self) -> str:
        table = self._table()
        return f"{prose.lead(self)}\n{table if table.rows else printable(table.title)}"

    def _repr_html_(self) -> str:
        lead = html.escape(prose.lead(self))
        return f'<pre style="white-space: pre-wrap">{lead}</pre>{self._table().html()}'

    def _table(self) -> Table:
        return prose.table(self, whole=False)

    def _mishaps(self) -> list[Finding]:
        """The findings confined to special problems, of a program that answered regular ones."""
        special = {r.name for r in self.results if r.edge or r.extreme}
        if not any(r.excess is not None and r.name not in special for r in self.results):
            return []
        return [f for f in self.diagnoses if f.code in MISHAPS and special.issuperset(f.problems)]

    def _regular_problems_passed(self) -> bool:
        failed = (result for result in self.results if result.status == "failed")
        return not self.shortfall and all(result.edge or result.extreme for result in failed)

    def _extreme_misses(self) -> list[str]:
        return [r.name for r in self.results if r.extreme and r.status == "inconclusive"]
