"""Ordinary things that data have, such as weights or ties. Many bugs need two of them at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any


@dataclass(frozen=True, eq=False)
class Trait:
    """One way in which a problem can differ from a plain one.

    Attributes
    ----------
    words : how a report names it, as in "it fails only with sample weights".
    give : f(data, rng) returns a family's data with this trait.
    kind : traits of one kind exclude each other, as two ways of storing a matrix do.
    promised : whether a program must cope with it. If not, a miss that needs it is a note.
    """

    words: str
    give: Callable[[Any, Any], Any]
    kind: str = ""
    promised: bool = True

    def goes_with(self, other: "Trait") -> bool:
        return not self.kind or self.kind != other.kind


Traits = tuple[Trait, ...]


def covering(traits: Sequence[Trait], most: int = 4) -> list[Traits]:
    """A few sets of at `most` so many traits, such that every possible pair is in one of them.

    Each set takes the first pair that is still wanted, and then whichever trait adds most pairs.
    """
    wanted = [{a, b} for a, b in combinations(traits, 2) if a.goes_with(b)]
    sets = []
    while wanted:
        chosen = set(wanted[0])
        while len(chosen) < most:
            others = [t for t in traits if t not in chosen and all(map(t.goes_with, chosen))]
            gains = [sum({trait, other} in wanted for other in chosen) for trait in others]
            if not any(gains):
                break
            chosen.add(others[gains.index(max(gains))])
        wanted = [pair for pair in wanted if not pair <= chosen]
        sets.append(tuple(trait for trait in traits if trait in chosen))
    return sets


def stripped(traits: Traits, fails: Callable[[Traits], bool]) -> Traits:
    """Those of `traits` that are left when each is dropped that the failure does not need."""
    for trait in traits:
        fewer = tuple(other for other in traits if other is not trait)
        if fails(fewer):
            traits = fewer
    return traits
