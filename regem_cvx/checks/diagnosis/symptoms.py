"""Answers that solve no problem of our form: the right one altered afterwards, or not shrunk."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from regem_cvx.checks.diagnosis.conventions import convention
from regem_cvx.checks.diagnosis.evidence import NEAR, ROUGH, SHARP, UNDERFLOW, Cause, Miss, Theory
from regem_cvx.inputs import Array

MAX_DIGITS = 10  # rounding to more costs no answer its pass

Alteration = Callable[[Array, Array], Array]  # (the right answer, the solver's) -> a prediction


def symptoms(misses: Sequence[Miss]) -> Iterator[Theory]:
    """How well each symptom accounts for the misses."""
    assumed = misses[0].given.objective
    if misses[0].problem.is_completion and not assumed.keeps_seen:
        # Any matrix that fits the seen entries is a least-squares answer, so this must come first.
        yield Theory([convention(assumed, "keeps_seen", True)], _change_where_seen, extra=-1)
    message = (
        "The non-zeros, or singular values, are not shrunk at all, as under hard thresholding, a "
        "least-squares refit or a non-convex penalty. Use soft thresholding, which also subtracts "
        "the threshold from what it keeps, and do not refit."
    )
    yield Theory([Cause("hard-threshold", message)], _shrinkage)
    message = (
        "The solver treats lam as a bound on the norm of beta: it solves the constrained form. "
        "Here lam is the weight of the norm in the objective."
    )
    yield Theory([Cause("constrained-form", message)], _constraint)
    for cause, alter in _alterations(misses):
        yield Theory([cause], partial(altered_from_best, alter))


def is_single_precision(beta: Array) -> bool:
    """Whether β has several values that need the digits of a float32, and none that needs more."""
    mantissas = np.frexp(beta[np.abs(beta) > UNDERFLOW])[0]
    single, half = (np.count_nonzero(mantissas != mantissas.astype(t)) for t in ("f4", "f2"))
    return bool(single == 0 and half > 1)


def _alterations(misses: Sequence[Miss]) -> Iterator[tuple[Cause, Alteration]]:
    message = "Negative entries of the right answer are set to 0. Leave them as they are."
    yield Cause("nonnegative", message), lambda best, _: np.maximum(best, 0)

    for j, end in ((0, "first"), (-1, "last")):
        message = f"The {end} coefficient of the right answer is lost. Check how it is copied out."
        yield Cause("skipped-coordinate", message), partial(_without, j)

    pairs = [(m.problem.reference, m.beta) for m in misses if m.problem.reference is not None]
    ratios = [np.vdot(best, beta) / np.vdot(best, best) for best, beta in pairs if best.any()]
    if ratios and (c := float(np.median(ratios))):
        message = f"The answers are the right ones times {c:.6g}. Divide them by that."
        yield Cause("output-scale", message), lambda best, _: c * best

    message = (
        "The answers are the right ones, rounded to a few digits. Keep at least 15 significant "
        "digits (in MATLAB, save with writematrix and not csvwrite)."
    )
    yield Cause("rounded", message), _rounded


def altered_from_best(alter: Alteration, miss: Miss) -> float:
    """The error of the prediction, beside that of the answer and beside the answer itself."""
    best, beta = miss.problem.reference, miss.beta
    if best is None:
        return 1.0
    scale = min(float(np.linalg.norm(beta - best)), float(np.linalg.norm(beta)) or np.inf)
    return float(np.linalg.norm(beta - alter(best, beta)) / scale)


def _change_where_seen(miss: Miss) -> float:
    step = miss.given.step
    return float(np.sqrt(2 * step.loss.rows * step.loss.evaluate(miss.x.ravel())[0])) / miss.error


def _shrinkage(miss: Miss) -> float:
    """The loss's pull on the non-zero parts of β, beside lam and beside its pull on all of β.

    The second tells thresholding from a tiny λ, under which every pull is small.
    """
    pulls, lam = miss.active[1], miss.lam
    overall = np.linalg.norm(miss.gradient) + SHARP * lam
    return float(np.linalg.norm(pulls) / np.minimum(np.linalg.norm(pulls - lam), overall))


def _without(j: int, best: Array, _: Array) -> Array:
    altered = best.copy()
    altered.flat[j] = 0
    return altered


def _constraint(miss: Miss) -> float:
    return abs(miss.given.regularizer.value(miss.x) / miss.given.lam - 1)


def _rounded(best: Array, beta: Array) -> Array:
    """β itself if it is `best` to a few significant digits or decimals; otherwise `best`."""
    leading = 10.0 ** np.floor(np.log10(np.where(beta != 0, np.abs(beta), np.abs(best).max())))
    for digits in range(1, MAX_DIGITS + 1):
        for unit in (leading * 10.0 ** (1 - digits), 10.0**-digits):
            on_grid = np.abs(beta / unit - np.round(beta / unit)).max() < SHARP
            near = (np.abs(beta - best) <= (1 + ROUGH) * unit / 2).all()
            if on_grid and near and np.max(unit) < NEAR * np.abs(best).max():
                return beta
    return best
