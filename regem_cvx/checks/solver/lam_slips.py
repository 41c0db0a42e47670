"""The slips by which a solver uses another λ than it was given."""

from collections.abc import Callable, Iterator
from typing import Any

from regem_cvx.checks.naming import Slip

LOOK = "Look for a stray or missing factor on the way from lam to the penalty."
# What λ may be multiplied by, beside a constant: its words, and its value for a miss.
Term = tuple[str, Callable[[Any], float]]
ROWS: list[Term] = [
    ("", lambda miss: 1.0),
    (" * n", lambda miss: len(miss.given.b)),
    (" / n", lambda miss: 1 / len(miss.given.b)),
]


UNUSED = Slip(
    "lambda-scale",
    "lam has no effect: the answers are those with no penalty. Check that lam reaches it.",
    {"lam": lambda miss, _: miss.altered(lam=0.0)},
)


def factors(terms: list[Term] = ROWS, advice: str = LOOK) -> Iterator[Slip]:
    """λ times a constant, and times each term. They suit any miss that has a `factor`."""
    for words, term in terms:
        yield _factor(words, term, advice)


def _factor(words: str, term: Callable[[Any], float], advice: str) -> Slip:
    def change(miss: Any, amount: float) -> Any:
        return miss.altered(lam=miss.given.lam * amount * term(miss))

    return Slip(
        "lambda-scale",
        lambda amount: f"It uses lam{_times(amount)}{words} in place of lam. {advice}",
        {"lam": change},
        guess=lambda miss: miss.factor / term(miss),
        common=not words,
    )


def _times(constant: float) -> str:
    """As a user would type it."""
    if constant == 1:
        return ""
    inverse = f"{1 / constant:.6g}"
    if constant < 1 and len(inverse) <= len(f"{constant:.6g}"):
        return f" / {inverse}"
    return f" * {constant:.6g}"


def ignored() -> Iterator[Slip]:
    """λ is lost, or a constant takes its place."""
    yield UNUSED
    for words, term in ROWS[::2]:
        yield _constant(words, term)


def _constant(words: str, term: Callable[[Any], float]) -> Slip:
    return Slip(
        "lambda-ignored",
        lambda amount: (
            f"It ignores lam, and uses {amount:.6g}{words} for it. Look for a default or a global "
            "in its place."
        ),
        {"lam": lambda miss, amount: miss.altered(lam=amount * term(miss))},
        guess=lambda miss: miss.factor * miss.given.lam / term(miss),
    )
