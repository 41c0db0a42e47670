"""Limits that a solver quietly sets. Each shows on few problems, so it must fit one exactly."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from regem_cvx.checks.diagnosis.evidence import SHARP, Cause, Miss, Theory
from regem_cvx.checks.diagnosis.symptoms import altered_from_best
from regem_cvx.geometry import Spectrum
from regem_cvx.inputs import Array
from regem_cvx.regularizers import NuclearNorm

STUCK = Cause(
    "stuck-at-zero",
    "The answer is optimal over its non-zeros, but leaves at 0 some that should enter. Look for "
    "screening with no second look, a coefficient never revisited once it is 0, or a limit on "
    "the columns or the active ones. Before stopping, check the gradient at every zero.",
)


def alterations(miss: Miss) -> Iterator[Theory]:
    """The right answer, cut down afterwards. No imprecise method gives one of these."""
    message = (
        "The smallest entries of the right answer are set to 0. Leave them as they are: no "
        "fixed threshold suits every unit of measurement."
    )
    sizes = miss.given.step.loss.column_sizes
    # A splitting method reaches last the tiny coefficient of a column that dwarfs the others.
    if sizes[sizes > 0].min(initial=np.inf) > SHARP * sizes.max():
        yield Theory([Cause("hard-threshold", message)], partial(altered_from_best, _truncated))
    top = np.abs(miss.beta).max()
    message = f"The entries of the right answer are clipped at {top:.6g}. Leave them as they are."
    yield Theory([Cause("clipped", message)], partial(altered_from_best, _clipped))
    if isinstance(miss.geometry, Spectrum):
        yield Theory([_rank_cap(miss)], partial(altered_from_best, _lower_rank))


def restrictions(miss: Miss) -> Iterator[Theory]:
    """The right answer to part of the problem."""
    matrix = isinstance(miss.geometry, Spectrum)
    yield Theory([_rank_cap(miss) if matrix else STUCK], _on_its_support)
    plain = miss.given.sample_weight is None and not miss.problem.is_completion
    n = len(miss.given.b) if plain else 0
    for k in _round_numbers(n):
        for part, rows in (
            (f"first {k:,} rows", slice(k)),
            (f"last {k:,} rows", slice(-k, None)),
            (f"last block of up to {k:,} rows", slice((n - 1) // k * k, None)),
            (f"whole blocks of {k:,} rows", slice(n // k * k)),
        ):
            message = f"The answer is that for the {part} alone. Use every row."
            yield Theory([Cause("skipped-row", message)], partial(_on_rows, rows))


def _round_numbers(n: int) -> list[int]:
    """Those between √n and n that people choose as a limit."""
    powers = range(n.bit_length())
    numbers = {number for k in powers for number in (2**k, 10**k, 2 * 10**k, 10**k // 2)}
    return sorted(k for k in numbers if k < n <= k * k)


def _rank_cap(miss: Miss) -> Cause:
    rank = miss.given.regularizer.structure(miss.beta)
    message = f"The answer stops at rank {rank}. Keep every singular value above the threshold."
    return Cause("rank-cap", message)


def _on_its_support(miss: Miss) -> float:
    full = miss.given.regularizer.structure(miss.x) == miss.x.size
    return 1.0 if full else miss.unevenness(miss.lam)


def _on_rows(rows: slice, miss: Miss) -> float:
    return miss.share(miss.altered(A=miss.given.A[rows], b=miss.given.b[rows]))


def _truncated(best: Array, beta: Array) -> Array:
    """`best` without the entries that are smaller than all those that β keeps."""
    return best * (np.abs(best) >= np.abs(best[beta != 0]).min(initial=np.inf))


def _clipped(best: Array, beta: Array) -> Array:
    top = np.abs(beta).max()
    return np.clip(best, -top, top)


def _lower_rank(best: Array, beta: Array) -> Array:
    U, singular, Vt = np.linalg.svd(best, full_matrices=False)
    singular[NuclearNorm().structure(beta) :] = 0
    return (U * singular) @ Vt
