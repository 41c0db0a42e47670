"""The oracle: solve through CVXPY, refine, and return only what the certificate accepts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regem_cvx.acceptance import LAST_RESORT, accepts, certified_gap, refusal
from regem_cvx.certificate import Certificate, Gap, Proof, certify, is_provable, rounding_floor
from regem_cvx.display import non_defaults
from regem_cvx.inputs import Array, as_count, as_number, read_only
from regem_cvx.mstep import MStep
from regem_cvx.oracle.backends import BACKENDS, Backend
from regem_cvx.oracle.columns import require_small
from regem_cvx.oracle.conic import Compiled, Search
from regem_cvx.oracle.interrupts import TURN
from regem_cvx.oracle.scaling import verbatim
from regem_cvx.oracle.table import rules_for
from regem_cvx.solution import Solution, Solver, require_defined
from regem_cvx.threads import serial_scipy

RAW_TOL = 1e-7  # how good the conic solution must be by itself
REFINED_TOL = 1e-10
HAND_OVER = 2_000  # iterations of SCS, past which an interior-point method is the quicker way


@dataclass(frozen=True, eq=False)
class OracleSolution(Solution):
    """A `Solution`, with the record of how the oracle reached it.

    Attributes
    ----------
    raw_beta : CVXPY's answer, before refinement.
    backend, status : the conic solver that gave it, and the status that it reported.
    refined : whether `beta` is the refined answer. If not, it is `raw_beta`.
    """

    raw_beta: Array
    backend: str
    status: str
    refined: bool

    @property
    def distance_moved(self) -> float:
        """‖beta − raw_beta‖₂: how much of the answer is due to refinement."""
        return float(np.linalg.norm(self.beta - self.raw_beta))

    def _rows(self) -> list[tuple[str, object]]:
        moved = f"moved beta by {self.distance_moved:.2g}" if self.refined else "none"
        record = [("back end", f"{self.backend} ({self.status})"), ("refinement", moved)]
        proof, kind = self.certificate, "proven" if self.certificate.proven else "estimated"
        distance = f"{proof.distance:.2g}" if np.isfinite(proof.distance) else proof.reason
        bounds = [
            (f"{kind} suboptimality", f"{proof.suboptimality:.2g}"),
            ("proven distance", distance),
        ]
        return [*super()._rows(), *bounds, *record]


@dataclass(frozen=True)
class Oracle(Solver):
    """Solves M-steps through CVXPY and refines the answer to rounding error.

    Parameters
    ----------
    backend : "SCS", "CLARABEL" or "ECOS". By default each is tried in that order, until an answer
        is certified.
    refine : whether to refine on the support or rank of CVXPY's answer, for the built-in norms.
    tol : the certified gap to reach, over the loss at β = 0; 1e-10 with refinement and 1e-7
        without. The gap must also be below 100·tol of the objective itself, or else 1e-6 of it.
    max_iter : the back end's iteration cap. An answer stopped there is never accepted.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> found = rg.solve(rg.MStep.nearest([3, 0.5], lam=1), rg.Oracle(backend="CLARABEL"))
    >>> found.beta, found.backend, found.certificate.distance < 1e-14
    (array([2., 0.]), 'CLARABEL', True)
    """

    backend: str | None = None
    refine: bool = True
    tol: float | None = None
    max_iter: int | None = None

    def __post_init__(self) -> None:
        if self.backend is not None:
            if str(self.backend).upper() not in BACKENDS:
                names = ", ".join(BACKENDS)
                raise ValueError(f"backend must be one of {names}, not {self.backend!r}")
            object.__setattr__(self, "backend", self.backend.upper())
        if self.tol is not None:
            as_number("tol", self.tol, positive=True, below=1)
        if self.max_iter is not None:
            as_count("max_iter", self.max_iter)

    def problem(self, step: MStep) -> Any:
        """A new ``cvxpy.Problem`` for all of `step`, in the units of the data, to print or solve.

        Its Q is reduced to a sum of squares. `paper_problem` has Q as the paper prints it.
        """
        require_small(step, step.size)
        from regem_cvx.oracle.formulation import cp, fill, formulate

        posed = verbatim(step, self.backend is None or BACKENDS[self.backend].quadratic)
        with TURN:
            return fill(cp.Problem(*formulate(posed)), posed)

    def start(self) -> Callable[[MStep], OracleSolution]:
        return _Run(self)


class _Run:
    """The compiled problems of one run, and its last answer."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle, self.compiled, self.last = oracle, Compiled(), np.zeros(0)

    def __call__(self, step: MStep) -> OracleSolution:
        require_defined(step)
        with serial_scipy(), np.errstate(all="ignore"):
            found = self._solve(step)
        self.last = found.beta
        return found

    def _solve(self, step: MStep) -> OracleSolution:
        """The first refined answer that is accepted; failing that, the best that will do."""
        backends, refining = self._backends(step), self.oracle.refine and is_provable(step)
        tol = self.oracle.tol or (REFINED_TOL if refining else RAW_TOL)
        search, record = Search(step, self.last, self.compiled, self.oracle.max_iter), {}
        others: list[tuple[Gap, OracleSolution]] = []
        for backend in backends:
            for status, raw in search.answers(backend, last=backend is backends[-1]):
                record[backend.name] = (
                    status if raw is None else f"{status}, but not accurate enough"
                )
                if raw is None:
                    continue
                for beta, certificate in _candidates(search, raw, refining):
                    gap, refined = certified_gap(step, beta, certificate), beta is not raw
                    how = (gap.relative, read_only(raw), backend.name, status, refined)
                    found = OracleSolution(step, beta, "oracle", *how)
                    vars(found)["certificate"] = certificate  # fills the cached property
                    if refined == refining and accepts(step, beta, gap, tol):
                        return found
                    others.append((gap, found))
            if any(accepts(step, found.beta, gap, tol) for gap, found in others):
                break  # the next back end would be refined no better
        least, best = min(others, key=lambda other: other[0].size, default=(None, None))
        if least and best and accepts(step, best.beta, least, tol, LAST_RESORT):
            return best
        tried = "; ".join(f"{name}: {status}" for name, status in record.items())
        settings = non_defaults(self.oracle)
        raise refusal("the oracle", step, search.best, least, settings, f"It tried {tried}.")

    def _backends(self, step: MStep) -> list[Backend]:
        wanted = [b for name, b in BACKENDS.items() if self.oracle.backend in (None, name)]
        refusals = [backend.refusal(step) for backend in wanted]
        if refusals[0] and all(refusals):
            raise refusals[0]
        able = [backend for backend, refused in zip(wanted, refusals, strict=True) if not refused]
        if len(able) > 1 and not rules_for(step).semidefinite:
            able[0] = replace(able[0], max_iter=min(able[0].max_iter, HAND_OVER))
        return able


def _candidates(search: Search, raw: Array, refining: bool) -> Iterator[tuple[Array, Certificate]]:
    """The refinements of `raw` that leave the answer CVXPY's, and then `raw` itself."""
    proof = Proof.near(search.step, raw, thorough=True)
    if proof is None:
        yield raw, certify(search.step, raw)
        return
    for beta in proof.minimisers() if refining else ():
        if np.isfinite(beta).all():
            search.offer(beta)
            if not _repairs(search.step, raw, beta):
                yield beta, proof.certificate(beta)
    yield raw, proof.certificate(raw)


def _repairs(step: MStep, raw: Array, beta: Array) -> bool:
    """Whether `beta` gains so much on `raw` that the answer would no longer be CVXPY's."""
    lam = step.lam if beta.any() else min(step.lam, step.lam_max)  # a huge λ magnifies raw's noise
    # The trapezoid rule is exact for a quadratic, and subtracts no two nearly equal losses.
    gain = np.vdot(step.gradient(raw) + step.gradient(beta), raw - beta) / 2
    gain += lam * (step.regularizer.value(raw) - step.regularizer.value(beta))
    allowed = RAW_TOL * replace(step, lam=lam).objective(beta) + rounding_floor(step, beta)
    return bool(step.loss.at_zero and not gain <= allowed)
