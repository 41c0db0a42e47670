"""Work out why answers are not optimal."""

from collections.abc import Sequence

from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.report import Finding


def diagnose(attempts: Sequence[Attempt], limit: float) -> list[Finding]:
    """The causes of the misses among `attempts`."""
    names = tuple(a.problem.name for a in attempts if a.missed and a.result.status == "failed")
    return [Finding("unknown", "The cause is unknown.", names)] if names else []
