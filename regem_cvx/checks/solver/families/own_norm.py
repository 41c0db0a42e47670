"""A user's `Regularizer`: f(A, b, lam), on the shapes that the norm takes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import ClassVar

import numpy as np

from regem_cvx.checks.solver import regressions
from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.solver.families.base import Family
from regem_cvx.checks.traits import Trait
from regem_cvx.regularizers import Regularizer


class OwnNorm(Family):
    arrays: ClassVar[Mapping[str, int]] = {"A": 0, "b": 1}  # the norm decides what A may be
    weights = ()

    def __init__(self, regularizer: Regularizer) -> None:
        self.regularizer = regularizer
        self.name = type(regularizer).__name__

    @property
    def code(self) -> list[str]:
        return ["penalty"]

    def rows(self, draw: Draws) -> Iterator[Row]:
        """The usual problems whose shape it can take: vectors if it can, or else matrices."""
        for matrices in (False, True):
            usual = regressions.regressions(Draws(matrices, draw.seed))
            rows = [row for row in usual if self._takes(row.data[0].shape[1:])]
            if len({row.data[0].shape[1:] for row in rows}) > 3:
                return iter(rows)
        vectors = ((p,) for p in range(2, 1001))
        for shape in filter(self._takes, (*vectors, *product(range(2, 31), repeat=2))):
            return _of_size(Draws(len(shape) == 2, draw.seed), *(*shape, 1)[:2])
        raise ValueError(
            f"penalty {self.name} works on no vector of up to 1,000 entries, nor matrix up to "
            "30 x 30. Try its value, dual and prox by themselves, or pass data=(A, b)"
        )

    def traits(self) -> Sequence[Trait]:
        return ()

    def norm(self, row: Row) -> Regularizer:
        return self.regularizer

    def _takes(self, shape: tuple[int, ...]) -> bool:
        norm = self.regularizer
        try:
            v = np.ones(shape)
            norm._require_shape(shape)
            return norm.prox(v, 0.1).shape == shape and norm.value(v) * norm.dual(v) > 0
        except Exception:  # any error of theirs means that this shape is not for it
            return False


def _of_size(draw: Draws, p1: int, p2: int) -> Iterator[Row]:
    """For a norm that is defined at one size only."""
    p = p1 * p2
    for name, n, rho, fraction in (
        ("tall", 4 * p + 10, 0.0, 0.1),
        ("tall-new-lam", 4 * p + 10, 0.0, 0.4),
        ("wide", p // 2 + 2, 0.0, 0.2),
        ("correlated", 4 * p + 10, 0.7, 0.05),
        ("small-lam", 5 * p + 10, 0.0, 2e-3),
        ("near-lam-max", 3 * p + 10, 0.0, 0.9),
        ("above-lam-max", 3 * p + 10, 0.0, 2.0),
    ):
        about = f"{n} rows, lam = {fraction} lam_max"
        yield Row(name, about, draw(n, p1, p2, rho), fraction, edge=fraction > 1)
