"""Sums of the Euclidean lengths of blocks: the group norm, and ℓ1, whose blocks are entries.

The prox shortens each block by the threshold θ. On a block of length s > θ and direction u,

    J = uuᵀ + (1 − θ/s)(I − uuᵀ)

With β ≥ 0, the same holds of the positive entries.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regem_cvx.geometry.base import Geometry, Jacobian, Profile, Threshold
from regem_cvx.inputs import Array, Indices, Mask


class Blocks(Geometry):
    """Any block can be left out, which is what a working set does."""

    owners: Indices  # the block of each entry, numbered from 0
    entrywise = False  # whether each block is one entry

    @abstractmethod
    def lengths(self, v: Array) -> Array:
        """One for each block."""

    def pulls(self, g: Array) -> Array:
        """How hard a gradient g pulls each block from zero. Up to λ, the norm holds it there."""
        return self.lengths(self.clipped(-g))

    def used(self, x: Array) -> Mask:
        """Which blocks of x are not zero."""
        return self.lengths(np.sign(x)) > 0

    @abstractmethod
    def entries(self, blocks: Indices) -> Indices:
        """The entries of these blocks, in order."""

    def project(self, z: Array, threshold: float) -> Array:
        part = self.clipped(z)
        lengths = self.lengths(part)
        ratios = np.divide(threshold, lengths, out=np.ones(len(lengths)), where=lengths > threshold)
        return part * ratios[self.owners] + (z - part)


@dataclass(frozen=True, eq=False)
class Entries(Blocks):
    """ℓ1."""

    size: int
    entrywise = True

    @property
    def owners(self) -> Indices:  # type: ignore[override]
        return np.arange(self.size)

    def lengths(self, v: Array) -> Array:
        return np.abs(v)

    def used(self, x: Array) -> Mask:
        return x != 0

    def entries(self, blocks: Indices) -> Indices:
        return blocks

    def evened(self, v: Array) -> Array:
        return v

    def prox(self, z: Array, threshold: Threshold, tol: float = 0.0) -> Array:
        return self.clipped(z - np.maximum(np.minimum(z, threshold), -threshold))

    def jacobian(self, z: Array, threshold: Threshold) -> Jacobian:
        return _Selection(self.prox(z, threshold).nonzero()[0])


@dataclass(frozen=True, eq=False)
class Groups(Blocks):
    """The group norm."""

    owners: Indices

    @cached_property
    def _counts(self) -> Indices:
        return np.bincount(self.owners)

    def lengths(self, v: Array) -> Array:
        return np.sqrt(np.bincount(self.owners, v * v))

    def entries(self, blocks: Indices) -> Indices:
        chosen = np.zeros(len(self.owners), bool)
        chosen[blocks] = True
        return chosen[self.owners].nonzero()[0]

    def evened(self, v: Array) -> Array:
        return (np.bincount(self.owners, v) / self._counts)[self.owners]

    def prox(self, z: Array, threshold: Threshold, tol: float = 0.0) -> Array:
        z = self.clipped(z)
        return z * self._kept(z, threshold)

    def jacobian(self, z: Array, threshold: Threshold) -> Jacobian:
        part = self.clipped(z)
        kept = self._kept(part, threshold)
        S = ((kept > 0) & (part == z)).nonzero()[0]
        S = S[self.owners[S].argsort(kind="stable")]
        return _Turning(S, self.owners[S], z[S] / self.lengths(part)[self.owners[S]], kept[S])

    def _kept(self, z: Array, threshold: Threshold) -> Array:
        """1 − θ/s, or 0."""
        lengths = self.lengths(z)[self.owners]
        return np.maximum(lengths - threshold, 0) / np.maximum(lengths, 1e-300)


class _Selection(Jacobian):
    """J is 1 on the support."""

    def __init__(self, support: Indices) -> None:
        self.support, self.dimension = support, len(support)

    def into(self, M: Array, f: Profile) -> Array:
        factor = f(np.ones(1))
        return M if factor == 1 else M * factor

    def out(self, c: Array, f: Profile) -> Array:
        return self.into(c, f)


class _Turning(Jacobian):
    """The coordinates are the entries themselves, so that large and small columns stay apart."""

    def __init__(self, support: Indices, owners: Indices, unit: Array, across: Array) -> None:
        self.support, self.dimension, self.unit, self.across = support, len(support), unit, across
        self.starts = np.diff(owners, prepend=-1).nonzero()[0]
        self.counts = np.diff(self.starts, append=len(owners))

    def into(self, M: Array, f: Profile) -> Array:
        if not self.dimension:
            return M
        across = f(self.across)
        along = np.add.reduceat(M * self.unit, self.starts, axis=-1).repeat(self.counts, axis=-1)
        along *= (f(np.ones(1)) - across) * self.unit
        along += M * across
        return along

    def out(self, c: Array, f: Profile) -> Array:
        return self.into(c, f)
