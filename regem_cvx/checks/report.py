"""The outcome of a check, as text, HTML, JSON and JUnit XML."""

import html
import textwrap
from collections import Counter
from dataclasses import asdict, dataclass
from xml.etree import ElementTree

from regem_cvx.checks.tiers import TIERS
from regem_cvx.display import Table, Tabular, non_defaults, printable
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
WIDTH, SHORT = 96, 6  # of a printed report: its columns, and the problems that it lists


@dataclass(frozen=True)
class Result:
    """How one problem went.

    Attributes
    ----------
    status : "passed", "failed", "inconclusive" or "skipped".
    excess : (objective − optimum)/(loss at β = 0), or None if there was nothing to measure.
    detail : why it did not pass.
    extreme : whether correct solvers commonly lose accuracy on this problem.
    iteration : for `check_em`, the first iterate that departs.
    suboptimality : (objective − optimum)/optimum, beyond what rounding explains, or None.
    edge : whether the problem is a degenerate one, such as one with a column of zeros.
    """

    name: str
    status: str
    excess: float | None
    detail: str
    extreme: bool
    iteration: int | None = None
    suboptimality: float | None = None
    edge: bool = False


@dataclass(frozen=True)
class Finding:
    """One cause of failure.

    Attributes
    ----------
    code : a fixed name such as "lambda-scale", for programs.
    message : what the solver does, and the fix.
    problems : the names of the problems on which it was seen.
    stage : for `check_em`, "E-step", "M-step", "schedule", "log-likelihood" or "stopping".
    quantity : for a classic model, what is wrong in that stage, such as "weights".
    """

    code: str
    message: str
    problems: tuple[str, ...]
    stage: str | None = None
    quantity: str | None = None

    def _paragraph(self, opening: str = "") -> list[str]:
        where = ", ".join(dict.fromkeys(filter(None, (self.stage, self.quantity))))
        label, seen = f"{where}: {self.code}" if where else self.code, len(self.problems)
        problems = ", ".join(self.problems) if seen <= SHORT else f"{seen} problems"
        text = f"{opening}[{label}] {self.message} (Seen on {problems}.)"
        return ["", *textwrap.wrap(text, WIDTH, break_on_hyphens=False)]


@dataclass(frozen=True, eq=False, repr=False)
class CheckReport(Tabular):
    """What `check_solver`, `check_em` or ``regem grade`` found.

    Attributes
    ----------
    subject : what was checked.
    tier : the accuracy asked for.
    results : one `Result` a problem.
    diagnoses : one `Finding` a cause of failure; empty if nothing failed.
    reproduce : lines that reproduce the smallest failing problem; empty if nothing failed.
    assumed : the `Objective` that `results` were judged by; None for an EM loop.
    recheck : if the answers fitted another objective, the report of a second check under that.
    shortfall : why too few problems were solved for a pass; empty if enough were.
    units : for "A", "b", "A and b" and "A and 1/b", or for "M", the least and the greatest factor
        on it between which the solver was right. From 1e-5 to 1e5 are tried. None if none were.
    remarks : how a sparse design was handed over, and what a diagnosis of large data left out.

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
        some degenerate or extreme problems; "unfinished", if it ran out of time; "wrong"; or
        "untested", if too few problems were solved to tell.
        """
        if self.recheck is not None:
            return "other-objective" if self.recheck.passed else self.recheck.verdict
        mishaps = self._mishaps()
        codes = {f.code for f in self.diagnoses if f not in mishaps}
        if codes - {*IMPRECISION, "timeout"}:
            return "wrong"
        if "timeout" in codes:
            return "unfinished"
        if self.counts["failed"]:
            return "edge-cases" if mishaps and not codes else "imprecise"
        if not self.passed:
            return "untested"
        return "imprecise" if self._extreme_misses() else "correct"

    def __bool__(self) -> bool:
        return self.passed  # so that a bare `assert check_solver(f)` can fail

    def __repr__(self) -> str:
        codes = "".join(f", {finding.code}" for finding in self.diagnoses)
        return f"<CheckReport: {self.verdict}, {self._tally()}{codes}>"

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
        return "\n".join([*map(printable, self._lead()), str(self._table(whole=True))])

    def __str__(self) -> str:
        table = self._table()
        return "\n".join(
            [*map(printable, self._lead()), str(table) if table.rows else printable(table.title)]
        )

    def _repr_html_(self) -> str:
        lead = html.escape("\n".join(map(printable, self._lead())))
        return f'<pre style="white-space: pre-wrap">{lead}</pre>{self._table().html()}'

    def _mishaps(self) -> list[Finding]:
        """The findings confined to special problems, of a solver that answered regular ones."""
        special = {r.name for r in self.results if r.edge or r.extreme}
        if not any(r.excess is not None and r.name not in special for r in self.results):
            return []
        return [f for f in self.diagnoses if f.code in MISHAPS and special.issuperset(f.problems)]

    def _extreme_misses(self) -> list[str]:
        return [r.name for r in self.results if r.extreme and r.status == "inconclusive"]

    def _tally(self) -> str:
        return ", ".join(f"{count} {status}" for status, count in self.counts.items() if count)

    def _conclusion(self) -> str:
        if self.passed and (names := self._extreme_misses()):
            advice = "" if self.units else ": do not rely on it for data like those"
            return (
                f"PASSED, but not shown to solve {len(names)} of the extreme problems "
                f"({', '.join(names)}){advice}."
            )
        edges = ", ".join(dict.fromkeys(name for f in self._mishaps() for name in f.problems))
        return {
            "correct": "PASSED.",
            "untested": f"NOT PASSED: {self.shortfall or 'no problem was shown to be solved'}.",
            "edge-cases": f"FAILED on edge cases: right, except on {edges}.",
            "imprecise": f"FAILED: imprecise{f', and fails on {edges}' if edges else ''}.",
        }.get(self.verdict, f"FAILED: {self.verdict}.")

    def _reach(self) -> str:
        """The units in which it was right. They say little of a solver that fails in all."""
        thresholds = any(finding.code == "absolute-threshold" for finding in self.diagnoses)
        if not self.units or not (self.passed or thresholds):
            return ""
        if set(self.units.values()) == {(1e-5, 1e5)}:
            return "It was right in all the units that were tried, from 1e-05 to 1e+05."
        each = [f"{k} times {low:.0e} to {high:.0e}" for k, (low, high) in self.units.items()]
        return (
            f"On a test problem in units from 1e-05 to 1e+05, it was right with {'; '.join(each)}."
        )

    def _lead(self) -> list[str]:
        """The verdict, and then its causes."""
        if (other := self.recheck) is None:
            lines = textwrap.wrap(
                f"{self._conclusion()} {self._tally()}.", WIDTH, break_on_hyphens=False
            )
        else:
            outcome = "correct for" if other.passed else "it seems to minimise"
            then = f"Checked for that: {other._conclusion()} {other._tally()}."
            lines = [
                f"NOT PASSED as it stands: {outcome} this objective, which is not declared.",
                *_declaration(other.assumed or Objective()),
                *textwrap.wrap(then, WIDTH, break_on_hyphens=False),
            ]
        last = self if other is None else other
        for sentence in (last._reach(), *last.remarks):
            lines += textwrap.wrap(sentence, WIDTH, break_on_hyphens=False)
        for finding in self.diagnoses:
            lines += finding._paragraph()
        return [*lines, ""]

    def _table(self, whole: bool = False) -> Table:
        if self.recheck is not None:
            return self.recheck._table(whole)
        failed = [result for result in self.results if result.status == "failed"]
        shown = self.results if whole else failed[:SHORT]
        rows = [
            (
                result.name + "*" * result.extreme,
                result.status.upper() if result.status == "failed" else result.status,
                *("" if x is None else f"{x:.1e}" for x in (result.excess, result.suboptimality)),
                textwrap.shorten(result.detail, 50, placeholder=" ..."),
            )
            for result in shown
        ]
        notes = []
        if (more := len(failed) - len(shown)) > 0:
            notes.append(f"... and {more} more. report.details(), or --all, lists every problem.")
        if rows:
            notes += [
                "Excess and suboptimality are the objective's height above the optimum, over the",
                "loss at zero and over the optimum. The limits are {:g} and {:g}.".format(
                    *TIERS[self.tier]
                ),
            ]
        if any(result.extreme for result in shown):
            notes.append("* An extreme problem, on which correct solvers commonly lose accuracy.")
        if self.reproduce:
            notes += ["", "To reproduce the smallest failure:", *self.reproduce.splitlines()]
        declared = f", {self.assumed}" if self.assumed not in (None, Objective()) else ""
        header = ("problem", "status", "excess", "suboptimality", "detail")
        return Table(f"{self.subject}{declared}, {self.tier} tier", header, rows, notes)


def _declaration(objective: Objective) -> list[str]:
    """How to declare `objective`, in Python and in a shell."""
    changes = non_defaults(objective) or {"loss": objective.loss}
    if changes.get("standardize") is True:
        changes["standardize"] = "sd"
    options = {f"--{name.replace('_', '-')}": value for name, value in changes.items()}
    flags = " ".join(k if v is True else f"{k} {v}" for k, v in options.items())
    return [f"    in Python:   objective=rg.{objective}", f"    in a shell:  {flags}"]
