"""A report in words: the verdict first, then its causes, then the facts under each miss."""

import textwrap
from typing import TYPE_CHECKING, Any

from regem_cvx.checks.findings import Finding, Result
from regem_cvx.display import Table, non_defaults, printable
from regem_cvx.objective import Objective

if TYPE_CHECKING:
    from regem_cvx.checks.report import CheckReport

WIDTH = 96
SHORT = 6  # the problems that a printed report lists


def lead(report: "CheckReport") -> str:
    """All that comes before the table."""
    last = report if report.recheck is None else report.recheck
    summary = f"{_conclusion(last)} {tally(last)}."
    lines = []
    if report.recheck is not None:
        lines = _undeclared(last)
        summary = f"Checked for that: {summary}"
    for sentence in (summary, _caveat(last), _reach(last), *last.remarks):
        lines += _wrapped(sentence)
    for finding in report.diagnoses:
        lines += ["", *_wrapped(_paragraph(finding))]
    for note in last.notes:
        lines += ["", *_wrapped(f"Note: {_paragraph(note)}")]
    return "\n".join([*map(printable, lines), ""])


def table(report: "CheckReport", whole: bool) -> Table:
    """A row for each of the first failures, or for every problem."""
    if report.recheck is not None:
        return table(report.recheck, whole)
    failed = [result for result in report.results if result.status == "failed"]
    shown = report.results if whole else failed[:SHORT]
    notes = []
    if len(failed) > len(shown):
        more = len(failed) - len(shown)
        notes.append(f"... and {more} more. report.details(), or --all, lists every problem.")
    if shown:
        notes += _wrapped(report.legend)
    if any(result.extreme for result in shown):
        notes.append("* An extreme problem, on which correct programs commonly lose accuracy.")
    for result in shown:
        if result.facts:
            notes += ["", *_facts(result)]
    if report.reproduce:
        notes += ["", "To reproduce the smallest failure:", *report.reproduce.splitlines()]
    title = report.subject if shown else f"Checked: {report.subject}"
    if report.assumed not in (None, Objective()):
        title += f", {report.assumed}"
    header = ("problem", "status", *report.measures, "detail")
    rows = [_row(result, len(report.measures)) for result in shown]
    return Table(f"{title}, {report.tier} tier", header, rows, notes)


def tally(report: "CheckReport") -> str:
    return ", ".join(f"{count} {status}" for status, count in report.counts.items() if count)


def as_python(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def _conclusion(report: "CheckReport") -> str:
    if report.passed:
        weaker = any(note.code in ("weaker-test", "same-fixed-points") for note in report.notes)
        return "PASSED the weaker test." if weaker else "PASSED."
    edges = ", ".join(dict.fromkeys(name for f in report._mishaps() for name in f.problems))
    if report.verdict == "edge-cases":
        return f"FAILED on edge cases: right, except on {edges}."
    if report.verdict == "imprecise" and edges:
        return f"FAILED: imprecise, and fails on {edges}."
    if report.verdict == "untested":
        return f"NOT PASSED: {report.shortfall or 'no problem was shown to be solved'}."
    return f"FAILED: {report.verdict}."


def _caveat(report: "CheckReport") -> str:
    names = report._extreme_misses()
    if not (report.passed and names):
        return ""
    return (
        f"It was not shown to solve {len(names)} of the extreme problems ({', '.join(names)}), "
        "which is common among right programs. Try it on your own data if they are like those."
    )


def _reach(report: "CheckReport") -> str:
    """The units in which it was right. They say little of a solver that fails in all."""
    thresholds = any(finding.code == "absolute-threshold" for finding in report.diagnoses)
    if not report.units or not (report.passed or thresholds):
        return ""
    if set(report.units.values()) == {(1e-5, 1e5)}:
        return "It was right in all the units that were tried, from 1e-05 to 1e+05."
    each = [f"{k} times {low:.0e} to {high:.0e}" for k, (low, high) in report.units.items()]
    return f"On a test problem in units from 1e-05 to 1e+05, it was right with {'; '.join(each)}."


def _undeclared(second: "CheckReport") -> list[str]:
    """How to declare what the second check assumed, in Python and in a shell."""
    if second.assumed is None:
        what = "model"
        python = as_python(second.declaration or {})
        options = dict(second.declaration or {})
    else:
        what = "objective"
        python = f"objective=rg.{second.assumed}"
        options = non_defaults(second.assumed) or {"loss": second.assumed.loss}
        if options.get("standardize") is True:
            options["standardize"] = "sd"
    outcome = "correct for" if second.passed else "it seems to have"
    return [
        f"NOT PASSED as it stands: {outcome} this {what}, which is not declared.",
        f"    in Python:   {python or 'declare nothing'}",
        f"    in a shell:  {_flags(options) or 'declare nothing'}",
    ]


def _flags(options: dict[str, Any]) -> str:
    words = []
    for name, values in options.items():
        flag = "--" + name.replace("_", "-")
        for value in values if isinstance(values, tuple) else [values]:
            words.append(flag if value is True else f"{flag} {value}")
    return " ".join(words)


def _paragraph(finding: Finding) -> str:
    where = ", ".join(dict.fromkeys(filter(None, (finding.stage, finding.quantity))))
    label = f"{where}: {finding.code}" if where else finding.code
    text = f"[{label}] {finding.message}"
    if finding.traits:
        text += f" It fails only with {' and '.join(finding.traits)}."
    if len(finding.problems) > SHORT:
        return f"{text} (Seen on {len(finding.problems)} problems.)"
    return f"{text} (Seen on {', '.join(finding.problems)}.)"


def _row(result: Result, measures: int) -> tuple[str, ...]:
    name = f"{result.name}*" if result.extreme else result.name
    status = result.status.upper() if result.status == "failed" else result.status
    sizes = ["" if x is None else f"{x:.1e}" for x in (result.excess, result.suboptimality)]
    detail = textwrap.shorten(result.detail, 50, placeholder=" ...")
    return name, status, *sizes[:measures], detail


def _facts(result: Result) -> list[str]:
    each = [
        f"{name} {value}" if isinstance(value, str) else f"{name} {value:.8g}"
        for name, value in (result.facts or {}).items()
    ]
    return _wrapped(f"{result.name}: {'; '.join(each)}.", indent="    ")


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, WIDTH, break_on_hyphens=False, subsequent_indent=indent)
