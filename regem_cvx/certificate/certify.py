"""What a certificate states. Stored pickles name this module."""

import math
from dataclasses import dataclass

from regem_cvx.display import Table, Tabular


@dataclass(frozen=True)
class Certificate(Tabular):
    """Upper bounds on how far a β is from optimal.

    They hold for the `MStep` as it is stored. They do not cover the rounding that made it, in an
    E-step or in `Objective.translate`.

    Attributes
    ----------
    gap : bounds objective(β) − optimum.
    relative_gap : bounds the same over the loss at β = 0.
    distance : bounds ‖β − β̂‖₂. If it is finite, the minimiser β̂ is unique too.
    reason : how `distance` was proved, or why it is ``inf``.
    proven : whether the bounds allow for rounding. For a user's own norm they do not.
    suboptimality : bounds the gap over the optimum itself. On raw data this is the one to read,
        since a large column or mean makes the loss at β = 0 huge. ``inf`` if the optimum may be 0.
    """

    gap: float
    relative_gap: float
    distance: float
    reason: str
    proven: bool = True
    suboptimality: float = math.inf

    def _table(self) -> Table:
        title = "Certificate" if self.proven else "Floating-point estimate, not a proof"
        rows = [
            ("gap", f"{self.gap:.3g}", "objective above the optimum"),
            ("suboptimality", f"{self.suboptimality:.3g}", "the same over the optimum"),
            ("relative gap", f"{self.relative_gap:.3g}", "the same over the loss at zero"),
            ("distance", f"{self.distance:.3g}", self.reason),
        ]
        return Table(title, ("bound", "at most", "meaning"), rows)
