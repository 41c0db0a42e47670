"""Name a slip, and only one that reproduces the answers.

A slip alters the right computation. If the altered one gives the program's answers on several
problems, with the same amount on each, that is no coincidence.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from regem_cvx.checks.findings import Finding
from regem_cvx.inputs import Array

# The share of a miss that a slip may leave: no more than the program's own accuracy; too little
# for chance; or little, as beside a program that is imprecise too.
EXACT, SHARP, ROUGH = 1e-6, 1e-3, 0.03
SAMPLE = 8  # the misses that slips are tried on
TOGETHER = 4  # the most slips that are tried at once


@dataclass(frozen=True, eq=False)
class Slip:
    """One way to depart from the right computation.

    Attributes
    ----------
    code : that of its finding.
    message : what the program does, and the fix; or a function of the amount that says so.
    changes : how it alters each named value of the computation. A family's `Miss` applies them.
    stage, quantity : as in `Finding`.
    guess : if it has an amount to be fitted, a first guess at that from one miss.
    common : whether to try it together with others.
    alone : whether one miss can show it, as a limit that few problems reach must.
    declares : if it can be meant, the changes to the declaration that say so, given the amount.
    harmless : whether it gets only a note.
    """

    code: str
    message: str | Callable[[float], str]
    changes: Mapping[str, Callable[..., Any]]
    stage: str | None = None
    quantity: str | None = None
    guess: Callable[[Any], float] | None = None
    common: bool = False
    alone: bool = False
    declares: Callable[[float], Mapping[str, Any]] | None = None
    harmless: bool = False

    def finding(self, amount: float) -> Finding:
        message = self.message if isinstance(self.message, str) else self.message(amount)
        return Finding(self.code, message, (), self.stage, self.quantity)


Theory = Mapping[Slip, float]  # some slips, with their amounts


class Miss(ABC):
    """An answer that is off, in a form that theories can be tried on."""

    telling = True  # False if many faults would give the same answer, as they give one of 0

    @abstractmethod
    def slips(self) -> Sequence[Slip]:
        """Those that are worth trying on it, the likelier first."""

    @abstractmethod
    def offsets(self, theory: Theory) -> Array:
        """A vector that is 0 if `theory` reproduces the answer. May raise ValueError."""

    def left(self, theory: Theory) -> Array:
        """For each part of the answer, the share of its miss that `theory` leaves."""
        return np.array([np.linalg.norm(self.offsets(theory))])

    def pieces(self) -> Sequence["Miss"]:
        """The separate answers in it, which can bear each other out if there is no other miss."""
        return [self]

    def together(self, theory: Theory, added: Sequence[Slip]) -> bool:
        """Whether these are worth adding to `theory` at once."""
        return True

    def fitted(self, theory: Theory, free: Sequence[Slip]) -> Theory:
        """`theory` with the amounts of the `free` slips that suit best, by Gauss and Newton."""

        def misfit(amounts: Array) -> Array:
            return self.offsets({**theory, **dict(zip(free, amounts.tolist(), strict=True))})

        amounts = np.array([theory[slip] for slip in free])
        offsets = misfit(amounts)
        for _ in range(10):
            nudges = 1e-6 * amounts
            slopes = np.array([misfit(amounts + nudge) - offsets for nudge in np.diag(nudges)])
            if not np.isfinite(slopes).all():
                break
            ahead = amounts - nudges * np.linalg.lstsq(slopes.T, offsets)[0]
            ahead = np.where(ahead * amounts > 0, ahead, amounts / 10)  # an amount keeps its sign
            smaller = misfit(ahead)
            if not np.linalg.norm(smaller) < 0.9 * np.linalg.norm(offsets):
                break
            amounts = ahead
            offsets = smaller
        return {**theory, **dict(zip(free, amounts.tolist(), strict=True))}


def name(misses: Sequence[Miss]) -> Theory:
    """The slips that reproduce the misses, which come with the quickest to work with first."""
    telling = [miss for miss in misses if miss.telling][:SAMPLE]
    if len(telling) == 1:
        telling = list(telling[0].pieces())
    theory: Theory = {}
    while better := _extended(theory, telling):
        theory = better
    return _rounded(theory, telling)


def name_alone(miss: Miss) -> Theory:
    """A slip that this one miss is enough to show."""
    for slip in miss.slips():
        if miss.telling and slip.alone:
            theory = _with({}, [slip], miss)
            if theory and left(miss, theory).max() <= SHARP:
                return theory
    return {}


def left(miss: Miss, theory: Theory) -> Array:
    """`miss.left`, between EXACT and 1. A theory that makes no sense there leaves it all."""
    try:
        return np.fmin(np.maximum(miss.left(theory), EXACT), 1.0)
    except (ValueError, ArithmeticError):
        return np.ones_like(miss.left({}))


def _extended(theory: Theory, misses: Sequence[Miss]) -> Theory | None:
    """`theory` with the fewest further slips that mend some part sharply, or else roughly."""
    before = np.array([left(miss, theory) for miss in misses])
    unexplained = [miss for miss, parts in zip(misses, before, strict=True) if parts.max() > ROUGH]
    if len(unexplained) < 2:
        return None
    rough = []
    for size in range(1, TOGETHER + 1):
        sharp = []
        for other in _candidates(theory, unexplained, size):
            after = np.array([left(miss, other) for miss in misses])
            if after.max() <= 3 * EXACT:
                return other
            if _mends(before, after, SHARP, witnesses=2):
                sharp.append((np.log10(after).mean(axis=0).sum(), other))
            elif _mends(before, after, ROUGH, witnesses=max(3, len(unexplained) / 2)):
                rough.append((np.log10(after).mean(axis=0).sum() + size / 2, other))
        if sharp:
            return _plainest(sharp)
    return _plainest(rough) if rough else None


def _untried(theory: Theory, first: Miss, other: Miss) -> list[Slip]:
    """The slips of either miss, each once, that change nothing which `theory` changes."""
    taken = {value for slip in theory for value in slip.changes}
    slips = list(first.slips())
    known = {slip.finding(1.0) for slip in slips}
    slips += [slip for slip in other.slips() if slip.finding(1.0) not in known]
    return [slip for slip in slips if not (slip.alone or taken & slip.changes.keys())]


def _candidates(theory: Theory, misses: Sequence[Miss], size: int) -> Iterator[Theory]:
    """Each way to add so many slips that helps on the first miss, or on one further down."""
    tried_on = misses[0], misses[len(misses) // 2]
    slips = [slip for slip in _untried(theory, *tried_on) if size == 1 or slip.common]
    for added in combinations(slips, size):
        values = [value for slip in added for value in slip.changes]
        if len(values) > len(set(values)) or not misses[0].together(theory, added):
            continue
        for miss in tried_on:
            other = _with(theory, added, miss)
            if other and _mends(left(miss, theory)[None], left(miss, other)[None], ROUGH, 1):
                yield other
                break


def _with(theory: Theory, added: Sequence[Slip], miss: Miss) -> Theory | None:
    """`theory` and these slips, with the amounts that suit `miss`; or None if there are none."""
    try:
        guesses = {slip: slip.guess(miss) for slip in added if slip.guess}
        other = {**theory, **dict.fromkeys(added, 0.0), **guesses}
        if not all(np.isfinite(guess) and guess for guess in guesses.values()):
            return None
        return miss.fitted(other, list(guesses)) if guesses else other
    except (ValueError, ArithmeticError):
        return None


def _mends(before: Array, after: Array, within: float, witnesses: float) -> bool:
    """Whether some part is mended in so many misses, and no part is spoilt in as many."""
    mended = ((before > ROUGH) & (after <= within)).sum(axis=0).max()
    spoilt = ((before <= ROUGH) & (after > ROUGH)).sum(axis=0).max()
    return bool(mended >= witnesses and spoilt == 0)


def _plainest(scored: list[tuple[float, Theory]]) -> Theory:
    """The first that comes within half a decimal digit of the best."""
    least = min(score for score, _ in scored)
    return next(theory for score, theory in scored if score <= least + 0.5)


def _rounded(theory: Theory, misses: Sequence[Miss]) -> Theory:
    """With each amount cut to the fewest digits that reproduce the answers about as well."""

    def typical(other: Theory) -> float:
        return float(np.mean([np.log10(left(miss, other)) for miss in misses], axis=0).sum())

    for slip in [slip for slip in theory if slip.guess]:
        allowed = typical(theory) + 0.3
        shorter = ({**theory, slip: float(f"{theory[slip]:.{k}g}")} for k in range(1, 7))
        theory = next((other for other in shorter if typical(other) <= allowed), theory)
    return theory
