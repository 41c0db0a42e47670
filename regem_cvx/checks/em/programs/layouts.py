"""The ways in which programs lay out an estimate. Shapes rule most out, and the step the rest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.em.programs.mixtures import Lines
from regem_cvx.checks.em.programs.sample import Sample
from regem_cvx.checks.em.programs.theory import Estimate
from regem_cvx.inputs import Array

# The axes that each quantity may have: k components, n rows, m entries of a location, d of a row.
WEIGHT_AXES = ("k", "nk", "kn")
LOCATION_AXES = ("km", "mk")
SPREAD_AXES = ("kdd", "kd", "k", "dd", "ddk", "dk", "d", "")


def _square(L: Array) -> Array:
    """LLᵀ, or NaN if L is no Cholesky factor."""
    triangular = not (np.triu(L, 1).any() and np.tril(L, -1).any())
    return L @ L.mT if triangular and L.diagonal(axis1=1, axis2=2).min() > 0 else L * np.nan


SCALES: dict[str, Callable[[Array], Any]] = {
    "": lambda S: S,
    "standard deviations or Cholesky factors": _square,
    "precisions": np.linalg.inv,
    "upper Cholesky factors": lambda S: _square(S.mT),
    "Cholesky factors of the precisions": lambda S: np.linalg.inv(_square(S)),
}


@dataclass(frozen=True)
class Layout:
    """Which of the arrays returned is each quantity, with its axes; and what the spreads are."""

    weights: tuple[int, str] | None
    locations: tuple[int, str]
    spreads: tuple[int, str]
    scale: str = ""
    intercept_last: bool = False

    @property
    def places(self) -> list[int]:
        return [slot[0] for slot in (self.weights, self.locations, self.spreads) if slot]

    def read(self, parts: Sequence[Array], sample: Sample) -> Estimate | None:
        """The estimate, or None if the shapes are not this layout's."""
        if max(self.places) >= len(parts):
            return None
        w = np.ones(1) if self.weights is None else _laid_out(parts, *self.weights, sample)
        m, S = (_laid_out(parts, *slot, sample) for slot in (self.locations, self.spreads))
        if w is None or m is None or S is None:
            return None
        w, d = w.mean(axis=1) if w.ndim == 2 else w, sample.sides[1]
        if abs(np.exp(w).sum() - 1) < 1e-6:
            w = np.exp(w)
        sums = w.sum() / np.array([1, sample.K, sample.n])
        if self.places != sorted(self.places) and abs(sums - 1).min() > 1e-3:
            return None
        S = S if "k" in self.spreads[1] else S[None]
        S = S if S.ndim == 3 else S.reshape(len(S), -1, 1) * np.eye(d)
        try:
            S = SCALES[self.scale](np.broadcast_to(S, (sample.K, d, d)))
        except np.linalg.LinAlgError:
            S = np.full((sample.K, d, d), np.nan)
        return Estimate(w, np.roll(m, self.intercept_last, axis=1), S)

    def log_likelihood(self, parts: Sequence[Array], sample: Sample) -> float | None:
        """The first other number that is no count, or the last entry written of such a list."""
        for place, part in enumerate(parts):
            if place not in self.places and part.squeeze().ndim <= 1 and part.size != sample.n:
                written = part[np.isfinite(part) & (part != 0)] if part.ndim else part[None]
                if not written.size:
                    return None
                if not (written[-1] > 0 and written[-1].is_integer()):
                    return float(written[-1])
        return None


def layouts(parts: Sequence[Array], sample: Sample) -> Iterator[Layout]:
    """Each layout that has these shapes, the documented one first."""

    def slots(options: Sequence[str]) -> list[tuple[int, str]]:
        every = product(range(len(parts)), options)
        return [slot for slot in every if _laid_out(parts, *slot, sample) is not None]

    weights = sorted(slots(WEIGHT_AXES), key=lambda slot: slot[1] != "k")
    for w, m, S in product(
        weights if sample.has_weights else [None], slots(LOCATION_AXES), slots(SPREAD_AXES)
    ):
        if len({slot[0] for slot in (w, m, S) if slot}) == 2 + sample.has_weights:
            for last, scale in product(range(1 + isinstance(sample, Lines)), SCALES):
                yield Layout(w, m, S, scale, bool(last))


def documented(sample: Sample) -> str:
    """What a program should return."""
    parts = zip(
        sample.parameters(sample.start)._fields, sample.parameters(sample.start), strict=True
    )
    first = ", with the intercept first" * isinstance(sample, Lines)
    return ", ".join(f"{name} {part.shape}" for name, part in parts) + first


def _laid_out(parts: Sequence[Array], place: int, axes: str, sample: Sample) -> Array | None:
    """The part with those axes, k first; or None if it has others. Axes of length 1 are free."""
    lengths = dict(zip("knmd", (sample.K, sample.n, *sample.sides), strict=True))
    shape = tuple(lengths[axis] for axis in axes)
    if parts[place].squeeze().shape != tuple(side for side in shape if side != 1):
        return None
    array = parts[place].reshape(shape)
    return np.moveaxis(array, axes.index("k"), 0) if "k" in axes else array
