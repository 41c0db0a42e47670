"""The ways in which an EM loop hands its solver the wrong problem."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from regem_cvx.checks.naming import Slip
from regem_cvx.checks.paper.cases import Case, Iteration, data_of
from regem_cvx.checks.solver.optimality import LeastSquaresMiss as Miss
from regem_cvx.inputs import Array
from regem_cvx.losses import LeastSquares, Loss, SquaredDistance
from regem_cvx.models import GaussianMixtureModel, MissingCovariateModel

Signs = Callable[[Array, float], Array]  # (σ² times half the log odds, σ) -> what multiplies yᵢ

SIGNS = "The E-step should multiply y_i by 2w - 1 = tanh(s / sigma^2), where s is <y_i, beta> in \
the Gaussian mixture and y_i <x_i, beta> in regression."
OF_MIXTURES: list[tuple[str, str, Signs]] = [
    ("sigma", "It divides by sigma, not sigma^2.", lambda s, sigma: np.tanh(s / sigma)),
    ("sigma", "It squares sigma twice.", lambda s, sigma: np.tanh(s / sigma**4)),
    ("sigma", "It takes sigma to be 1.", lambda s, sigma: np.tanh(s)),
    ("log-odds", "Its log odds are doubled.", lambda s, sigma: np.tanh(2 * s / sigma**2)),
    ("log-odds", "Its log odds are halved.", lambda s, sigma: np.tanh(s / sigma**2 / 2)),
    ("weights", "It uses w for 2w - 1.", lambda s, sigma: (1 + np.tanh(s / sigma**2)) / 2),
    ("weights", "It swaps w and 1 - w.", lambda s, sigma: -np.tanh(s / sigma**2)),
    ("weights", "It rounds w to 0 or 1.", lambda s, sigma: np.sign(s)),
]

UPDATE = "Before each M-step, the first included, set lam = kappa * lam + delta."
OF_SCHEDULES: list[tuple[str, str, Callable[[Case, int], float]]] = [
    ("lambda-late", "lam is updated after the M-step.", lambda c, t: c.lam(t - 1)),
    ("schedule", "lam is one update ahead.", lambda c, t: c.lam(t + 1)),
    ("schedule", "lam stays at lam0.", lambda c, t: c.lam(0)),
    ("schedule", "Each update starts from lam0 again.", lambda c, t: c.lam(1)),
    ("schedule", "delta is never added.", lambda c, t: _with(c, delta=0.0).lam(t)),
    ("schedule", "lam0 is not used.", lambda c, t: _with(c, lam0=0.0).lam(t)),
    ("schedule", "kappa is fixed at 0.7.", lambda c, t: _with(c, kappa=0.7).lam(t)),
    (
        "schedule",
        "The update is kappa * (lam + delta).",
        lambda c, t: _with(c, delta=c.schedule.kappa * c.schedule.delta).lam(t),
    ),
    (
        "schedule",
        "lam tends to delta, not to delta / (1 - kappa).",
        lambda c, t: _with(c, delta=(1 - c.schedule.kappa) * c.schedule.delta).lam(t),
    ),
]


def of_the_loop(case: Case) -> Iterator[Slip]:
    """The slips of the E-step and the schedule that are possible in runs like `case`."""
    for extra, what in ((-1, "few"), (1, "many")):
        message = f"It does one iteration too {what}. Do exactly n_iter."
        yield Slip("iteration-count", message, {"lam": partial(_miscounted, extra)})
    yield from _imputations() if isinstance(case.model, MissingCovariateModel) else _weights()
    message = "Every E-step uses beta0. Use the latest iterate."
    yield _e_step("stale-e-step", message, lambda it: it.model.m_step(it.case.beta0, 0.0).loss)
    yield from _batches(case)
    for code, what, lam in OF_SCHEDULES if case.schedule.lam0 else ():
        changes = {"lam": partial(_with_lam, lam)}
        yield Slip(code, f"{what} {UPDATE}", changes, "schedule", common=code == "lambda-late")
    yield Slip(
        "lambda-scale",
        "The loss is divided by sigma^2, as in the log-likelihood, so the penalty is in effect "
        "lam * sigma^2. The paper's M-step has no such factor: leave it out.",
        {"lam": lambda m, _: m.altered(lam=m.given.lam * _of(m).model.sigma ** 2)},
        "M-step",
    )


def _miscounted(extra: int, miss: Miss, _: float) -> Miss | Array:
    """After the first iterate, that looks like a slip of the schedule."""
    case = _of(miss).case
    if _of(miss).t > 1:
        return miss.altered(lam=case.lam(_of(miss).t + extra))
    first = case.iteration(2, miss.best).reference if extra > 0 else case.beta0
    return miss.apart_from(miss.best if first is None else first)


def _batches(case: Case) -> list[Slip]:
    def loss(block: Callable[[int], int | None], it: Iteration) -> Loss:
        t = block(it.t)
        return (it.case.model if t is None else it.case.block(t)).m_step(it.start, 0.0).loss

    blocks = "Iteration t of Algorithm 2 sees only the t-th block of n // n_iter consecutive rows."
    ways: list[tuple[str, Callable[[int], int | None]]] = [
        ("The loop resamples. If that is meant, declare resample=True.", lambda t: t)
    ]
    if case.resample:
        ways = [("Every row is used.", lambda t: None), ("The block never moves on.", lambda t: 1)]
    return [_e_step("resampling", f"{what} {blocks}", partial(loss, block)) for what, block in ways]


def _weights() -> Iterator[Slip]:
    def loss(signs: Signs, it: Iteration) -> Loss:
        model = it.model
        if isinstance(model, GaussianMixtureModel):
            return SquaredDistance(signs(model.Y @ it.start, model.sigma) @ model.Y / len(model.Y))
        X = model.X.reshape(len(model.X), -1)
        return LeastSquares(X, signs(model.y * (X @ it.start.ravel()), model.sigma) * model.y)

    for code, what, signs in OF_MIXTURES:
        yield _e_step(code, f"{SIGNS} {what}", partial(loss, signs))


def _imputations() -> Iterator[Slip]:
    def with_sigma(power: float, it: Iteration) -> Loss:
        X, y, sigma = data_of(it.model)
        return MissingCovariateModel(X, y, sigma**power).m_step(it.start, 0.0).loss

    def with_diagonal(imputed: bool, diagonal: str, it: Iteration) -> Loss:
        """The loss with each Cᵢ replaced by nothing, by diag(zᵢ), or by its own diagonal."""
        X, y, sigma = data_of(it.model)
        M, z = it.model.posterior(it.start) if imputed else np.nan_to_num(X), np.isnan(X)
        if diagonal == "none":
            return LeastSquares(M, y)
        c2 = z * it.start**2
        C = z - c2 / (sigma**2 + c2.sum(axis=1, keepdims=True)) if diagonal == "own" else z
        A, scale = np.vstack([M, np.diag(np.sqrt(C.sum(axis=0)))]), np.sqrt(sum(X.shape) / len(X))
        return LeastSquares(scale * A, scale * np.append(y, np.zeros(X.shape[1])))

    moments = (
        "The second moment of x_i is mu_i mu_i' + C_i, where C_i = diag(z_i) - c_i c_i' / "
        "(sigma^2 + ||c_i||^2), z_i marks the missing entries and c_i = z_i * beta."
    )
    for power, what in ((0.5, "sigma"), (2.0, "sigma^4"), (0.0, "1")):
        message = f"The E-step has {what} in place of sigma^2. {moments}"
        yield _e_step("sigma", message, partial(with_sigma, power))
    for code, what, imputed, diagonal in (
        ("covariance", "imputes the means but leaves out the covariance C_i", True, "none"),
        ("covariance", "takes C_i to be diag(z_i)", True, "prior"),
        ("covariance", "keeps only the diagonal of C_i", True, "own"),
        ("imputation", "fills in zeros, not the conditional means mu_i", False, "none"),
        ("imputation", "fills in zeros, not the conditional means mu_i", False, "prior"),
    ):
        message = f"The E-step {what}. {moments}"
        yield _e_step(code, message, partial(with_diagonal, imputed, diagonal))


def _e_step(code: str, message: str, loss: Callable[[Iteration], Loss]) -> Slip:
    def change(miss: Miss, _: float) -> Miss:
        A, b = loss(_of(miss)).as_least_squares()
        return miss.altered(A=A.reshape(len(A), *miss.beta.shape), b=b)

    return Slip(code, message, {"data": change}, "E-step", common=True)


def _with_lam(lam: Callable[[Case, int], float], miss: Miss, _: float) -> Miss:
    return miss.altered(lam=lam(_of(miss).case, _of(miss).t))


def _with(case: Case, **changes: float) -> Case:
    return replace(case, schedule=replace(case.schedule, **changes))


def _of(miss: Miss) -> Iteration:
    assert isinstance(miss.problem, Iteration)
    return miss.problem
