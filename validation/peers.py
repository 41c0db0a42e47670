"""Grade solvers that we did not write: python -m validation.peers [--seeds 0 1 2].

Each is run three ways: as it comes, given lam as its weight; on our problem at its default
tolerance; and on our problem at a tight one. Exits with 1 on a false alarm: if the last does not
pass, if the second is given any cause but imprecision, or if the first is given a cause that its
documented conventions do not have. LassoLars really does go wrong on some collinear designs, so
its failures count as true if scikit-learn's own coordinate descent finds a lower objective.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np

from regem_cvx import CheckReport, MStep, check_solver
from regem_cvx.checks.report import IMPRECISION
from regem_cvx.display import Table
from regem_cvx.inputs import Array
from regem_cvx.testing import battery

Settings = dict[str, Any]


def estimator(module: str, A: Array, b: Array, lam: float, **settings: Any) -> Array:
    return import_module(module).Lasso(alpha=lam, **settings).fit(A, b).coef_


def lars(A: Array, b: Array, lam: float, **settings: Any) -> Array:
    from sklearn.linear_model import LassoLars

    return LassoLars(alpha=lam, **settings).fit(A, b).coef_


def pyproximal(A: Array, b: Array, lam: float, convert: bool = False, **settings: Any) -> Array:
    import pylops
    import pyproximal as pp

    flat, weight = A.reshape(len(A), -1), lam * len(A) if convert else lam
    loss = pp.L2(Op=pylops.MatrixMult(flat), b=b)
    penalty = pp.L1(weight) if A.ndim == 2 else pp.Nuclear(A.shape[1:], weight)
    start, tau = np.zeros(flat.shape[1]), 1 / np.linalg.norm(flat, 2) ** 2
    x = pp.optimization.primal.ProximalGradient(loss, penalty, start, tau=tau, **settings)
    return x.reshape(A.shape[1:])


def pylops(A: Array, b: Array, lam: float, convert: bool = False, **settings: Any) -> Array:
    from pylops import MatrixMult
    from pylops.optimization.sparsity import fista

    eps, alpha = 2 * len(A) * lam if convert else lam, 1 / np.linalg.norm(A, 2) ** 2
    return fista(MatrixMult(A), b, eps=eps, alpha=alpha, **settings)[0]


def cvxpy(A: Array, b: Array, lam: float, **settings: Any) -> Array:
    import cvxpy as cp

    beta = cp.Variable(A.shape[1:])
    fitted = A.reshape(len(A), -1) @ cp.vec(beta, order="C")
    penalty = cp.norm1(beta) if A.ndim == 2 else cp.normNuc(beta)
    objective = cp.sum_squares(b - fitted) / (2 * len(A)) + lam * penalty
    cp.Problem(cp.Minimize(objective)).solve(**settings)
    return beta.value


@dataclass(frozen=True)
class Peer:
    """A solver, the settings that pose our problem, and those that make it precise.

    `differs` holds the codes of the ways in which its own problem is not ours.
    """

    package: str
    name: str
    function: Callable[..., Array]
    precise: Settings
    posed: Settings = field(default_factory=dict)
    differs: tuple[str, ...] = ()
    penalty: str = "l1"


NO_INTERCEPT: Settings = {"posed": {"fit_intercept": False}, "differs": ("intercept",)}
CONVERTED: Settings = {"posed": {"convert": True}, "differs": ("lambda-scale",)}
TIGHT: Settings = {"tol": 1e-10}
FISTA: Settings = {"acceleration": "fista", "niter": 2000}
CLARABEL: Settings = {"solver": "CLARABEL"}
PEERS = [
    Peer(
        "scikit-learn",
        "Lasso",
        partial(estimator, "sklearn.linear_model"),
        TIGHT | {"max_iter": 100_000},
        **NO_INTERCEPT,
    ),
    Peer("scikit-learn", "LassoLars", lars, {}, **NO_INTERCEPT),
    Peer("celer", "Lasso", partial(estimator, "celer"), TIGHT, **NO_INTERCEPT),
    Peer("skglm", "Lasso", partial(estimator, "skglm"), TIGHT, **NO_INTERCEPT),
    Peer("pyproximal", "L1", pyproximal, FISTA, **CONVERTED),
    Peer("pyproximal", "Nuclear", pyproximal, FISTA, **CONVERTED, penalty="nuclear"),
    Peer("pylops", "fista", pylops, {"niter": 2000}, **CONVERTED),
    Peer("cvxpy", "norm1", cvxpy, CLARABEL),
    Peer("cvxpy", "normNuc", cvxpy, CLARABEL, penalty="nuclear"),
]


def summary(report: CheckReport) -> str:
    """The verdict, with the worst excess on an ordinary problem or else the causes."""
    if report.verdict == "wrong":
        return "fails: " + ", ".join(finding.code for finding in report.diagnoses)
    worst = max(r.excess or 0.0 for r in report.results if not r.extreme)
    extreme = Counter(r.status == "passed" for r in report.results if r.extreme)
    verdict = "passes" if report.passed else "imprecise"
    return f"{verdict} ({worst:.0e}), extreme {extreme[True]}/{extreme.total()}"


def lars_is_beaten(report: CheckReport, seed: int) -> bool:
    """Whether each failure is borne out without the oracle or the certificate."""

    def is_beaten(step: MStep) -> bool:
        A, b = step.as_least_squares()
        theirs = lars(A, b, step.lam, fit_intercept=False)
        better = estimator("sklearn.linear_model", A, b, step.lam, fit_intercept=False, **TIGHT)
        return step.objective(theirs) > 1.001 * step.objective(better)

    failed = [result.name for result in report.results if result.status == "failed"]
    with warnings.catch_warnings(action="ignore"):
        return all(is_beaten(problem.step) for problem in battery("l1", failed, seed).values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of the battery")
    parser.add_argument("--verbose", action="store_true", help="print every report")
    options = parser.parse_args()
    alarms = []
    for seed in options.seeds:
        rows = []
        for peer in PEERS:
            name = f"{peer.package} {version(peer.package)} {peer.name}"
            reports = [
                check_solver(partial(peer.function, **settings), peer.penalty, seed=seed)
                for settings in ({}, peer.posed, peer.posed | peer.precise)
            ]
            rows.append((name, *map(summary, reports)))
            if options.verbose:
                print(name, *reports, sep="\n\n")
            causes = [{f.code for f in r.diagnoses} - {*IMPRECISION, "unknown"} for r in reports]
            fair = reports[2].passed or (peer.function is lars and lars_is_beaten(reports[2], seed))
            if not fair or causes[1] or causes[0] - set(peer.differs):
                alarms.append(f"{name} (seed {seed})")
        header = ("solver", "as it comes", "our problem", "our problem, tight tolerance")
        print(Table(f"Seed {seed}, standard tier", header, rows), end="\n\n")
    print(f"False alarms: {', '.join(alarms) or 'none'}")
    return 1 if alarms else 0


if __name__ == "__main__":
    raise SystemExit(main())
