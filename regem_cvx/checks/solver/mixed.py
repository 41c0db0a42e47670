"""The traits of a regression, and the problems that have them: alone, and in every pair."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.traits import Trait, Traits, covering

Rng = np.random.Generator


def _wide(row: Row, rng: Rng) -> Row:
    A, b = row.data
    more = rng.standard_normal((20, *A.shape[1:-1], 2 * A.shape[-1]))
    return replace(row, data=(np.concatenate([A[:20], more], axis=-1), b[:20]), fraction=0.25)


def _tied(row: Row, rng: Rng) -> Row:
    """The entries take few values, and two columns that matter are exactly as good."""
    A, b = (np.round(2 * part[: len(part) // 2]) / 2 for part in row.data)
    swapped = A.copy()
    swapped[..., [0, -1]] = A[..., [-1, 0]]
    return replace(row, data=(np.concatenate([A, swapped]), np.tile(b, 2)))


def _repeated(row: Row, rng: Rng) -> Row:
    n = len(row.data[1])
    rows = rng.permutation(np.r_[np.arange(n), rng.integers(n // 3, size=n // 3)])
    return replace(row, data=tuple(part[rows] for part in row.data))


def _far_from_zero(row: Row, rng: Rng) -> Row:
    A, b = row.data
    return replace(row, data=(A, b + 1e4))


def _in_form(row: Row, rng: Rng, **changes: int) -> Row:
    return replace(row, form=replace(row.form, **changes))  # type: ignore[arg-type]


def _stored_as(design: str, row: Row, rng: Rng) -> Row:
    A, b = row.data
    if design not in ("C", "F"):
        A = np.where(rng.random(A.shape) < 0.6, A, 0)
    return replace(row, data=(A, b), design=design)


def _with_duplicates(design: str, row: Row, rng: Rng) -> Row:
    return _in_form(_stored_as(design, row, rng), rng, duplicates=True)


def _weights(count: int, rng: Rng) -> np.ndarray:
    """They have mean 1, which means the same under every convention."""
    weights = rng.uniform(0.3, 2, count)
    return weights / weights.mean()


def _with_sample_weights(row: Row, rng: Rng) -> Row:
    return replace(row, sample_weight=_weights(len(row.data[1]), rng))


def _with_penalty_weights(row: Row, rng: Rng) -> Row:
    return replace(row, penalty_weight=_weights(row.data[0].shape[1], rng))


def _with_an_infinite_weight(row: Row, rng: Rng) -> Row:
    weights = _weights(row.data[0].shape[1], rng)
    weights[0] = np.inf
    return replace(row, penalty_weight=weights)


WIDE = Trait("fewer rows than unknowns", _wide)
TIED = Trait("ties", _tied)
REPEATED = Trait("repeated rows", _repeated)
INTEGERS = Trait("integer arrays", partial(_in_form, integers=True), promised=False)
OF_REGRESSIONS = (WIDE, TIED, REPEATED, Trait("a response far from 0", _far_from_zero), INTEGERS)
LONG_PATH = Trait("a path of 100 values", partial(_in_form, path=100))
WEIGHTS = {
    "sample": Trait("sample weights", _with_sample_weights),
    "penalty": Trait("penalty weights", _with_penalty_weights, "penalty"),
}
INFINITE = Trait("an infinite penalty weight", _with_an_infinite_weight, "penalty", promised=False)


def of_design(design: str) -> Trait:
    words = {"C": "a row-major design", "F": "a column-major design"}
    return Trait(words.get(design, "a sparse design"), partial(_stored_as, design), "design")


def of_weights(kinds: Sequence[str]) -> Iterator[Trait]:
    yield from (WEIGHTS[kind] for kind in kinds)
    if "penalty" in kinds:
        yield INFINITE


def of_designs(designs: Sequence[str]) -> Iterator[Trait]:
    """Every problem has the first design, unless it has one of these."""
    yield from map(of_design, designs[1:])
    if sparse := [design for design in designs if design not in ("C", "F")]:
        words = "duplicate entries in a sparse design"
        yield Trait(words, partial(_with_duplicates, sparse[-1]), "design", promised=False)


def mixed(draw: Draws, traits: Sequence[Trait], design: str) -> Iterator[Row]:
    """A problem for each set of traits, so that every pair of them occurs."""
    for k, some in enumerate(covering(traits), 1):
        yield with_traits(draw, f"mixed-{k}", some, design)


def with_traits(draw: Draws, name: str, traits: Traits, design: str) -> Row:
    """Each trait has a random stream of its own, so that dropping one leaves the others alone."""
    about = ", ".join(trait.words for trait in traits)
    row = Row(name, about, draw(56, 3, 4, again=name), 0.15, design=design, traits=traits)
    for trait in traits:
        row = trait.give(row, draw.stream(name, trait.words))
    return row


def weighted(draw: Draws, kinds: Sequence[str]) -> Iterator[Row]:
    """For solvers that take weights: some of them 0, or with a mean that is not 1."""
    for kind in kinds:
        for name, about, data in (
            (f"{kind}-weights", f"unequal {kind} weights", draw(48, 3, 4)),
            (f"{kind}-weights-wide", "the same with fewer rows", draw(30, 5, 8)),
            (f"zero-{kind}-weights", f"some {kind} weights are 0", draw(48, 3, 4, again=1)),
            (f"unscaled-{kind}-weights", "their mean is not 1", draw(48, 3, 4, again=2)),
        ):
            count = len(data[1]) if kind == "sample" else data[0][0].size
            weights = draw.stream(name).uniform(0.3, 2, count)
            if name.startswith("zero"):
                weights[1::5] = 0
            unscaled = name.startswith("unscaled")
            weights *= (3 if unscaled else 1) / weights.mean()
            row = Row(name, about, data, 0.1, edge=unscaled, traits=(WEIGHTS[kind],))
            yield replace(row, **{f"{kind}_weight": weights})  # type: ignore[arg-type]
    if len(kinds) == 2:
        rng = draw.stream("both-weights")
        rows, columns = (rng.permutation(np.linspace(0, 2, count)) for count in (54, 12))
        row = Row("both-weights", "both kinds", draw(54, 3, 4), 0.1, traits=(*WEIGHTS.values(),))
        yield replace(row, sample_weight=rows, penalty_weight=columns)


def stored_as(draw: Draws, design: str) -> Iterator[Row]:
    """For solvers that take A in another memory order, or as a sparse matrix."""
    A, b = draw(90, 4, 5)
    kept = A * (draw.stream("zeros").random(A.shape) < 0.25)
    for name, about, data, fraction in (
        ("tall", f"A stored as {design}", draw(44, 3, 5), 0.1),
        ("wide", "the same with fewer rows", draw(30, 5, 9), 0.15),
        ("zeros", "three entries in four are 0", (2 * kept, b), 0.1),
    ):
        name = f"{name}-{design.lower()}"
        yield Row(name, about, data, fraction, design=design, traits=(of_design(design),))
