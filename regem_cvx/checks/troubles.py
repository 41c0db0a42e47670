"""What can go wrong in a call, short of an answer that is off."""

from collections.abc import Iterator, Sequence

from regem_cvx.checks.base import Attempt
from regem_cvx.checks.findings import Finding

TROUBLES = {
    "exception": "It {}. If it is not meant for such a problem, raise NotImplementedError.",
    "no-answer": "It {}. Return the answer, or raise an error that says why there is none.",
    "wrong-shape": "It {}.",
    "complex": "It {}. Look for a square root of a negative number, or for eig in place of eigh.",
    "wrong-intercept": (
        "It {}. To fit an intercept, centre A and b, solve, and take mean(b) - mean(A) @ beta. "
        "If that number is not meant as the intercept, return beta alone."
    ),
    "wrong-iterates": "It {}. Return beta^0 ... beta^T, beta^1 ... beta^T or beta^T, as copies.",
    "not-finite": "It {}. Look for a division by zero, an overflow or too long a step.",
    "overflow": "It {} at sigma = 0.001. Write 2w - 1 as a tanh, not as a ratio of exponentials.",
    "modified-input": "It {}, which belongs to the caller. Work on a copy.",
    "timeout": "It {}. Look for a loop with no cap on its iterations, or allow more time.",
    "crash": "It {}.",
    "unreadable": "An answer could not be read: {}.",
}


def troubles(attempts: Sequence[Attempt]) -> Iterator[Finding]:
    """One finding for each kind of trouble that failed a problem."""
    for code, message in TROUBLES.items():
        if hit := [a for a in attempts if a.failed and a.answer.trouble == code]:
            detail = hit[0].answer.detail.rstrip(".")
            yield Finding(code, message.format(detail)).on(a.problem for a in hit)
