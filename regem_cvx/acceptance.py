"""When a solver may return its answer, and what to tell the user when it may not."""

import numpy as np

from regem_cvx.certificate import Certificate, Gap, estimated_gap, has_provable_rank, rounding_floor
from regem_cvx.certificate.estimate import LEEWAY
from regem_cvx.errors import ConvergenceError
from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep

TIGHTEST = 1e-8  # no `tol` asks for a smaller gap than this, beside the objective itself
LAST_RESORT = 1e-6  # takes its place when every method has been tried
MAX_FLOOR = 1e-8  # of the loss at zero; an answer that rounding spoils by more is no answer


def accepts(step: MStep, beta: Array, gap: Gap, tol: float, share: float = TIGHTEST) -> bool:
    """Whether the gap is small beside both the loss at zero and the objective, or is rounding."""
    allowed = min(tol * gap.at_zero, max(LEEWAY * tol, share) * gap.objective)
    if gap.size <= allowed:
        return True
    return gap.size <= allowed + min(rounding_floor(step, beta), MAX_FLOOR * gap.at_zero)


def certified_gap(step: MStep, beta: Array, certificate: Certificate) -> Gap:
    """The certificate's gap, but for one case in which nothing can be proved.

    With no penalty to speak of and columns that are dependent to rounding error, the stored floats
    may have a lower optimum at some enormous β. Nobody wants it, so the estimate, which counts
    such columns as dependent, decides. So it does with too many columns for a Hessian.
    """
    gap = Gap(certificate.gap, step.objective(beta), step.loss.at_zero)
    negligible = step.lam * step.regularizer.value(beta) <= TIGHTEST * gap.objective
    unproved = certificate.distance == np.inf and gap.size > 1e-14 * gap.objective
    if negligible and unproved and not has_provable_rank(step):
        return min(gap, estimated_gap(step, beta))
    return gap


def refusal(
    who: str, step: MStep, beta: Array, gap: Gap | None, settings: dict[str, object], *record: str
) -> ConvergenceError:
    """The error for a solver whose best answer is not good enough, with advice that fits it."""
    parts = [f"{who} could not certify an answer."]
    if gap is not None and np.isfinite(gap.size):
        own = gap._replace(at_zero=gap.objective).relative
        parts.append(
            f"Its best has a gap of {own:.1e} of its objective, and {gap.relative:.1e} of the "
            "loss at zero."
        )
    return ConvergenceError(" ".join([*parts, *_advice(step, beta, settings), *record]))


def _advice(step: MStep, beta: Array, settings: dict[str, object]) -> list[str]:
    sizes, hints = step.loss.column_sizes, []
    if settings:
        chosen = " or ".join(f"{name}={value!r}" for name, value in settings.items())
        hints.append(f"Try it without {chosen}.")
    if rounding_floor(step, beta) > MAX_FLOOR * step.loss.at_zero:
        hints.append(
            "The columns are so nearly dependent that the answer cancels past what float64 can "
            "hold; if they are powers or products, centre each variable before taking them."
        )
    elif sizes.max() > 1e4 * sizes.min(initial=np.inf, where=sizes > 0):
        spread = sizes.max() / sizes[sizes > 0].min()
        hints.append(f"The columns' sizes differ by a factor of {spread:.0e}; rescaling may help.")
    if 0 < step.lam < 1e-8 * step.lam_max and step.loss.rows < step.size:
        hints.append(
            f"lam is {step.lam / step.lam_max:.0e} of lam_max, with fewer rows than unknowns; a "
            "larger one is easier."
        )
    return hints
