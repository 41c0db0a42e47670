"""The slips that solvers of any least-squares problem make. Each family adds its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from regem_cvx.checks.naming import ROUGH, SHARP, Slip
from regem_cvx.checks.solver import lam_slips
from regem_cvx.checks.solver.optimality import LeastSquaresMiss as Miss
from regem_cvx.checks.solver.storage import column_ranges, columns_times
from regem_cvx.inputs import Array
from regem_cvx.objective import SPREADS
from regem_cvx.regularizers import GroupNorm, L1Norm, Regularizer

ENDS = {0: "first", -1: "last"}
MAX_DIGITS = 10  # rounding to more costs no answer its pass
OUTPUT_SCALE = Slip(
    "output-scale",
    lambda c: f"The answers are the right ones times {c:.6g}. Look for a stray factor or sign.",
    {"answer": lambda miss, c: miss.apart_from(c * miss.best)},
    guess=lambda miss: np.vdot(miss.best, miss.beta) / np.vdot(miss.best, miss.best),
)


def of_the_penalty() -> Iterator[Slip]:
    """λ is wrong, or is put to the wrong use."""
    yield from lam_slips.factors()
    yield from lam_slips.factors(
        [(" * (||A||_2^2 / n)", lambda miss: miss.problem.lipschitz)],
        "That happens when it thresholds at lam, and not at lam times the step size.",
    )
    yield from lam_slips.factors(
        [
            (" * (1 - 1/n)", lambda miss: 1 - 1 / len(miss.given.b)),
            (" * lam_max", lambda miss: miss.problem.lam_max),
        ]
    )
    yield from lam_slips.ignored()
    yield Slip(
        "ridge",
        lambda share: (
            f"It is an elastic net that gives the norm {share:.6g} of lam, and a ridge term the "
            "rest. For the norm alone, set l1_ratio=1 in scikit-learn, or alpha=1 in glmnet."
        ),
        {"lam": lambda m, share: m.altered(lam=share * m.given.lam).declaring(ridge=1 / share - 1)},
        guess=lambda miss: 0.5,
    )
    for words, term in lam_slips.ROWS[::2]:
        yield _ridge_regression(words, term)
    yield Slip(
        "hard-threshold",
        "The non-zeros, or singular values, are not shrunk at all, as under hard thresholding, a "
        "least-squares refit or a non-convex penalty. Soft thresholding also subtracts the "
        "threshold from what it keeps.",
        {"answer": _shrinkage},
    )
    yield Slip(
        "constrained-form",
        "It treats lam as a bound on the norm of beta, and so solves the constrained form. Here "
        "lam is the weight of the norm in the objective.",
        {"answer": lambda m, _: np.array(m.given.regularizer.value(m.x) / m.given.lam - 1)},
    )


def of_the_answer() -> Iterator[Slip]:
    """The right answer, spoilt afterwards."""
    yield OUTPUT_SCALE
    yield spoilt(
        "nonnegative",
        "Negative entries of the right answer are set to 0. Soft thresholding keeps both signs: it "
        "is sign(v) * max(|v| - t, 0).",
        lambda best, beta: np.maximum(best, 0),
    )
    yield spoilt(
        "rounded",
        "The answers are the right ones, rounded to a few digits. Keep at least 15 significant "
        "digits (in MATLAB, save with writematrix and not csvwrite).",
        _rounded,
    )
    yield Slip(
        "hard-threshold",
        "The smallest entries of the right answer are set to 0. Leave them as they are: no fixed "
        "threshold suits every unit of measurement.",
        {"answer": _truncation},
        alone=True,
    )
    yield spoilt(
        "clipped",
        "The largest entries of the right answer are clipped. Leave them as they are.",
        lambda best, beta: np.clip(best, -abs(beta).max(), abs(beta).max()),
        alone=True,
    )


def of_the_design(miss: Miss) -> Iterator[Slip]:
    """Part of A or b is left out, or is scaled and never scaled back."""
    yield from _row_limits(miss)
    if miss.problem.large:
        return
    yield Slip(
        "intercept",
        "It subtracts the mean of b, but not those of the columns. Do both or neither.",
        {"intercept": lambda m, _: m.altered(b=m.given.b - m.given.b.mean(axis=0))},
    )
    for spread, (name, *_) in SPREADS.items():
        yield Slip(
            "standardized",
            f"It divides each column by its {name}, and returns beta on that scale. Divide beta by "
            f"the same numbers before returning it. The objective then has standardize={spread!r}.",
            {"standardize": partial(_never_scaled_back, spread)},
            common=True,
        )
    for j, end in ENDS.items():
        yield Slip(
            "skipped-coordinate",
            f"The {end} coefficient is never updated from 0. Check the bounds of the loop.",
            {"columns": partial(_without_column, j)},
        )
        yield Slip(
            "skipped-row",
            f"The {end} row of the data is left out. Check the bounds of the loop or slice.",
            {"rows": partial(_on_rows, slice(1, None) if j == 0 else slice(-1))},
        )
    if miss.given.sample_weight is not None:
        yield Slip(
            "weights-ignored",
            "It gives the answer for no sample weights at all. Trace them to the loss.",
            {"rows": lambda m, _: m.altered(sample_weight=None)},
            alone=True,
        )
    yield Slip(
        "constant-column",
        "It drops constant columns, as glmnet does even with intercept=FALSE.",
        {"columns": _without_constants},
        alone=True,
    )


def spoilt(
    code: str, message: str, alter: Callable[[Array, Array], Array], alone: bool = False
) -> Slip:
    """`alter` predicts the solver's answer from the right one. It may look at the solver's."""
    change = {"answer": lambda miss, _: miss.apart_from(alter(miss.best, miss.beta))}
    return Slip(code, message, change, alone=alone)


def other_norm(code: str, message: str, norm: Callable[[Miss], Regularizer]) -> Slip:
    return Slip(code, message, {"norm": lambda miss, _: miss.altered(regularizer=norm(miss))})


def entrywise(advice: str) -> Slip:
    message = f"Its penalty is the sum of the absolute values of the entries. {advice}"
    return other_norm("entrywise", message, lambda _: L1Norm())


def euclidean(miss: Miss) -> Regularizer:
    return GroupNorm(np.zeros(miss.beta.shape))


def optimal_on_its_support(miss: Miss, _: float) -> Array:
    """Only a gross miss counts, since a tolerance on the gradient lets a faint one through."""
    full = miss.given.regularizer.structure(miss.x) == miss.x.size
    if full or miss.problem.extreme or miss.violation < SHARP * miss.size:
        raise ValueError("any solver may leave this much")
    return miss.unevenness(miss.given.step.lam)


def zero_at(index: int, shape: tuple[int, ...]) -> Array:
    mask = np.ones(shape)
    mask.flat[index] = 0
    return mask


def _ridge_regression(words: str, term: Callable[[Miss], float]) -> Slip:
    def change(miss: Miss, amount: float) -> Miss:
        return miss.altered(lam=0.0).declaring(fixed_ridge=amount * miss.given.lam * term(miss))

    return Slip(
        "ridge",
        lambda amount: (
            f"It is ridge regression: its penalty is {amount:g}{words} * lam * ||beta||^2/2. The "
            "penalty must be the norm itself, which takes thresholding and not a linear solve."
        ),
        {"lam": change},
        guess=lambda miss: 1.0,
    )


def _shrinkage(miss: Miss, _: float) -> Array:
    """The pulls on the non-zero parts, beside λ and beside the pull on all of β.

    The second tells thresholding from a tiny λ, under which every pull is small.
    """
    pulls = miss.active[1]
    lam = miss.given.step.lam
    overall = np.linalg.norm(miss.gradient) + SHARP * lam
    return pulls / min(np.linalg.norm(pulls - lam), overall)


def _truncation(miss: Miss, _: float) -> Array:
    sizes = miss.given.step.loss.column_sizes
    if sizes[sizes > 0].min(initial=np.inf) < SHARP * sizes.max():
        raise ValueError("a splitting method reaches last the tiny coefficient of a huge column")
    least_kept = np.abs(miss.best[miss.beta != 0]).min(initial=np.inf)
    return miss.apart_from(np.where(np.abs(miss.best) >= least_kept, miss.best, 0))


def _rounded(best: Array, beta: Array) -> Array:
    """β itself if it is `best` to a few significant digits or decimals; otherwise `best`."""
    leading = 10.0 ** np.floor(np.log10(np.where(beta != 0, np.abs(beta), np.abs(best).max())))
    for digits in range(1, MAX_DIGITS + 1):
        for unit in (leading * 10.0 ** (1 - digits), 10.0**-digits):
            on_grid = np.abs(beta / unit - np.round(beta / unit)).max() < SHARP
            near = (np.abs(beta - best) <= (1 + ROUGH) * unit / 2).all()
            if on_grid and near and np.max(unit) < np.abs(best).max() / 5:
                return beta
    return best


def _never_scaled_back(spread: bool | str, miss: Miss, _: float) -> Miss:
    scaled = miss.declaring(standardize=spread)
    return replace(scaled, beta=miss.beta / scaled.given.to_step(np.ones(miss.beta.shape)))


def _without_column(j: int, miss: Miss, _: float) -> Miss:
    return miss.altered(A=columns_times(miss.given.A, zero_at(j, miss.given.A.shape[1:])))


def _without_constants(miss: Miss, _: float) -> Miss:
    return miss.altered(A=columns_times(miss.given.A, np.less(*column_ranges(miss.given.A))))


def _row_limits(miss: Miss) -> Iterator[Slip]:
    """A limit on the rows, at the round numbers between √n and n that people choose."""
    n = len(miss.given.b)
    powers = range(n.bit_length())
    numbers = {number for k in powers for number in (2**k, 10**k, 2 * 10**k, 10**k // 2)}
    limits = sorted(k for k in numbers if k < n <= k * k)
    parts = {f"first {k:,} rows": k for k in limits}
    parts |= {f"whole blocks of {k:,} rows": n // k * k for k in limits}
    for part, count in parts.items():
        message = f"The answer is that for the {part} alone. Use every row."
        yield Slip("skipped-row", message, {"rows": partial(_on_rows, slice(count))}, alone=True)


def _on_rows(rows: slice, miss: Miss, _: float) -> Miss:
    if miss.given.sample_weight is not None:
        raise ValueError("the weights would have to be cut too")
    return miss.altered(A=miss.given.A[rows], b=miss.given.b[rows])
