"""The regression problems, for every penalty but completion.

The ordinary ones are well conditioned, so that any correct method solves them, and lopsided, so
that faults show: columns differ in mean and spread, signs are mixed, and the first and last
coefficients matter. ‖β‖ varies, so that a norm is not taken for its square. Some have λ far below
λ_max/n, where a λ that is n times too large still leaves a non-zero answer to diagnose.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.mstep import MStep


def regressions(draw: Draws) -> Iterator[Row]:
    """Those that every solver gets."""
    yield from _plain(draw)
    yield from (replace(row, edge=True) for row in _edges(draw))
    yield from _suppressors(draw)
    yield from _big(draw)
    yield from (replace(row, extreme=True) for row in (*_extreme(draw), *_raw(draw)))


def _plain(draw: Draws) -> Iterator[Row]:
    yield Row("tall", "more rows than unknowns", draw(60, 4, 4), 0.1)
    yield Row("tall-new-lam", "the same data with another lam", draw(60, 4, 4), 0.4)
    yield Row("tall-new-data", "other data of the same shape", draw(60, 4, 4, again=1), 0.05)
    A, b = draw(20, 5, 4)
    yield Row("square", "as many rows as unknowns", (A, 3 * b), 0.1)
    A, b = draw(30, 6, 8)
    yield Row("wide", "fewer rows than unknowns", (A, 7 * b), 0.1)
    yield Row("wider", "three unknowns a row", draw(24, 9, 8), 0.15)
    yield Row("correlated", "correlation 0.7 between neighbours", draw(50, 3, 5, rho=0.7), 0.05)
    yield Row("small-lam", "lam = 0.002 lam_max", draw(40, 4, 3), 2e-3)
    yield Row("few-rows", "16 rows, and lam = 0.005 lam_max", draw(16, 2, 3), 5e-3)
    yield Row("many-rows", "300 rows, and lam = 0.0005 lam_max", draw(300, 3, 4), 5e-4)
    A, b = draw(45, 3, 3)
    yield Row("large-columns", "A times 5", (5 * A, b), 0.1)
    yield Row("small-columns", "A times 0.2", (0.2 * A, b), 0.1)
    if draw.matrices:
        lowrank = draw.m_step("mlr-lowrank", n=70, p=(5, 6), rank=2)
        yield Row("mlr-lowrank", "an M-step of low-rank mixed regression", lowrank, 0.05)
        seen = draw.stream("completion").permutation(30)[:24]
        A = math.sqrt(24) * np.eye(30)[seen].reshape(24, 6, 5)
        yield Row("completion", "24 entries of a 6 x 5 matrix", (A, draw(24, 6, 5)[1]), 0.3)
    else:
        yield Row("gmm", "an M-step of the Gaussian mixture", draw.m_step("gmm", n=50, p=25), 0.05)
        sparse = draw.m_step("mlr-sparse", n=50, p=70)
        yield Row("mlr-sparse", "an M-step of sparse mixed regression", sparse, 0.1)
        yield Row("mcr", "an M-step with missing covariates", draw.m_step("mcr", n=60, p=20), 0.2)
    yield Row("near-lam-max", "lam = 0.9 lam_max", draw(35, 3, 4), 0.9)


def _edges(draw: Draws) -> Iterator[Row]:
    yield Row("at-lam-max", "lam = lam_max, so the answer is 0", draw(35, 3, 4), 1.0)
    yield Row("above-lam-max", "lam = 2 lam_max", draw(35, 3, 4), 2.0)
    yield Row("one-unknown", "p = 1", draw(25, 1, 1), 0.3)
    A = draw(1, 2, 2)[0]
    A.flat[:] = np.sign(A.ravel()) * [0.5, 2.0, 1.0, 0.25]  # a near tie would be slow to settle
    yield Row("one-row", "n = 1", (A, np.array([1.5])), 0.3)
    yield Row("zero-response", "b = 0", (draw(20, 2, 3)[0], np.zeros(20)), 0.5)

    A, b = draw(40, 2, 4)
    flat = A.reshape(40, -1)
    for name, about, column in (
        ("zero-column", "a column of zeros", 0.0),
        ("constant-column", "a column of twos", 2.0),
        ("duplicate-columns", "two equal columns", flat[:, 0]),
        ("collinear-columns", "one column a mix of two others", (flat[:, 0] - flat[:, -1]) / 2),
    ):
        edited = flat.copy()
        edited[:, 3] = column
        yield Row(name, about, (edited.reshape(A.shape), b - b.mean() + 0.3), 0.1)
    A, b = draw(25, 3, 2)
    A.reshape(25, -1)[:, 0] = 1
    yield Row("ones-column", "a first column of ones, penalised too", (A, b - b.mean() + 1), 0.1)

    if draw.matrices:
        yield Row("row-matrix", "a 1 x 5 matrix", draw(20, 1, 5), 0.2)
        yield Row("column-matrix", "a 5 x 1 matrix", draw(20, 5, 1), 0.2)
        U, V = np.linalg.qr(draw.stream("tied").standard_normal((2, 4, 4)))[0]
        tied = MStep.nearest((U * [1.0, 1.0, 0.5, 0.1]) @ V, 0.0).as_least_squares()
        yield Row("tied-singular-values", "the two largest are equal", tied, 0.25)


def _extreme(draw: Draws) -> Iterator[Row]:
    A, b = draw(30, 3, 4)
    yield Row("scaled-down", "A and b times 1e-8", (1e-8 * A, 1e-8 * b), 0.1, patience=0)
    yield Row("scaled-up", "A and b times 1e8", (1e8 * A, 1e8 * b), 0.1, patience=0)
    spread = np.logspace(-3, 3, 12).reshape(A.shape[1:])
    yield Row("uneven-columns", "column norms from 1e-3 to 1e3", (A * spread, b), 1e-3)
    yield Row("tiny-lam", "lam = 1e-6 lam_max", (A, b), 1e-6)
    yield Row("tiny-lam-wide", "the same with fewer rows than unknowns", draw(12, 4, 5), 1e-6)
    yield Row("zero-lam", "lam = 0: least squares", (A, b), 0.0)
    yield Row("zero-lam-wide", "lam = 0 with fewer rows: fit or refuse", draw(12, 4, 5), 0.0)
    yield Row(
        "highly-correlated", "correlation 0.99 between neighbours", draw(40, 5, 6, rho=0.99), 0.01
    )
    genes = draw(20, 10, 12, rho=0.9) if draw.matrices else draw(20, 20, 30, rho=0.9)
    yield Row("very-wide", "p far above n and correlated, like gene data", genes, 0.05)

    A, b = draw(30, 2, 3)
    flat = A.reshape(30, -1)
    flat[:, ::2] = flat[:, 1::2] + 2e-3 * flat[:, ::2]
    yield Row("cancellation", "lam = 0 and nearly equal columns", (A, b), 0.0)


def _raw(draw: Draws) -> Iterator[Row]:
    """Answers and columns in their own units. A tolerance may be absolute; a threshold may not."""
    A, b = draw(36, 3, 4)
    yield Row("huge-answer", "coefficients near 1e8", (A, 2e8 * b), 0.05)
    yield Row("small-answer", "coefficients near 1e-6", (30 * A, 1e-4 * b), 0.05, patience=0)
    graded = A.reshape(36, -1) @ (np.geomspace(4e-6, 1e-10, 12) * (-1) ** np.arange(12))
    yield Row("tiny-answer", "coefficients from 4e-6 to 1e-10", (A, graded), 1e-6, patience=0)

    A, b = draw(53, 3, 4, rho=0.6)
    signs = np.sign(A) * np.abs(A).mean(axis=0)
    yield Row("units", "one problem, in units from 1e-5 to 1e5", (signs, b), 0.07)

    rng, n = draw.stream("raw"), 80
    age, flag = rng.integers(18, 80, n), rng.random(n) < 0.3
    income, year = np.round(np.exp(rng.normal(10.5, 0.6, n))), rng.integers(1990, 2025, n)
    A = np.c_[age, income, flag, year, rng.poisson(2, n), rng.random(n) / 10]
    b = A @ [0.3, 2e-4, -4, 0.01, 1.5, 0] + rng.standard_normal(n)
    yield Row("raw-columns", "age, income, a flag, a year, ...", (draw.shaped(A, 2), b), 1e-8)
    A = np.c_[1.7e9 + rng.uniform(0, 3e7, n), rng.standard_normal((n, 5))]
    b = 20 + A[:, 1:4] @ [1, -2, 0.5] + 0.3 * rng.standard_normal(n)
    yield Row("timestamp", "a column of Unix times", (draw.shaped(A, 2), b), 3e-12, patience=0)


def _suppressors(draw: Draws) -> Iterator[Row]:
    """A column that is in the answer though it is uncorrelated with b, so screening drops it."""
    for name, n, p in (("suppressor", 60, 20), ("suppressor-wide", 40, 100)):
        Q, rng = draw.orthogonal(n, n - 1), draw.stream(name)
        signal = Q[:, :9] @ rng.uniform(0.9, 1.1, 9)
        A = np.c_[Q[:, :9], Q[:, 10:] @ rng.standard_normal((n - 11, p - 9)) / math.sqrt(n - 11)]
        A[:, 12] = 0.8 * signal / signal.std() + 0.6 * Q[:, 9]
        b = signal - 0.8 / 0.6 * signal.std() * Q[:, 9] + 0.1 * A[:, -1]
        A[:, 1:9:2] *= -1
        about = "a column that matters, uncorrelated with b"
        yield Row(name, about, (draw.shaped(A, 4), b), 0.55, groups=np.arange(p))


def _big(draw: Draws) -> Iterator[Row]:
    """Past the limits that solvers quietly set, and easy, so that a slow one still finishes."""
    A, b = draw(12_000, 2, 3)
    drift = np.linspace(-1, 1, len(b)) * A.reshape(len(b), -1)[:, 1]  # so no part stands for all
    yield Row("big-tall", "12,000 rows", (A, b + drift), 0.02)

    rng = draw.stream("big")
    if draw.matrices:
        A = draw.orthogonal(640, 600) + 0.1 * rng.standard_normal((640, 600))
        beta = rng.standard_normal(600)
        yield Row(
            "big-rank", "a 25 x 24 matrix of rank over 20", (draw.shaped(A, 25), A @ beta), 0.05
        )
        A = rng.standard_normal((30, 48, 44))
        yield Row("big-wide", "a 48 x 44 matrix", (A, rng.standard_normal(30)), 0.6)
        return
    A = rng.standard_normal((40, 2100))
    A[:, [0, 1030, -1]] *= 1.5
    b = A[:, [0, 1030, -1]] @ [1, -1, 1] + 0.3 * rng.standard_normal(40)
    yield Row("big-wide", "2,100 columns", (A, b), 0.3)
    A = draw.orthogonal(360, 320) + 0.1 * rng.standard_normal((360, 320))
    b = A @ rng.standard_normal(320) + rng.standard_normal(360)
    groups = np.maximum(np.arange(320) - 139, 0)
    yield Row("big-support", "about 300 non-zeros", (A, b), 0.01, groups=groups)
