"""R(β) = Σ ‖β_g‖₂ over groups g of features, which keeps or drops each group whole."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.geometry import Groups
from regem_cvx.inputs import Array, read_only
from regem_cvx.regularizers.base import Regularizer


class GroupNorm(Regularizer):
    """The group lasso's norm: the sum of the groups' Euclidean lengths, all with weight 1.

    Parameters
    ----------
    groups : a label for each feature, such as a number or a name. If β is a matrix, a label for
        each of its rows or for each of its entries.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> step = rg.MStep.nearest([3, 4, 0.5], 1.0, rg.GroupNorm(["a", "a", "b"]))
    >>> rg.solve(step).beta.round(6)
    array([2.4, 3.2, 0. ])
    """

    structure_name = "groups"

    def __init__(self, groups: ArrayLike) -> None:
        try:
            labels = np.array(groups)
            if labels.ndim not in (1, 2) or labels.size == 0:
                raise ValueError(f"it has shape {labels.shape}")
            if (labels != labels).any():
                raise ValueError("a label is missing")
            numbers = np.unique(labels, return_inverse=True)[1]
        except (TypeError, ValueError) as error:
            raise ValueError(f"groups must hold one label for each feature: {error}") from None
        self.groups = read_only(labels)
        self._numbers = numbers.reshape(labels.shape)

    def __repr__(self) -> str:
        return f"<GroupNorm: {self._numbers.max() + 1} groups>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GroupNorm) and np.array_equal(self.groups, other.groups)

    def __hash__(self) -> int:
        return hash(self._numbers.tobytes())

    def value(self, beta: Array) -> float:
        return float(self._blocks(beta.shape).lengths(beta.ravel()).sum())

    def dual(self, g: Array) -> float:
        return float(self._blocks(g.shape).lengths(g.ravel()).max())

    def prox(self, v: Array, threshold: float) -> Array:
        return self._blocks(v.shape).prox(v.ravel(), threshold).reshape(v.shape)

    def expression(self, beta: Any) -> Any:
        import cvxpy as cp

        flat, owners = cp.vec(beta, order="C"), self._blocks(beta.shape).owners
        order, sizes = owners.argsort(kind="stable"), np.bincount(owners)
        # One atom for all the groups of each size, since CVXPY compiles slowly atom by atom.
        tables = (order[sizes[owners[order]] == k].reshape(-1, k) for k in np.unique(sizes))
        return sum(cp.sum(cp.norm(flat[table], 2, axis=1)) for table in tables)

    def structure(self, beta: Array) -> int:
        """The number of groups that are not zero."""
        return len(np.unique(self._blocks(beta.shape).owners[beta.ravel() != 0]))

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        if self._numbers.shape not in (shape, shape[:1]):
            raise ValueError(
                f"groups has shape {self._numbers.shape}, but must have one label for each "
                f"feature of a beta of shape {shape}"
            )

    def _blocks(self, shape: tuple[int, ...]) -> Groups:
        """The groups of a flattened β."""
        if shape == self._numbers.shape:
            return self._labelled
        self._require_shape(shape)
        return Groups(self._numbers.repeat(math.prod(shape[1:])))

    @cached_property
    def _labelled(self) -> Groups:
        return Groups(self._numbers.ravel())
