"""Settle what a program's answers mean: their layout, and the harmless things that it does."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from regem_cvx.checks.em.battery import Declaration
from regem_cvx.checks.em.family import ALL_OFF
from regem_cvx.checks.em.guards import guarded, is_guard
from regem_cvx.checks.em.layouts import ROOTS, Layout
from regem_cvx.checks.em.locating import blamed
from regem_cvx.checks.em.runs import Run
from regem_cvx.checks.em.step import SLIGHT, VAGUE, Departure, Estimate, Step, joined, typical
from regem_cvx.checks.naming import Slip, Theory, name
from regem_cvx.inputs import Array

RIVALS = 4  # the readings that are searched for slips
UNUSUAL = 5  # how much better anything but plain variances must fit, if nothing confirms it
UNNAMED = 1.5  # how many slips a fault counts as, if none reproduces it
FAR = 0.2  # a departure beyond which the answers may be in other units


class Explanation(NamedTuple):
    """The slips that reproduce some steps: those that are no fault, and the rest."""

    accepted: Theory
    named: Theory

    @property
    def theory(self) -> Theory:
        return joined(*self)


@dataclass(frozen=True)
class Terms:
    """What the steps are held to."""

    declared: Declaration
    tier: str

    def departure(self, steps: Sequence[Step], accepted: Theory) -> Departure | None:
        """Of the steps of one problem, those that depart, with the plainest to see first."""
        off = [step for step in steps if not step.matches(accepted, self.tier)]
        if not off:
            return None
        problem = off[0].problem
        among = [slip for slip in problem.slips if slip not in accepted or slip.code == "ridge"]
        if problem.extreme:  # only a constant can show there and not on the plain problems
            among = [slip for slip in among if slip.allowance or slip.code == "ridge"]
        if all(step.identical for step in off):  # where many slips give the same answer
            among = [slip for slip in among if slip.allowance in ("guard", *self.declared.allow)]
        among.sort(key=lambda slip: slip.allowance not in self.declared.allow)
        off.sort(key=lambda step: -min(step.size(accepted), FAR))  # a late one may have blown up
        return Departure(off, accepted, self.tier, among)

    def explained(self, each: Sequence[Sequence[Step]], accepted: Theory) -> Explanation:
        """Accept the harmless and the declared slips that the steps of each problem show."""
        while True:
            accepted = guarded([step for steps in each for step in steps], accepted, self.tier)
            misses = filter(None, (self.departure(steps, accepted) for steps in each))
            named = name(sorted(misses, key=lambda miss: miss.step.problem.entries))
            whole = joined(accepted, named)
            more = {slip: named[slip] for slip in named if self._allows(slip, whole, each)}
            if not more:
                return Explanation(accepted, named)
            accepted = {**accepted, **more}

    def ridge(self, steps: Sequence[Step]) -> Theory:
        """The declared one, in the place that suits the steps."""
        if not (self.declared.ridge and steps):
            return {}
        slips: list[Any] = [
            slip for slip in steps[0].problem.slips if slip.code == "ridge" and slip.changes
        ]
        usual, *others = ({slip: self.declared.ridge} for slip in slips)
        other = min(others, key=lambda theory: typical(steps, theory))
        return other if 2 * typical(steps, other) < typical(steps, usual) else usual

    def is_guard(self, slip: Slip, amount: float) -> bool:
        """A ridge that was declared is none, however small."""
        return is_guard(slip, amount) and (slip.code, amount) != ("ridge", self.declared.ridge)

    def _allows(self, slip: Any, theory: Theory, each: Sequence[Sequence[Step]]) -> bool:
        if slip.allowance != "guard":
            return slip.harmless or slip.allowance in self.declared.allow
        without = {other: theory[other] for other in theory if other is not slip}
        effects = [abs(s.size(without) - s.size(theory)) for steps in each for s in steps]
        return self.tier != "tight" and max(effects) <= SLIGHT


@dataclass(eq=False)
class Reading:
    """The runs on the plain problems, in one layout."""

    runs: Sequence[Run]
    layout: Layout
    terms: Terms

    @cached_property
    def evidence(self) -> dict[Run, list[Step]]:
        return {run: list(run.evidence(self.layout)) for run in self.runs}

    @cached_property
    def sharpest(self) -> list[list[Step]]:
        """The steps of each problem; or if none has any, the ends."""
        every = [steps for steps in self.evidence.values() if steps]
        return [steps for steps in every if steps[0].t] or every

    @cached_property
    def explanation(self) -> Explanation:
        return self.terms.explained(self.sharpest, self.terms.ridge(self.firsts))

    @cached_property
    def firsts(self) -> list[Step]:
        """One step of each problem, which is enough to compare readings by."""
        return [step for run in self.runs if (step := next(run.evidence(self.layout), None))]

    @cached_property
    def distance(self) -> float:
        """From true steps. Where there are steps, an end says less."""
        steps = [step for step in self.firsts if step.t] or self.firsts
        unusual = UNUSUAL if self.layout.scale or self.layout.units else 1
        return unusual * typical(steps, self.terms.ridge(steps))

    def fits(self, theory: Theory) -> bool:
        """Whether most answers give a step, and `theory` gives each of those."""
        answered = [run for run in self.runs if not run.sample.trouble]
        right = all(step.matches(theory, self.terms.tier) for step in self.firsts)
        return right and 2 * len(self.firsts) > len(answered)

    @property
    def is_sound(self) -> bool:
        """Whether its steps are true ones, but for what is no fault."""
        return self.fits(self.explanation.accepted)

    @cached_property
    def rank(self) -> tuple[bool, float]:
        """Whether nothing in the answers confirms the layout; and how much is wrong in it."""
        theory = self.explanation.theory
        faults = [slip for slip in self.explanation.named if not slip.declares]
        steps = [step for each in self.sharpest for step in each]
        off = [step for step in steps if not step.matches(theory, self.terms.tier)]
        if 2 * len(off) <= len(steps):
            return False, len(faults)
        undone = self.layout.scale and any("used" in slip.changes for slip in faults)
        stage, reason = blamed(off, theory)
        if reason == ALL_OFF and not undone:  # its totals bear the layout out
            return True, 0.0
        if undone or stage != off[0].problem.confirming:
            return True, self.distance
        return False, len(faults) + UNNAMED


def read(manners: Iterable[Sequence[Run]], terms: Terms) -> Reading | None:
    """The reading that finds least fault. The documented one wins unless another does better."""
    readings: list[Reading] = []
    for runs in manners:
        for reading in _readings(runs, terms):
            if reading.fits(terms.ridge(reading.firsts)):
                return reading
            readings.append(reading)
    most = max((len(reading.firsts) for reading in readings), default=0)
    if not most:
        return next(iter(readings), None)
    distinct = {r.distance: r for r in reversed(readings) if 2 * len(r.firsts) > most}
    nearest = [distinct[distance] for distance in sorted(distinct)[:RIVALS]]
    rivals = [r for r in nearest if r.distance < VAGUE] or nearest
    rivals.sort(key=lambda r: (bool(r.layout.units), readings.index(r)))
    confirmed = (r for r in rivals if r.rank <= (False, UNNAMED))
    return _or_roots(next(confirmed, None) or min(rivals, key=lambda r: r.rank), readings)


def _or_roots(best: Reading, readings: Sequence[Reading]) -> Reading:
    """Standard deviations are common, and read as variances they would show a false slip."""
    roots = replace(best.layout, scale=ROOTS)
    twins = [r for r in readings if r.runs is best.runs and r.layout == roots and r.firsts]
    return min([best, *twins], key=lambda r: r.rank) if best.rank > (False, 0) else best


def _readings(runs: Sequence[Run], terms: Terms) -> Iterator[Reading]:
    plain = []
    for layout in _layouts(runs, terms.declared.covariance):
        plain.append(Reading(runs, layout, terms))
        yield plain[-1]
    plain = [reading for reading in plain if reading.firsts]
    if runs[0].rescales and all(reading.distance > FAR for reading in plain):
        for reading in plain:
            for units in runs[0].problem.rescalings:
                layout = replace(reading.layout, units=units)
                if Reading(runs[:2], layout, terms).distance < reading.distance / 2:
                    yield Reading(runs, layout, terms)


def _layouts(runs: Sequence[Run], declared: str) -> list[Layout]:
    """Those that fit the most problems, less any that reads every answer as an earlier one does.

    If some read weights that sum to 1, they are the only ones.
    """
    fits = Counter(layout for run in runs for layout in run.layouts())
    most = max(fits.values(), default=0)
    distinct: dict[bytes, tuple[Layout, bool]] = {}
    for layout in fits:
        if fits[layout] == most and (estimates := _estimates(runs, layout)):
            key = np.concatenate([part.ravel() for x in estimates for part in x]).tobytes()
            whole = all(abs(x.weights.sum() - 1) < 1e-3 for x in estimates)
            kind = _kind([x.spreads for x in estimates], declared, runs[0].problem.covariances)
            distinct.setdefault(key, (replace(layout, covariance=kind), whole))
    best = any(whole for _, whole in distinct.values())
    return [layout for layout, whole in distinct.values() if whole == best]


def _estimates(runs: Sequence[Run], layout: Layout) -> list[Estimate]:
    return [estimate for run in runs if (estimate := run.typical(layout))]


def _kind(every: Sequence[Array], declared: str, known: Sequence[str]) -> str:
    """The kind of covariance that they all have. Numbers alone have the declared shape."""

    def equal(S: Array, T: Array) -> bool:
        return bool((abs(S - T) <= 1e-12 * abs(S).max()).all())

    matrices = [S for S in every if S.shape[1] > 1]
    shape = "full" if matrices else declared.removeprefix("tied").removeprefix("-") or "full"
    if matrices and all(equal(S, S * np.eye(S.shape[1])) for S in matrices):
        is_round = all(equal(S, S[:, :1, :1] * np.eye(S.shape[1])) for S in matrices)
        shape = "spherical" if is_round else "diagonal"
    tied = all(equal(S, S[:1]) for S in every)
    kind = f"tied-{shape}".removesuffix("-full") if tied else shape
    return kind if kind in known else declared
