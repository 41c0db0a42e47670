"""Shrink a covariance where it is noise, and nowhere else.

One factor on every correlation would erase the few that matter, such as that of two nearly equal
columns, along with the many that do not. So the plain structure is set aside first: a forest of
strongly correlated pairs, and then the directions whose variance, beside the forest's, is larger
or smaller than sampling noise can make it. Only the remaining bulk of the eigenvalues is pulled
towards its mean, by the share of its dispersion that noise accounts for.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from regem_cvx.inputs import Array, Indices

TINY = 1e-10  # of a standardised variance
NO_PAIRS = np.zeros((2, 0), dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """A map from a sample covariance to a shrunken one."""

    pairs: Indices  # (2, m), the edges of the forest
    low: int = 0  # how many of the smallest eigenvalues are kept,
    high: int = 0  # and of the largest
    amount: float = 1.0  # how far the others move

    @classmethod
    def choose(cls, S: Array, n: int, seen: float) -> "Shrinkage":
        """For S from n rows, in which the share `seen` of the pairs of entries was observed."""
        p, rows = len(S), max(n * seen, 1)
        forests = [NO_PAIRS, strong_pairs(_correlations(S), rows)]
        options = [cls(pairs)._tuned(S, n, seen) for pairs in forests[: 1 + bool(forests[1].size)]]

        def criterion(option: Shrinkage) -> float:
            structure = replace(option, amount=1.0)(S) + TINY * np.eye(p)
            price = option.pairs.shape[1] * np.log(rows * p) + 2 * p * (option.low + option.high)
            return rows * np.linalg.slogdet(structure)[1] + price

        return min(options, key=criterion)

    def __call__(self, S: Array) -> Array:
        values, directions = self._spectrum(S)
        bulk = values[self.low : len(values) - self.high]
        bulk += self.amount * (bulk.mean() - bulk) if len(bulk) else 0
        return (directions * values) @ directions.T

    def _spectrum(self, S: Array) -> tuple[Array, Array]:
        """S = D·diag(values)·Dᵀ, where DDᵀ is the covariance of the forest."""
        (i, j), R = self.pairs, _correlations(S)
        r = np.clip(R[i, j], TINY - 1, 1 - TINY)
        precision = np.eye(len(S))
        precision[i, j] = precision[j, i] = -r / (1 - r**2)
        np.add.at(precision, (self.pairs, self.pairs), r**2 / (1 - r**2))
        L = np.linalg.cholesky(precision)
        values, vectors = np.linalg.eigh(L.T @ R @ L)
        return np.maximum(values, 0), np.sqrt(S.diagonal())[:, None] * np.linalg.solve(L.T, vectors)

    def _tuned(self, S: Array, n: int, seen: float) -> "Shrinkage":
        """Noise alone spreads the eigenvalues over (1 ± √γ)² times their mean, for γ = p/n."""
        values, p = self._spectrum(S)[0], len(S)
        root, low, high = np.sqrt((p + 2) / max(n * seen, 1)), 0, 0
        while low + high < p - 1:
            bulk = values[low : p - high]
            if bulk[-1] > (1 + root) ** 2 * bulk.mean():
                high += 1
            elif root < 1 and bulk[0] < 0.8 * (1 - root) ** 2 * bulk.mean():
                low += 1
            else:
                break
        bulk = values[low : p - high]
        # The unseen part of S repeats the last estimate, so EM compounds the shrinkage: `amount`
        # at each step comes to `share` in the end, and leaves `damping` of the noise in S.
        dispersion, amount = bulk.var() / max(bulk.mean(), TINY) ** 2, 1.0
        for _ in range(20):
            damping = seen / (seen + (1 - seen) * amount)
            share = min(damping**2 * len(bulk) / max(n * seen * dispersion, TINY), 1)
            amount = share * seen / (1 - share * (1 - seen))
        return replace(self, low=low, high=high, amount=max(amount, p / (4 * (n + p))))


def strong_pairs(R: Array, rows: Array | float) -> Indices:
    """Chow and Liu's forest, over the correlations that chance cannot explain in so many rows."""
    evidence = -rows * np.log(np.maximum(1 - R**2, TINY))
    strong = np.triu(evidence > np.log(rows) + 4 * np.log(len(R)), 1)
    return np.array(minimum_spanning_tree(-evidence.round(8) * strong).nonzero(), dtype=np.intp)


def worth_correlating(X: Array) -> bool:
    """Whether the correlations of standardised columns are more signal than noise, or any close."""
    seen, filled = (~np.isnan(X)).astype(np.float64), np.nan_to_num(X)
    rows, sums = np.maximum(seen.T @ seen, 1), (filled**2).T @ seen
    R = filled.T @ filled / np.sqrt(np.maximum(sums * sums.T, TINY)) * (rows > 10)
    squares = R[np.triu_indices(len(R), 1)] ** 2
    noise = ((1 - squares) ** 2 / rows[np.triu_indices(len(R), 1)]).sum()
    return bool(squares.sum() > 2 * noise or strong_pairs(R * (R**2 > 0.5), rows).size)


def removed(S: Array, shrunk: Array) -> float:
    """By what share the correlations of `shrunk` are smaller than those of S, in norm."""
    before, after = (np.linalg.norm(np.triu(_correlations(M), 1)) for M in (S, shrunk))
    return float(np.clip(1 - after / before, 0, 1)) if before > 0 else 0.0


def _correlations(S: Array) -> Array:
    spread = np.sqrt(np.maximum(S.diagonal(), TINY))
    R = S / np.outer(spread, spread)
    np.fill_diagonal(R, 1)
    return R
