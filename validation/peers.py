"""Check solvers that we did not write: python -m validation.peers [--seeds 0 1 2].

Each runs under its own objective, at a tight tolerance unless --defaults is given. glmnet is run
too, if Rscript is on the path. Exits with 1 if any run is called wrong.
"""

import argparse
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls

from regem_cvx import CheckReport, Objective, check_solver, objectives
from regem_cvx.checks import exchange
from regem_cvx.inputs import Array

Settings = dict[str, Any]


def pyproximal(A: Array, b: Array, lam: float, **settings: Any) -> Array:
    import pylops
    import pyproximal as pp

    flat = A.reshape(len(A), -1)
    loss = pp.L2(Op=pylops.MatrixMult(flat), b=b)
    penalty = pp.L1(lam) if A.ndim == 2 else pp.Nuclear(A.shape[1:], lam)
    start, tau = np.zeros(flat.shape[1]), 1 / np.linalg.norm(flat, 2) ** 2
    x = pp.optimization.primal.ProximalGradient(loss, penalty, start, tau=tau, **settings)
    return x.reshape(A.shape[1:])


def pylops(A: Array, b: Array, lam: float, **settings: Any) -> Array:
    from pylops import MatrixMult
    from pylops.optimization.sparsity import fista

    alpha = 1 / np.linalg.norm(A, 2) ** 2
    return fista(MatrixMult(A), b, eps=lam, alpha=alpha, **settings)[0]


def cvxpy(A: Array, b: Array, lam: float, **settings: Any) -> Array:
    import cvxpy as cp

    beta = cp.Variable(A.shape[1:])
    fitted = A.reshape(len(A), -1) @ cp.vec(beta, order="C")
    penalty = cp.norm1(beta) if A.ndim == 2 else cp.normNuc(beta)
    objective = cp.sum_squares(b - fitted) / (2 * len(A)) + lam * penalty
    cp.Problem(cp.Minimize(objective)).solve(**settings)
    return beta.value


def skglm(name: str, A: Array, b: Array, lam: float, **settings: Any) -> Array:
    from scipy.special import ndtri
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    p = A.shape[1]
    settings["fit_intercept"] = False
    if name == "Poisson":
        parts = datafits.Poisson(), penalties.L1(lam), solvers.ProxNewton(**settings)
    elif name == "Huber":
        parts = datafits.Huber(1.0), penalties.L1(lam), solvers.AndersonCD(**settings)
    else:
        weights = lam * ndtri(1 - 0.1 * np.arange(1, p + 1) / (2 * p))
        fista = solvers.FISTA(5000, settings.get("tol", 1e-4), opt_strategy="fixpoint")
        parts = datafits.Quadratic(), penalties.SLOPE(weights), fista
    return GeneralizedLinearEstimator(*parts).fit(A.astype(float), b.astype(float)).coef_


@dataclass(frozen=True)
class Peer:
    """What makes a solver from its settings, those that make it precise, and its declarations."""

    package: str
    name: str
    make: Callable[..., Any]
    precise: Settings
    options: Settings = field(default_factory=dict)


def estimator(module: str, name: str, precise: Settings, **fixed: Any) -> Peer:
    def make(**settings: Any) -> Any:
        return getattr(import_module(module), name)(**fixed, **settings)

    label = f"{name} {fixed.get('solver', '')}".strip()
    return Peer("scikit-learn" if "sklearn" in module else module, label, make, precise)


def function(solver: Callable[..., Array], precise: Settings, penalty: str, loss: str) -> Peer:
    options = {"penalty": penalty, "objective": Objective(loss)}
    return Peer(solver.__name__, penalty, partial(partial, solver), precise, options)


SKLEARN = "sklearn.linear_model"
TIGHT: Settings = {"tol": 1e-10}
PATIENT: Settings = TIGHT | {"max_iter": 100_000}
DENSE: Settings = {"designs": ("C", "F")}
POSITIVE = Objective(nonnegative=True)
FISTA: Settings = {"acceleration": "fista", "niter": 2000}
PEERS = [  # celer 0.7.4 has a MultiTaskLasso too, which cannot fit under scikit-learn 1.9
    *(function(pyproximal, FISTA, penalty, "half-sum") for penalty in ("l1", "nuclear")),
    function(pylops, {"niter": 2000, "tol": 0.0}, "l1", "sum"),
    *(
        function(cvxpy, {"solver": "CLARABEL"}, penalty, "half-mean")
        for penalty in ("l1", "nuclear")
    ),
    *(estimator(SKLEARN, name, PATIENT) for name in ("Lasso", "ElasticNet", "MultiTaskLasso")),
    estimator(SKLEARN, "LassoLars", {}),
    # On a sparse design with sample weights, celer's answers differ from its own on a dense one.
    *(replace(estimator("celer", name, TIGHT), options=DENSE) for name in ("Lasso", "ElasticNet")),
    replace(estimator("celer", "GroupLasso", TIGHT, groups=1), options=DENSE),
    # skglm's tolerance is absolute, and it spends minutes on a problem that cannot meet it.
    *(
        estimator("skglm", name, TIGHT, max_epochs=300)
        for name in ("Lasso", "ElasticNet", "MultiTaskLasso", "WeightedLasso")
    ),
    Peer("scipy", "nnls", partial(partial, nnls), {}, {"penalty": "none", "objective": POSITIVE}),
    estimator(SKLEARN, "LogisticRegression", PATIENT),
    estimator(SKLEARN, "LogisticRegression", PATIENT, l1_ratio=1, solver="liblinear"),
    estimator(SKLEARN, "QuantileRegressor", {}),
    estimator("skglm", "SparseLogisticRegression", TIGHT),
    *(
        Peer("skglm", name, partial(partial, skglm, name), TIGHT, {"objective": stated})
        for name, stated in (
            ("Poisson", objectives.poisson),
            ("Huber", objectives.huber),
            ("SLOPE", objectives.slope),
        )
    ),
]


def glmnet(seed: int) -> CheckReport:
    """With its default intercept and standardising, through an exported folder."""
    with tempfile.TemporaryDirectory() as name:
        objective = Objective(intercept=True, standardize=True)
        exchange.export(Path(name), seed=seed, objective=objective, weights="sample")
        script = Path(__file__).with_name("glmnet.R")
        subprocess.run(["Rscript", script, name], check=True, capture_output=True)
        return exchange.grade(exchange.load(Path(name)))


def reports(seed: int, only: str, defaults: bool) -> Iterator[tuple[str, CheckReport]]:
    """Each peer's name and report."""
    for peer in PEERS:
        if only in (name := f"{peer.package} {version(peer.package)} {peer.name}"):
            solver = peer.make() if defaults else peer.make(**peer.precise)
            yield name, check_solver(solver, seed=seed, **peer.options)
    if only in "glmnet" and not defaults and shutil.which("Rscript"):
        yield "glmnet", glmnet(seed)


def summary(report: CheckReport) -> str:
    """The verdict, with the problems that failed or else how many extreme ones passed."""
    if report.passed:
        extreme = [r.status == "passed" for r in report.results if r.extreme]
        return f"passes, extreme {sum(extreme)}/{len(extreme)}" if extreme else "passes"
    failed = [result.name for result in report.results if result.status == "failed"]
    return f"{report.verdict}: {', '.join(failed) if len(failed) < 4 else len(failed)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of the battery")
    parser.add_argument("--only", default="", help="the peers with this in their name")
    parser.add_argument("--defaults", action="store_true", help="leave each at its own tolerance")
    parser.add_argument("--verbose", action="store_true", help="print every report that fails")
    options = parser.parse_args()
    alarms = []
    for seed in options.seeds:
        for name, report in reports(seed, options.only, options.defaults):
            notes = "".join(f"; {note.code}" for note in report.notes)
            print(f"seed {seed}  {name:<50}{summary(report)}{notes}", flush=True)
            if options.verbose and not report.passed:
                print(report)
            if report.verdict == "wrong":
                alarms.append(f"{name} (seed {seed})")
    print(f"Called wrong: {', '.join(alarms) or 'none'}")
    return 1 if alarms else 0


if __name__ == "__main__":
    raise SystemExit(main())
