"""Gradient steps in single precision, which reads half as much memory.

Only the move from a point x₀ is multiplied in single precision:

    ∇loss(x) = ∇loss(x₀) + H(x − x₀)

So the error is a tiny share of the move, and the next look at the data takes it out, as in
iterative refinement.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import row_blocks
from regem_cvx.losses import Loss
from regem_cvx.prox.subset import Subset

REACH = 1e-6  # the share of its gap that one round can be relied on to leave
MAX_ERROR = 1e-2  # in a change of gradient; more means other data, or that only rounding is left
SURPLUS = 1.5  # times the columns wanted, which is as many as are kept
TINY = 1e-12  # added to every entry, since products that underflow are slow


class Point(NamedTuple):
    """x, with the loss and its gradient there."""

    x: Array
    loss: float
    g: Array

    def loss_after(self, move: Array, g: Array) -> float:
        """At x + move, where the gradient is g. The trapezoid rule is exact for a quadratic."""
        return max(self.loss + float(move @ (self.g + g)) / 2, 0.0)


class Columns:
    """Some columns of a dense loss, at unit norm and in the order in which they were wanted.

    While they are fewer than the rows, their Gram matrix grows with them and does the products.
    """

    def __init__(self, loss: Loss) -> None:
        self.places = np.full(len(loss.column_sizes), -1)
        self.count = 0
        self.store = np.empty((0, loss.rows), np.float32)  # one column a row, with room for more
        self.gram = np.empty((0, 0), np.float32)

    def admit(self, loss: Loss, W: Indices) -> Indices:
        """Where the columns W are, once those that are missing have been read from the loss."""
        if self.count > SURPLUS * len(W):
            self.places[:] = -1
            self.count = 0
        new = W[self.places[W] < 0]
        if len(new):
            self._append(loss, new)
        return self.places[W]

    @property
    def entries(self) -> int:
        """Half of what a product reads."""
        return self.count * min(self.count // 2, self.store.shape[1])

    def product(self, places: Indices, d: Array) -> np.ndarray:
        """Their Gram matrix times d, in these rows and columns."""
        k = self.count
        spread = np.zeros(k, np.float32)
        spread[places] = d
        if k <= len(self.gram):
            return (self.gram[:k, :k] @ spread)[places]
        return (self.store[:k] @ (spread @ self.store[:k]))[places]

    def _append(self, loss: Loss, new: Indices) -> None:
        old = self.count
        k = old + len(new)
        if k > len(self.store):
            self._enlarge(min(4 * k, len(self.places)))
        sizes = loss.column_sizes[new]
        scale = 1 / (math.sqrt(loss.rows) * np.where(sizes > 0, sizes, 1))
        block = self.store[old:k]
        for few in row_blocks(*block.shape):
            read = loss.restricted(new[few]).as_least_squares()[0].T
            np.multiply(read, scale[few, None], out=block[few])
            block[few] += TINY
        if k <= len(self.gram):
            self.gram[old:k, old:k] = block @ block.T
            self.gram[:old, old:k] = self.store[:old] @ block.T
            self.gram[old:k, :old] = self.gram[:old, old:k].T
        self.places[new] = np.arange(old, k)
        self.count = k

    def _enlarge(self, room: int) -> None:
        k = self.count
        rows = self.store.shape[1]
        store = np.empty((room, rows), np.float32)
        store[:k] = self.store[:k]
        self.store = store
        if len(self.gram) < rows:
            gram = np.empty((min(room, rows),) * 2, np.float32)
            gram[:k, :k] = self.gram[:k, :k]
            self.gram = gram


class Single(Subset):
    """The loss near a point that is zero off W, and whose gradient is known in double precision."""

    def __init__(self, whole: Loss, W: Indices, point: Point, columns: Columns) -> None:
        super().__init__(whole, W)
        self.anchor = self.latest = Point(point.x[W], point.loss, point.g[W])
        self.columns = columns
        self.places = columns.admit(whole, W)
        # A move is measured against b, so that any units fit in single precision.
        unit = math.sqrt(whole.at_zero) or 1.0
        self.into = self.column_sizes / unit
        self.out = self.column_sizes * unit

    @cached_property
    def column_sizes(self) -> Array:
        return self.whole.column_sizes[self.W]

    @property
    def entries(self) -> int:
        return self.columns.entries

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """From the latest point, so that rounding shrinks with the steps and cannot stall them."""
        if x is not self.latest.x:
            move = x - self.latest.x
            g = self.latest.g + self.product(move)
            self.latest = Point(x, self.latest.loss_after(move, g), g)
        return self.latest.loss, self.latest.g

    def product(self, d: Array) -> Array:
        return self.out * self.columns.product(self.places, self.into * d)

    def foretold(self, point: Point) -> bool:
        """Whether it had the change of gradient right, as far as this point of the whole loss."""
        sizes = np.where(self.column_sizes > 0, self.column_sizes, 1)
        change = self.product(point.x[self.W] - self.anchor.x) / sizes
        error = (point.g[self.W] - self.anchor.g) / sizes - change
        return bool(np.linalg.norm(error) < MAX_ERROR * np.linalg.norm(change))
