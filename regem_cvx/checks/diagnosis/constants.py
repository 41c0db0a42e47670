"""Name the absolute constant that a solver holds, from its answers where the constant bites."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from regem_cvx.checks.diagnosis.conventions import convention
from regem_cvx.checks.diagnosis.evidence import (
    EXACT,
    ROUGH,
    SHARP,
    WITNESSES,
    Cause,
    Miss,
)
from regem_cvx.checks.diagnosis.factors import own_factor, simplest
from regem_cvx.checks.grading import Attempt
from regem_cvx.geometry import Entries, Spectrum
from regem_cvx.inputs import Array

DIGITS = 5  # the most that answers can have and be taken for rounded

Sizes = dict[str, Array]


class Bite(NamedTuple):
    """The answers just past where a threshold acts, and in units twice as far."""

    far: Miss
    beyond: Miss
    attempt: Attempt  # of `far`
    jumps: bool
    line: str
    factor: float


def constant_behind(bites: list[Bite]) -> Cause:
    """Name the constant: a round quantity that is the same wherever it bites."""
    if ridge := _ridge(bites[0]):
        return convention(bites[0].far.given.objective, "fixed_ridge", ridge)
    places = [_sizes(bite.far) for bite in bites if bite.jumps]
    acting = [] if places else [_effects(m) for bite in bites for m in (bite.far, bite.beyond)]
    steady = list(_steady(acting or places, SHARP))
    within = SHARP if acting else 10 * EXACT  # a jump is located as closely as this
    named = list({k: v for k, v in steady if _is_round(v, within)}.items())
    named = named or steady[: not acting]
    if grid := _grid([bite.far.beta for bite in bites]):
        what = f"rounds the coefficients to multiples of {grid:g}"
    elif not named:
        what = f"solves another problem from {bites[0].line} times {bites[0].factor:.1g} on"
    elif acting:
        what = f"{named[0][0]} {named[0][1]:.3g}"
    else:
        what = "goes wrong as " + ", or as ".join(f"{k} passes {v:.3g}" for k, v in named[:2])
    return Cause(
        "absolute-threshold",
        f"The solver holds an absolute constant: it {what}. More iterations would not help. Remove "
        "the constant, compare with 0 itself, or make it relative to the size of the data.",
    )


def _ridge(bite: Bite) -> float:
    """The weight of a fixed ridge term that accounts for both answers, or else 0."""
    (sizes, pulls), answers = bite.beyond.active, (bite.far, bite.beyond)
    weight = float((pulls - bite.beyond.lam) @ sizes / (sizes @ sizes) * bite.beyond.given.factor)
    left = max(m.share(m, 1, weight / m.given.factor) for m in answers) if weight > 0 else 1.0
    return simplest(weight, 2 * left + EXACT) if left <= ROUGH else 0.0


def _steady(observed: list[Sizes], within: float) -> Iterator[tuple[str, float]]:
    """The quantities that have one value throughout."""
    for name, values in observed[0].items():
        for value in values:
            if value > 0 and all((abs(o[name] / value - 1) <= within).any() for o in observed):
                yield name, float(value)


def _is_round(value: float, within: float) -> bool:
    return abs(float(f"{value:.1g}") / value - 1) < within


def _grid(answers: list[Array]) -> float:
    """The largest power of ten that every coefficient is a multiple of, if they have few digits."""
    values = np.abs(np.concatenate([beta[beta != 0] for beta in answers]))
    for digits in range(DIGITS if len(set(values)) > WITNESSES else 0):
        unit = 10.0 ** (math.floor(math.log10(values.max())) - digits)
        if np.abs(values / unit - np.round(values / unit)).max() < EXACT:
            return unit
    return 0.0


def _effects(miss: Miss) -> Sizes:
    """What a constant that acts by degrees may be doing."""
    factor, L = np.float64(own_factor(miss)), miss.problem.lipschitz
    raised = L * max(factor, 1 / factor)
    effects = {
        "uses, in place of a lam beyond it, a lam of": _lam_used(miss),
        "changes lam by": abs(_lam_used(miss) - miss.given.lam),
        "divides by ||A||_2^2/n plus": raised - L,
        "divides by ||A||_2^2 plus": (raised - L) * len(miss.given.b),
        "divides, in place of a smaller ||A||_2^2/n, by": raised,
        "divides, in place of a smaller ||A||_2^2, by": raised * len(miss.given.b),
        "divides, in place of a column's smaller mean square, by": _curvatures_used(miss),
        "clips the coefficients at": np.abs(miss.beta).max(),
    }
    return {name: np.ravel(value) for name, value in effects.items()}


def _lam_used(miss: Miss) -> float:
    return own_factor(miss) * miss.given.lam


def _curvatures_used(miss: Miss) -> Array:
    """What coordinate descent must have divided by, to settle on each non-zero."""
    x, g = miss.x.ravel(), miss.gradient.ravel()
    used = miss.given.step.loss.column_sizes**2 - (g + miss.lam * np.sign(x)) / x
    return used[(x != 0) & (not miss.given.objective.standardize)]


def _sizes(miss: Miss) -> Sizes:
    """What a solver may compare with a constant. Of several values, the least comes first."""
    given, best = miss.given, miss.problem.minimiser
    assert best is not None
    sizes: dict[str, Array | float] = {
        "lam": given.lam,
        "lam_max": miss.problem.lam_max * given.factor,
    }
    data = {"b": given.b.reshape(-1, 1)}
    if not miss.problem.is_completion:
        data = {"a column": given.A.reshape(len(given.A), -1)} | data
    measures: dict[str, Callable[[Array], Array]] = {
        "the mean square": lambda M: np.mean(M**2, axis=0),
        "the size of the entries": lambda M: np.abs(M).max(axis=0),
        "the norm": lambda M: np.linalg.norm(M, axis=0),
        "the sum of squares": lambda M: np.sum(M**2, axis=0),
        "the standard deviation": lambda M: M.std(axis=0),
        "the variance": lambda M: M.var(axis=0),
    }
    for (of, M), (name, measure) in product(data.items(), measures.items()):
        sizes[f"{name} of {of}"] = measure(M)
    sizes["a coefficient"] = np.abs(miss.problem.reference[best != 0])  # type: ignore[index]
    if not isinstance(miss.geometry, Entries):
        part = "a singular value" if isinstance(miss.geometry, Spectrum) else "a group's length"
        sizes[part] = replace(miss, beta=given.from_step(best)).active[0]
    return {name: np.sort(np.ravel(value)) for name, value in sizes.items()}
