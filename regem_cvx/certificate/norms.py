"""Verified bounds on the built-in norms, their duals and their prox maps."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from regem_cvx.certificate.ball import TINY, UNIT, Ball
from regem_cvx.certificate.spectrum import VerifiedSVD, spectral_norm
from regem_cvx.geometry import Blocks
from regem_cvx.inputs import Array


class VerifiedNorm(ABC):
    """Bounds on one norm R, which may also hold β ≥ 0. Every array has the shape of β."""

    def __init__(self, geometry: Any) -> None:
        self.geometry = geometry

    @abstractmethod
    def value(self, beta: Array) -> Ball:
        """Holds R(β), for a β that is allowed."""

    @abstractmethod
    def dual(self, g: Ball) -> float:
        """At least R*(g)."""

    @abstractmethod
    def prox_distance(self, beta: Array, v: Ball, threshold: Ball) -> Ball:
        """At least ‖β − prox(v)‖."""


def pull_bounds(blocks: Blocks, g: Ball) -> Array:
    """Upper bounds on the part of each |gⱼ| that counts in the dual norm, flat."""
    return np.ravel(np.maximum(g.upper, 0) if blocks.one_sided else g.magnitude)


def block_lengths(blocks: Blocks, v: Array) -> Ball:
    """Holds the Euclidean length of each block of v."""
    if blocks.entrywise:
        return Ball(abs(v.ravel()))
    mid = np.sqrt(np.bincount(blocks.owners, v.ravel() ** 2))
    return Ball(mid, (Ball(mid) * (2 * UNIT * (np.bincount(blocks.owners) + 2))).upper + TINY**0.5)


class VerifiedL1(VerifiedNorm):
    def value(self, beta: Array) -> Ball:
        return Ball(np.abs(beta[beta != 0])).sum()

    def dual(self, g: Ball) -> float:
        return Ball(pull_bounds(self.geometry, g).max()).bound()

    def prox_distance(self, beta: Array, v: Ball, threshold: Ball) -> Ball:
        """The prox, v − clip(v), moves no further than v does."""
        v = Ball(self.geometry.clipped(v.mid), v.rad)
        clipped = np.clip(v.mid, -threshold.mid, threshold.mid) + Ball(0.0, threshold.rad)
        return (beta - (v - clipped)).norm()


class VerifiedGroup(VerifiedNorm):
    def value(self, beta: Array) -> Ball:
        return block_lengths(self.geometry, beta).sum()

    def dual(self, g: Ball) -> float:
        return Ball(block_lengths(self.geometry, pull_bounds(self.geometry, g)).upper.max()).bound()

    def prox_distance(self, beta: Array, v: Ball, threshold: Ball) -> Ball:
        """The prox at the midpoints; each entry of it moves no further than the threshold does."""
        mid = self.geometry.clipped(v.mid)
        found = block_lengths(self.geometry, mid)[self.geometry.owners].reshape(beta.shape)
        cut = Ball(threshold.mid) / Ball(np.maximum(found.mid, threshold.mid), found.rad)
        return (beta - (1 - cut) * mid + Ball(0.0, threshold.rad)).norm() + Ball(v.rad).norm()


class VerifiedNuclear(VerifiedNorm):
    def value(self, beta: Array) -> Ball:
        svd = VerifiedSVD.of(Ball(beta))
        total = Ball(svd.s).sum()
        error = svd.skew * total + Ball(float(min(beta.shape))).sqrt() * svd.residual
        return total + Ball(0.0, error.bound())

    def dual(self, g: Ball) -> float:
        return spectral_norm(g)

    def prox_distance(self, beta: Array, v: Ball, threshold: Ball) -> Ball:
        """The prox is known exactly at P·diag(s)·Qᵀ, which is near v, and it is non-expansive."""
        svd = VerifiedSVD.of(v)
        shifted = svd.s - threshold
        shrunk = Ball(np.maximum(shifted.mid, 0), shifted.rad)
        nearby = (beta - (shrunk * svd.U) @ svd.Vt).norm()
        return nearby + svd.residual + 2 * svd.skew * Ball(svd.s).norm()
