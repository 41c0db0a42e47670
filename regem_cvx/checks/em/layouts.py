"""The ways in which programs lay out an estimate. Shapes rule most out, and the step the rest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.em.family import Family
from regem_cvx.checks.em.step import Estimate
from regem_cvx.inputs import Array

# Axes have letters: k components, n rows, m entries of a location, d entries of a residual.
WEIGHT_AXES = ("k", "nk", "kn")
LOCATION_AXES = ("km", "mk")
ROOTS = "standard deviations or Cholesky factors"

Slot = tuple[int, str]  # which of the arrays holds a quantity, and its axes


def _square(L: Array) -> Array:
    """LLᵀ, or NaN if L is no Cholesky factor."""
    triangular = not (np.triu(L, 1).any() and np.tril(L, -1).any())
    return L @ L.mT if triangular and np.linalg.diagonal(L).min() > 0 else L * np.nan


SCALES: dict[str, Callable[[Array], Any]] = {
    "": lambda S: S,
    ROOTS: _square,
    "precisions": np.linalg.inv,
    "upper Cholesky factors": lambda S: _square(S.mT),
    "Cholesky factors of the precisions": lambda S: np.linalg.inv(_square(S)),
}


@dataclass(frozen=True)
class Layout:
    """Where each quantity is among some arrays, and what the numbers mean.

    Attributes
    ----------
    scale : what the spreads are, if not variances.
    covariance : the kind that they have.
    units : the rescaling of the data that they describe, if any.
    """

    weights: Slot | None
    locations: Slot
    spreads: Slot | None
    scale: str = ""
    intercept_last: bool = False
    covariance: str = "full"
    units: str = ""

    @property
    def places(self) -> list[int]:
        return [slot[0] for slot in (self.weights, self.locations, self.spreads) if slot]

    def read(self, parts: Sequence[Array], problem: Family) -> Estimate | None:
        """The estimate, or None if the shapes are not this layout's."""
        K = problem.K
        w = laid_out(parts, self.weights, problem) if self.weights else np.full(K, 1 / K)
        m = laid_out(parts, self.locations, problem)
        S = laid_out(parts, self.spreads, problem) if self.spreads else np.ones(())
        if w is None or m is None or S is None:
            return None
        w = w.mean(axis=1) if w.ndim == 2 else w
        if abs(np.exp(w).sum() - 1) < 1e-6:
            w = np.exp(w)
        sums = w.sum() / np.array([1, K, problem.n])
        if self.places != sorted(self.places) and abs(sums - 1).min() > 1e-3:
            return None
        return Estimate(w, np.roll(m, self.intercept_last, axis=1), self._matrices(S, problem))

    def write(self, estimate: Estimate, problem: Family, flat: bool = False) -> Any:
        """`estimate` in this layout, less what it has no room for. `flat` drops axes of 1."""
        w, m, S = estimate
        parts = [m if self.locations[1] == "km" else m.T]
        if self.spreads:
            parts.append(self._compact(S, w, self.spreads[1]))
        parts = [w, *parts] if self.weights else [m[0], *parts[1:]]
        return problem.named._make(map(np.squeeze, parts) if flat else parts)

    def log_likelihood(self, parts: Sequence[Array], problem: Family) -> float | None:
        """The first other number that is no count, or the last entry written of such a list."""
        for place, part in enumerate(parts):
            if place not in self.places and part.squeeze().ndim <= 1 and part.size != problem.n:
                written = part[np.isfinite(part) & (part != 0)] if part.ndim else part[None]
                if not written.size:
                    return None
                if not (written[-1] > 0 and written[-1].is_integer()):
                    return float(written[-1])
        return None

    def _matrices(self, S: Array, problem: Family) -> Array:
        d = problem.sides[1]
        S = S if self.spreads and "k" in self.spreads[1] else S[None]
        S = S if S.ndim == 3 else S.reshape(len(S), -1, 1) * np.eye(d)
        try:
            return SCALES[self.scale](np.broadcast_to(S, (problem.K, d, d)))
        except np.linalg.LinAlgError:
            return np.full((problem.K, d, d), np.nan)

    def _compact(self, S: Any, w: Array, axes: str) -> Array:
        S = S if "k" in axes else np.average(S, axis=0, weights=w)
        if "dd" in axes:
            S = np.linalg.cholesky(S) if self.scale else S
        else:
            S = np.linalg.diagonal(S) if "d" in axes else np.linalg.diagonal(S).mean(axis=-1)
            S = np.sqrt(S) if self.scale else S
        return np.moveaxis(S, 0, axes.index("k")) if "k" in axes else S


def forms(family: type[Family]) -> list[Layout]:
    """Each layout in which a program may want to be given parameters, the documented one first."""
    weights = (0, "k") if family.quantities[0] else None
    first = 1 if weights else 0
    spreads = [(first + 1, axes) for axes in family.spread_axes] or [None]  # type: ignore[list-item]
    locations = [(first, axes) for axes in LOCATION_AXES[: first + 1]]
    return [Layout(weights, m, S) for m, S in product(locations, spreads)]


def layouts(parts: Sequence[Array], problem: Family, unweighted: bool = False) -> Iterator[Layout]:
    """Each that has these shapes, the documented one first. `unweighted` ones lack weights."""

    def slots(options: Sequence[str]) -> list[Any]:
        every = product(range(len(parts)), options)
        return [slot for slot in every if laid_out(parts, slot, problem) is not None]

    weights = sorted(slots(WEIGHT_AXES), key=lambda slot: slot[1] != "k")
    if not problem.quantities[0]:
        weights = [None]
    elif unweighted:
        weights.append(None)
    spreads = slots(problem.spread_axes) if problem.spread_axes else [None]
    orders = (False, True) if problem.has_intercept else (False,)
    for w, m, S in product(weights, slots(LOCATION_AXES), spreads):
        places = Layout(w, m, S).places
        if len(set(places)) == len(places):
            for last, scale in product(orders, SCALES if S else [""]):
                yield Layout(w, m, S, scale, last)


def documented(problem: Family, estimate: Estimate) -> Any:
    """`estimate` as the `classic` model has it."""
    return forms(type(problem))[0].write(estimate, problem)


def shapes(parameters: Any) -> str:
    return ", ".join(f"{name} {np.shape(part)}" for name, part in parameters._asdict().items())


def laid_out(parts: Sequence[Array], slot: Slot, problem: Family) -> Array | None:
    """That part, with k first; or None if it has other axes. Those of length 1 are free."""
    place, axes = slot
    lengths = dict(zip("knmd", (problem.K, problem.n, *problem.sides), strict=True))
    shape = tuple(lengths[axis] for axis in axes)
    if place >= len(parts) or parts[place].squeeze().shape != tuple(n for n in shape if n != 1):
        return None
    array = parts[place].reshape(shape)
    return np.moveaxis(array, axes.index("k"), 0) if "k" in axes else array
