"""Let an iterative method go on, by its own options for the iterations and the tolerance."""

import re
from collections.abc import Mapping
from typing import Any

LIMIT = re.compile(r"(max|n|num|nb)?_?(it(er(ation)?)?|step|epoch|sweep|loop)s?(_?max)?", re.I)
TOLERANCE = re.compile(r".*tol.*|eps(ilon)?(_abs|_rel)?", re.I)
LEVELS = 3
ENOUGH_ITERATIONS = 10_000  # a limit above this is raised no further


def limits(options: Mapping[str, Any]) -> dict[str, float]:
    """Those options that limit the iterations. One that is just called step is a step's size."""
    named = (name for name in options if LIMIT.fullmatch(name) and name.lower() != "step")
    return {name: options[name] for name in named if _is_number(options[name], 1, float("inf"))}


def tolerances(options: Mapping[str, Any]) -> dict[str, float]:
    named = (name for name in options if TOLERANCE.fullmatch(name))
    return {name: options[name] for name in named if _is_number(options[name], 0, 0.99)}


def efforts(options: Mapping[str, Any]) -> list[dict[str, float]]:
    """Settings with ten times the iterations of the one before, and a thousandth the tolerance."""
    counts = limits(options)
    counts = {k: n for k, n in counts.items() if n <= ENOUGH_ITERATIONS} or counts
    found = []
    for level in range(1, LEVELS + 1):
        longer = {name: count * 10**level for name, count in counts.items()}
        for name, tolerance in tolerances(options).items():
            longer[name] = min(tolerance, max(tolerance / 1000**level, 1e-14))
        if longer and longer not in found:
            found.append(longer)
        if max(counts.values(), default=0) * 10**level > ENOUGH_ITERATIONS:
            break
    return found


def in_words(settings: Mapping[str, float]) -> str:
    return " and ".join(f"{name}={value:g}" for name, value in settings.items())


def _is_number(value: Any, least: float, most: float) -> bool:
    return type(value) in (int, float) and least <= value <= most
