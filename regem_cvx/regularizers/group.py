"""R(β) = Σ ‖β_g‖₂ over groups g of features, which keeps or drops each group whole."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.geometry import Groups
from regem_cvx.inputs import Array, Indices, read_only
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
        return float(self._lengths(beta).sum())

    def dual(self, g: Array) -> float:
        return float(self._lengths(g).max())

    def prox(self, v: Array, threshold: float) -> Array:
        return Groups(self._owners(v.shape)).prox(v.ravel(), threshold).reshape(v.shape)

    def expression(self, beta: Any) -> Any:
        import cvxpy as cp

        flat, owners = cp.vec(beta, order="C"), self._owners(beta.shape)
        order, sizes = owners.argsort(kind="stable"), np.bincount(owners)
        # One atom for all the groups of each size, since CVXPY compiles slowly atom by atom.
        tables = (order[sizes[owners[order]] == k].reshape(-1, k) for k in np.unique(sizes))
        return sum(cp.sum(cp.norm(flat[table], 2, axis=1)) for table in tables)

    def structure(self, beta: Array) -> int:
        """The number of groups that are not zero."""
        return len(np.unique(self._owners(beta.shape)[beta.ravel() != 0]))

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        if self._numbers.shape not in (shape, shape[:1]):
            raise ValueError(
                f"groups has shape {self._numbers.shape}, but must have one label for each "
                f"feature of a beta of shape {shape}"
            )

    def _owners(self, shape: tuple[int, ...]) -> Indices:
        """The group of each entry of a flattened β, numbered from 0."""
        self._require_shape(shape)
        if self._numbers.shape == shape:
            return self._numbers.ravel()
        return self._numbers.repeat(math.prod(shape[1:]))

    def _lengths(self, v: Array) -> Array:
        return Groups(self._owners(v.shape)).lengths(v.ravel())
