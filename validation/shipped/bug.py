"""One bug, and how to check a program with and without it."""

from collections.abc import Callable
from dataclasses import dataclass

from regem_cvx import CheckReport


@dataclass(frozen=True)
class Bug:
    """`source` is the address of its report. `check(bugged)` runs a default check."""

    title: str
    source: str
    check: Callable[[bool], CheckReport]
