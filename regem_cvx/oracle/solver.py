"""The oracle: solve through CVXPY, refine, and return only what the certificate accepts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regem_cvx.certificate import Certificate, certify, estimate_gap
from regem_cvx.errors import ConvergenceError, ProblemTooLargeError
from regem_cvx.inputs import Array, as_count, as_number, read_only
from regem_cvx.losses import ImputedSquares, LeastSquares
from regem_cvx.mstep import MStep
from regem_cvx.oracle.backends import BACKENDS, Backend
from regem_cvx.oracle.parameters import parameter_values, rescaled
from regem_cvx.oracle.refine_l1 import refine_l1
from regem_cvx.oracle.refine_nuclear import refine_nuclear
from regem_cvx.regularizers import L1Norm, NuclearNorm
from regem_cvx.solution import Solution, Solver, needed_gap, require_defined

MAX_UNKNOWNS = 20_000
MAX_MATRIX_UNKNOWNS = 2_500  # Newton's method on the factors is dense
MAX_ENTRIES = 2_000_000  # of the dense matrices handed to CVXPY
RAW_TOL = 1e-7  # how good the conic solution must be by itself, as a relative gap
REFINED_TOL = 1e-10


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
        return [*super()._rows(), *record]


@dataclass(frozen=True)
class Oracle(Solver):
    """Solves M-steps through CVXPY and refines the answer to rounding error.

    Parameters
    ----------
    backend : "SCS", "CLARABEL" or "ECOS". By default each is tried in that order, at a tight
        tolerance and then a tighter one, until an answer is certified.
    refine : whether to refine on the support or rank of CVXPY's answer (ℓ1 and nuclear norms).
    tol : the certified relative gap to reach; 1e-10 with refinement and 1e-7 without.
    max_iter : the back end's iteration cap. An answer stopped there is never accepted.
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
        """A new ``cvxpy.Problem`` for `step`, in the units of the data, to print or to solve."""
        _require_small(step)
        from regem_cvx.oracle.formulation import fill, formulate

        values = parameter_values(step)
        return fill(formulate(step, values, self.backend), values)

    def start(self) -> Callable[[MStep], OracleSolution]:
        return _Run(self)


class _Run:
    """The compiled problems of one run. CVXPY caches for one back end, so each has its own."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self.problems: dict[tuple, tuple[Any, dict[str, Array], object]] = {}

    def __call__(self, step: MStep) -> OracleSolution:
        require_defined(step)
        _require_small(step)
        backends = self._backends(step)
        values, unit = rescaled(step)
        refine = _refinement(step) if self.oracle.refine else None
        tol = self.oracle.tol or (REFINED_TOL if refine else RAW_TOL)

        misses, unrefined = [], None
        for backend in backends:
            problem = self._problem(step, values, backend)
            for tolerance in backend.tolerances:
                status, answered = backend.run(problem, tolerance, self.oracle.max_iter)
                raw = unit * problem.var_dict["beta"].value if answered else np.array(np.nan)
                if not np.isfinite(raw).all():
                    misses.append(f"{backend.name} at {tolerance:g}: {status}")
                    break
                beta, proof = _judge(step, raw, refine)
                needed = needed_gap(step, beta, tol)
                if proof.relative_gap <= needed:
                    record = (read_only(raw), backend.name, status, beta is not raw)
                    found = OracleSolution(step, beta, "oracle", estimate_gap(step, beta), *record)
                    vars(found)["certificate"] = proof  # fills the cached property
                    if found.refined or refine is None:
                        return found
                    unrefined = found
                gap = f"relative gap {proof.relative_gap:.1e} > {needed:.1e}"
                why = gap if np.isfinite(proof.gap) else proof.reason
                misses.append(f"{backend.name} at {tolerance:g}: {status}, but {why}")
        if unrefined is not None:
            return unrefined
        advice = "Try columns on a common scale, a larger lam, or a larger Oracle(tol=...)"
        if step.lam == 0:
            advice = "A proof at lam = 0 needs independent columns: drop some, or use lam > 0"
        raise ConvergenceError(
            f"the oracle could not certify an answer. {advice}. It tried {'; '.join(misses)}"
        )

    def _backends(self, step: MStep) -> list[Backend]:
        wanted = [b for name, b in BACKENDS.items() if self.oracle.backend in (None, name)]
        refusals = [backend.refusal(step) for backend in wanted]
        if refusals[0] and all(refusals):
            raise refusals[0]
        return [backend for backend, refusal in zip(wanted, refusals, strict=True) if not refusal]

    def _problem(self, step: MStep, values: dict[str, Array], backend: Backend) -> Any:
        from regem_cvx.oracle.formulation import constants, fill, formulate

        shapes = tuple((name, value.shape) for name, value in values.items())
        key = (backend.name, id(step.regularizer), step.shape, shapes)
        problem, compiled_in, _ = self.problems.get(key, (None, {}, None))
        if problem is None or not all(np.array_equal(v, values[k]) for k, v in compiled_in.items()):
            problem = formulate(step, values, backend.name)
            # Holding the norm keeps its id from being reused.
            self.problems[key] = problem, constants(step, values, backend.name), step.regularizer
        return fill(problem, values)


Refinement = Callable[[MStep, Array], Array]


def _refinement(step: MStep) -> Refinement | None:
    known = {L1Norm: refine_l1, NuclearNorm: refine_nuclear if step.lam > 0 else refine_l1}
    return known.get(type(step.regularizer))


def _judge(step: MStep, raw: Array, refine: Refinement | None) -> tuple[Array, Certificate]:
    """The refined answer if it is better and `raw` was nearly as good already; otherwise `raw`."""
    raw_proof = certify(step, raw)
    if refine is None:
        return raw, raw_proof
    with np.errstate(all="ignore"):
        try:
            beta = refine(step, raw).reshape(step.shape)
            proof = certify(step, beta)
        except (np.linalg.LinAlgError, ValueError):  # Newton's method diverged
            return raw, raw_proof
    capped = replace(step, lam=min(step.lam, step.lam_max))  # a huge λ would magnify raw's noise
    gain = capped.objective(raw) - capped.objective(beta)
    repaired = gain > RAW_TOL * (step.loss.at_zero or np.inf)
    # Gaps at the level of rounding error cannot be told apart, and exact zeros break the tie.
    improved = proof.gap <= max(raw_proof.gap, 1e-13 * step.loss.at_zero)
    return (beta, proof) if improved and not repaired else (raw, raw_proof)


def _require_small(step: MStep) -> None:
    matrices = {LeastSquares: 1, ImputedSquares: 2}.get(type(step.loss), 0)
    rows = len(step.loss.y) if isinstance(step.loss, ImputedSquares) else step.loss.rows
    entries = matrices * min(rows, step.size) * step.size
    limit = MAX_MATRIX_UNKNOWNS if len(step.shape) == 2 else MAX_UNKNOWNS
    if step.size > limit or entries > MAX_ENTRIES:
        raise ProblemTooLargeError(
            f"the oracle takes at most {limit:,} unknowns and {MAX_ENTRIES:,} matrix entries, and "
            f"this step has {step.size:,} and {entries:,}; use solver='prox', whose answers "
            "certify() can prove too"
        )
