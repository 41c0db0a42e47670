"""What a user's solver minimises, and its translation into an `MStep`."""

from regem_cvx.objective.objective import Objective
from regem_cvx.objective.terms import LOSSES, SPREADS
from regem_cvx.objective.translation import Translation

__all__ = ["LOSSES", "SPREADS", "Objective", "Translation"]
