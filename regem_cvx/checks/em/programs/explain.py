"""Find the habits that turn the textbook's step into a program's."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from regem_cvx.checks.em.programs.sample import FAR_BELOW, Pair
from regem_cvx.checks.em.programs.spread_habits import RIDGES
from regem_cvx.checks.em.programs.theory import KINDS, M_STEP, Habit, Theory
from regem_cvx.inputs import Array, Mask

Move = tuple[Habit, ...]


def observed(pairs: Sequence[Pair], declared: Theory) -> Theory:
    """The kind of covariance that the answers have; and the declared ridge, if it helps."""
    if not pairs or not pairs[0].sample.has_weights:
        theory = Theory()
    else:
        every = [pair.after.spreads for pair in pairs]
        several, matrices = [S for S in every if len(S) > 1], [S for S in every if S.shape[1] > 1]
        shared = all(_equal(S, S[:1]) for S in several) if several else declared.shared
        shape = "full" if matrices else declared.shape
        if matrices and all(_equal(S, S * np.eye(S.shape[1])) for S in matrices):
            round_ = all(_equal(S, S[:, :1, :1] * np.eye(S.shape[1])) for S in matrices)
            shape = "spherical" if round_ else "diagonal"
        theory = Theory(shared, shape)
    ridged = [theory.plus({habit: a}) for a in declared.habits.values() for habit in RIDGES]
    return min([*ridged, theory], key=lambda theory: typical(pairs, theory))


def typical(pairs: Sequence[Pair], theory: Theory) -> float:
    """The median departure."""
    return float(np.median([pair.departures(theory).max() for pair in pairs] or [np.inf]))


def explained(
    pairs: Sequence[Pair], theory: Theory, tier: str, kinds: Sequence[str] = KINDS
) -> Theory:
    """`theory`, with habits added for as long as one accounts for a quantity that departs."""
    habits = [habit for pair in pairs[:1] for habit in pair.sample.habits if habit.kind in kinds]
    while departing := [pair for pair in pairs if not pair.matches(theory, tier)]:
        departing.sort(key=lambda pair: pair.departures(theory).max())
        screens = dict.fromkeys(departing[len(departing) * k // 4] for k in (3, 1))
        found = (
            _best(list(_moves(habits, screen, theory, size, tier)), screen, pairs, theory, tier)
            for screen in screens
            for size in (1, 2, 3)
        )
        if (better := next(filter(None, found), None)) is None:
            break
        theory = better
    return theory


def blamed(pairs: Sequence[Pair], theory: Theory, tier: str) -> tuple[str | None, list[int]]:
    """The stage that most of the departing pairs point to, and the quantities that depart."""
    departing = [pair for pair in pairs if not pair.matches(theory, tier)]
    votes = Counter(filter(None, (pair.sample.stage(pair, theory) for pair in departing)))
    shares = np.mean(
        [_standing_out(pair, theory, tier) for pair in departing] or [np.zeros(3, bool)], axis=0
    )
    stage = max(votes, key=lambda stage: (votes[stage], stage == M_STEP), default=None)
    return stage, np.flatnonzero(shares >= min(0.5, shares.max())).tolist()


def _standing_out(pair: Pair, theory: Theory, tier: str) -> Mask:
    sizes = pair.departures(theory)
    return (sizes > pair.limits(tier)) & (sizes >= FAR_BELOW * min(sizes.max(), 0.1))


def _moves(
    habits: Sequence[Habit], screen: Pair, theory: Theory, size: int, tier: str
) -> Iterator[Move]:
    """The sets of habits that could be added. A fitted amount may also be fitted again."""
    departs = screen.departures(theory) > screen.limits(tier)
    taken = {name for habit in theory.habits for name in habit.changes}
    open_ = [
        habit
        for habit in habits
        if (habit.guess if habit in theory.habits else not taken.intersection(habit.changes))
        and (habit.quantity is None or departs[habit.quantity])
        and not (habit.idle and screen.t is None)
        and (size == 1 or habit.common)
    ]
    for move in combinations(open_, size):
        names = [name for habit in move for name in habit.changes]
        together = len({habit.quantity for habit in move}) == 1
        if together and len(names) == len(set(names)) and (size < 3 or move[0].quantity is None):
            yield move


def _best(
    moves: Sequence[Move], screen: Pair, pairs: Sequence[Pair], theory: Theory, tier: str
) -> Theory | None:
    """The move that mends the most, among those that mend a quantity in half of its pairs.

    A tie goes to the M-step, where a habit claims less. A quantity that is never updated must
    stand still in every pair.
    """
    best, most = None, (0, False)
    departing = np.sum([pair.departures(theory) > pair.limits(tier) for pair in pairs], axis=0)
    for move in moves:
        other = _fitted(move, screen, theory)
        if other is None or not (_changes(screen, theory, other, tier) > 0).any():
            continue
        mended = np.sum([_changes(pair, theory, other, tier) for pair in pairs], axis=0)
        enough = (2 * mended >= departing) & (mended >= np.clip(departing, 1, 2))
        if move[0].idle and any(p.departures(other)[move[0].quantity] > p.noise for p in pairs):
            continue
        merit = mended.sum(), move[0].stage == M_STEP
        if enough.any() and mended.min() >= 0 and merit > most:
            best, most = other, merit
    return best


def _changes(pair: Pair, theory: Theory, other: Theory, tier: str) -> Array:
    """For each quantity, 1 if `other` mends it, and −1 if it spoils it."""
    old, new, limits = pair.departures(theory), pair.departures(other), pair.limits(tier)
    mended = (new < FAR_BELOW * np.minimum(old, 1)) | (new < np.minimum(limits, old / 30))
    return np.where(old > limits, 1.0 * mended, -1.0 * (new > limits))


def _fitted(move: Move, pair: Pair, theory: Theory) -> Theory | None:
    """`theory` and `move`, with the amounts that suit `pair`. They must be positive."""
    theory = theory.plus(dict.fromkeys(move, 0.0))
    guesses = {habit: habit.guess(pair.after) for habit in move if habit.guess}
    if not guesses:
        return theory
    quantity = move[0].quantity

    def at(amounts: Array) -> Theory:
        return theory.plus(dict(zip(guesses, amounts.tolist(), strict=True)))

    def misfit(amounts: Array) -> Array:
        offsets = pair.offsets(at(amounts))
        return np.concatenate(offsets if quantity is None else [offsets[quantity]], axis=None)

    x = np.array(list(guesses.values()))
    size = np.linalg.norm(misfit(x))
    for _ in range(8):  # Gauss and Newton's method, for as long as it gains
        h = np.maximum(1e-6 * abs(x), 1e-9 * min(pair.before.spreads.max(), 1))
        slopes = (np.array([misfit(x + move) for move in np.diag(h)]) - misfit(x)).T / h
        if not np.isfinite(slopes).all() or size < pair.noise:
            break
        ahead = x - np.linalg.lstsq(slopes, misfit(x))[0]
        if not (smaller := np.linalg.norm(misfit(ahead))) < 0.7 * size:
            break
        x, size = ahead, smaller
    if not x.min() > 0:
        return None
    rounded = (np.array([float(f"{a:.{digits}g}") for a in x]) for digits in (1, 3, 6))
    return at(next((y for y in rounded if np.linalg.norm(misfit(y)) < 3 * size + pair.noise), x))


def _equal(S: Array, T: Array) -> bool:
    return bool((abs(S - T) <= 1e-12 * abs(S).max()).all())
