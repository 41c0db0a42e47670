"""What `regem mark` writes: a table of marks, and a file of feedback for each submission."""

import csv
import io
import textwrap
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from regem_cvx.checks.report import CheckReport
from regem_cvx.cli.worker import Worker
from regem_cvx.display import printable, spreadsheet_text
from regem_cvx.files import require_safe_outputs, write_text

COLUMNS = ("submission", "mark", "verdict", "passed", "problems", "causes", "message", "seconds")


@dataclass(frozen=True)
class Mark:
    """One row of the table. `mark` is 100 for a pass, or else the percentage of problems passed."""

    submission: str
    mark: int | None = None
    verdict: str = "not-marked"
    passed: int | None = None
    problems: int | None = None
    causes: str = ""
    message: str = ""
    seconds: float | None = None
    details: str = ""

    @classmethod
    def of(cls, worker: Worker, problems: int) -> Self:
        """From a worker that has ended. The check has that many `problems`, if it does not say."""
        report = None if worker.report is None else _for_a_student(worker.report)
        seconds = round(time.monotonic() - worker.began, 1)
        if worker.broke:  # which may be our fault, so it is no 0
            message = f"the check broke down: {worker.error.splitlines()[-1]}"
            return cls(worker.name, message=message, seconds=seconds, details=worker.error)

        results = report.results if report is not None else [r for r, _ in worker.results]
        passed = [result.status for result in results].count("passed")
        if report is None:
            problems = max(problems, len(results))
            verdict = "unfinished" if worker.timed_out else "not-run"
            causes = ""
            message = worker.error
            details = _unfinished(worker)
        else:
            problems = len(results)
            verdict = report.verdict
            causes = " ".join(finding.code for finding in report.diagnoses)
            message = report.diagnoses[0].message if report.diagnoses else ""
            details = report.details()
        mark = 100 if report is not None and report.passed else 100 * passed // problems
        return cls(worker.name, mark, verdict, passed, problems, causes, message, seconds, details)

    @property
    def outcome(self) -> str:
        """The verdict; but a pass is "passed", even if it was imprecise on extreme problems."""
        if self.mark == 100 and self.verdict in ("correct", "imprecise"):
            return "passed"
        return self.verdict

    def __str__(self) -> str:
        if self.mark is None:
            return printable(f"{self.submission}: {self.message}")
        return printable(f"{self.submission}: {self.mark}%, {self.outcome}")

    def feedback(self) -> str:
        return f"{self}\n\n{self.details}\n"


def _for_a_student(report: CheckReport) -> CheckReport:
    """The time allowed is the marker's to set."""
    diagnoses = [
        replace(finding, message=finding.message.replace("allow more time", "make it faster"))
        for finding in report.diagnoses
    ]
    return replace(report, diagnoses=diagnoses)


def _unfinished(worker: Worker) -> str:
    lines = textwrap.wrap(printable(f"No verdict: {worker.error}."), 96)
    for result, _ in worker.results:
        if result.status != "passed":
            lines.append(printable(f"  {result.name}: {result.status}, {result.detail}"))
    return "\n".join(lines)


class Gradebook:
    """The output folder. It is whole after each entry, and holds nothing of an earlier marking."""

    def __init__(self, folder: Path, names: list[str], inputs: Iterable[Path]) -> None:
        self.marks: dict[str, Mark] = {}
        self._table = folder / "marks.csv"
        self._feedback = {name: folder / "feedback" / f"{name}.txt" for name in names}
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"--output {folder} is a file; name a folder")
        folder.mkdir(parents=True, exist_ok=True)
        require_safe_outputs({"--output": self._table}, inputs)
        self._save()
        for path in self._feedback.values():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)

    def enter(self, mark: Mark) -> None:
        write_text(self._feedback[mark.submission], mark.feedback())
        self.marks[mark.submission] = mark
        self._save()

    def summary(self) -> str:
        verdicts = Counter(mark.outcome for mark in self._rows())
        counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
        feedback = self._table.with_name("feedback")
        return f"{counts}.\n" + printable(f"Saved {self._table}, and the feedback in {feedback}")

    def _rows(self) -> list[Mark]:
        return [self.marks.get(name, Mark(name)) for name in self._feedback]

    def _save(self) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(COLUMNS)
        for mark in self._rows():
            cells = (getattr(mark, column) for column in COLUMNS)
            writer.writerow(spreadsheet_text(c) if isinstance(c, str) else c for c in cells)
        content = text.getvalue()
        signature = "" if content.isascii() else "\ufeff"  # or Excel would garble accents
        write_text(self._table, signature + content)
