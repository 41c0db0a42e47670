"""Other libraries as M-step solvers, each warm-started and spared every check it can skip."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.linalg

import regem_cvx as rg
from regem_cvx.certificate import estimated_gap
from regem_cvx.inputs import Array
from regem_cvx.losses import ImputedSquares, LeastSquares
from regem_cvx.solution import Solver

MANY = 10**6  # an iteration cap that is never the reason to stop


class OutOfTime(Exception):
    """The peer has used up its allowance."""


@dataclass
class Peer(Solver):
    """A library with one choice of settings. `method(peer, step, x)` solves a step from x."""

    library: str
    method: Callable[["Peer", rg.MStep, Array], Array]
    settings: dict[str, Any]
    order: str = "F"
    tol: float = 0.0
    deadline: float = np.inf
    unbilled: float = 0.0  # seconds that the harness, not the peer, spent inside the last run
    kept: dict[str, Any] = field(default_factory=dict)  # from one step of a run to the next

    def start(self) -> Callable[[rg.MStep], rg.Solution]:
        self.kept, self.unbilled = {}, 0.0

        def solve(step: rg.MStep) -> rg.Solution:
            self.check_clock()
            self.kept["x"] = self.method(self, step, self.kept.get("x", np.zeros(step.size)))
            return rg.Solution(step, self.kept["x"], self.library, np.nan)

        return solve

    @property
    def stopped_by_harness(self) -> bool:
        return self.method is _pyproximal

    def check_clock(self) -> None:
        if time.process_time() - self.unbilled > self.deadline:
            raise OutOfTime


def _gram(loss: ImputedSquares) -> tuple[Array, Array]:
    """n times the Hessian, and Mᵀy. The covariance term touches only the imputed columns."""
    M, S = loss.means(), loss.imputed
    c = loss.missing[:, S] * loss.direction[S] / np.sqrt(loss.variance)[:, None]
    gram = M.T @ M
    gram[np.ix_(S, S) if len(S) < len(gram) else ...] -= c.T @ c
    gram.flat[:: len(gram) + 1] += loss.missing_counts
    return gram, loss.y @ M


def _lasso(step: rg.MStep) -> tuple[Array, Array, float]:
    """(A, b, α) in scikit-learn's convention; for missing covariates, a Cholesky factor."""
    if not isinstance(step.loss, ImputedSquares):
        return *step.loss.as_least_squares(), step.lam
    gram, moment = _gram(step.loss)
    R = scipy.linalg.cholesky(gram.T, overwrite_a=True, check_finite=False)
    b = scipy.linalg.solve_triangular(R, moment, trans="T", check_finite=False)
    return R, b, step.lam * len(step.loss.y) / len(b)


def _scikit_learn(peer: Peer, step: rg.MStep, x: Array) -> Array:
    from sklearn.linear_model import enet_path

    loss, options = step.loss, dict(peer.settings, tol=peer.tol, max_iter=MANY, check_input=False)
    if isinstance(loss, ImputedSquares):
        A, b = loss.observed, loss.y
        options["precompute"], options["Xy"] = _gram(loss)
    else:
        A, b = loss.as_least_squares()
        if options["precompute"]:
            if "gram" not in peer.kept:
                peer.kept["gram"] = A.T @ A
            options["precompute"], options["Xy"] = peer.kept["gram"], b @ A
    return enet_path(A, b, l1_ratio=1, alphas=[step.lam], coef_init=x, **options)[1][:, 0]


def _celer(peer: Peer, step: rg.MStep, x: Array) -> Array:
    from celer import celer_path

    A, b, alpha = _lasso(step)
    A = A.view()
    A.flags.writeable = True  # its Cython signatures refuse read-only arrays
    options = dict(peer.settings, tol=peer.tol, max_iter=100, coef_init=x if x.any() else None)
    return celer_path(A, b.copy(), "lasso", alphas=[alpha], **options)[1][:, 0]


def _skglm(peer: Peer, step: rg.MStep, x: Array) -> Array:
    from skglm.datafits import Quadratic
    from skglm.penalties import L1
    from skglm.solvers import AndersonCD

    A, b, alpha = _lasso(step)
    solver = AndersonCD(100, tol=peer.tol, fit_intercept=False, **peer.settings)
    return solver.solve(A, b, Quadratic(), L1(alpha), x, A[:, x != 0] @ x[x != 0])[0]


def _pyproximal(peer: Peer, step: rg.MStep, x: Array) -> Array:
    """It has no test on the gap, so the harness stops it as soon as it passes, free of charge."""
    import pylops
    import pyproximal
    from pyproximal.optimization import primal

    assert isinstance(step.loss, LeastSquares)
    A, b, kept, settings = step.loss.A, step.loss.b, peer.kept, dict(peer.settings)
    algorithm, calls = settings.pop("algorithm"), 0
    if "loss" not in kept:  # only an explicit operator is factorised
        operator = pylops.MatrixMult(A)
        operator.explicit = "tau" in settings
        kept["loss"] = pyproximal.L2(operator, b, sigma=1 / len(b), densesolver="factorize")
        # The largest eigenvalue of a Gaussian design's Hessian, given to the peer for nothing.
        kept["tau"] = (1 + np.sqrt(step.size / len(b))) ** -2
    loss, norm = kept["loss"], pyproximal.Nuclear(step.shape, step.lam)
    loss.b, loss.OpTb = b, b @ A / len(b)

    def stop_when_done(x: Array) -> None:
        nonlocal calls
        calls += 1
        began = time.process_time()
        done = (
            calls % 5 == 0 and estimated_gap(step, x).relative <= 0.9 * peer.tol
        )  # room for the proof
        peer.unbilled += time.process_time() - began
        peer.check_clock()
        if done:
            raise StopIteration(x)

    options = {"tau": kept["tau"], "niter": MANY, "callback": stop_when_done} | settings
    pair = (norm, loss) if "tau" in settings else (loss, norm)  # the callback must see a low rank
    try:
        getattr(primal, algorithm)(*pair, x, **options)
    except StopIteration as stop:
        return stop.value
    raise OutOfTime


def _cvxpy(peer: Peer, step: rg.MStep, x: Array) -> Array:
    import cvxpy as cp

    A, b = step.loss.as_least_squares()
    if "problem" not in peer.kept:
        beta, y, lam = cp.Variable(step.shape), cp.Parameter(len(b)), cp.Parameter(nonneg=True)
        loss = cp.sum_squares(y - A @ cp.vec(beta, order="C")) / (2 * len(b))
        peer.kept["problem"] = cp.Problem(cp.Minimize(loss + lam * cp.normNuc(beta))), beta, y, lam
    problem, beta, y, lam = peer.kept["problem"]
    y.value, lam.value = b, step.lam
    limit = min(max(peer.deadline - time.process_time(), 1), MANY)
    options = dict(peer.settings, eps_abs=peer.tol, eps_rel=peer.tol, time_limit_secs=limit)
    problem.solve("SCS", warm_start=True, **options)
    peer.check_clock()
    return beta.value.ravel()


def peers_for(step: rg.MStep) -> list[Peer]:
    """Every library that can take this step, with each setting worth trying, likeliest first."""
    if len(step.shape) == 2:
        splitting = [
            {"algorithm": "DouglasRachfordSplitting", "gfirst": False, "tau": tau, "eta": 1.8}
            for tau in (7.0, 10.0, 5.0)
        ]
        gradient = [
            {"algorithm": "AndersonProximalGradient"},
            {"algorithm": "ProximalGradient", "acceleration": "fista"},
        ]
        # On a large matrix one solve takes SCS minutes, and no allowance can cut it short.
        conic = [{}, {"linear_solver": "qdldl"}] if step.size <= 2500 else []
        return [
            *(Peer("pyproximal splitting", _pyproximal, s, "C") for s in splitting),
            *(Peer("pyproximal gradient", _pyproximal, s, "C") for s in gradient),
            *(Peer("CVXPY with SCS", _cvxpy, s, "C") for s in conic),
        ]
    grams = [False, True] if step.size <= 5000 else [False]
    if isinstance(step.loss, ImputedSquares):
        grams = [True]
    return [
        *(
            Peer("scikit-learn", _scikit_learn, {"precompute": gram, "do_screening": screening})
            for gram in grams
            for screening in (True, False)
        ),
        *(Peer("celer", _celer, {"prune": k, "p0": p0}) for k in (1, 0) for p0 in (100, 10)),
        *(Peer("skglm", _skglm, {"p0": p0}) for p0 in (100, 10)),
    ]


def warm_up() -> None:
    """Import every peer and let it compile, before any clock starts."""
    for name in ("mlr-sparse", "mcr", "mlr-lowrank"):
        sim = rg.simulate(name, n=100, p=5)
        data = vars(sim.model)
        model = type(sim.model)(np.asfortranarray(data["X"]), data["y"], data["sigma"])
        for peer in peers_for(model.m_step(sim.beta0, 0.1)):
            rg.regularized_em(model, sim.beta0, sim.schedule, 2, replace(peer, tol=1e-4))
