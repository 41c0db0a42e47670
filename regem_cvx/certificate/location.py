"""What an argument about the minimiser comes to."""

from dataclasses import dataclass

from regem_cvx.certificate.ball import Ball


class Unproven(Exception):
    """A proof did not go through; the message says where it stopped."""


class Dependent(Unproven):
    """Some columns are dependent, or nearly so. Any larger set of columns would be too."""


@dataclass(frozen=True)
class Location:
    """Where the minimiser is.

    Attributes
    ----------
    radius : bounds its distance from the centre. If finite, it is unique.
    reason : how that was proved, or why it was not.
    g, energy : if given, the gradient at some z with R*(−g) ≤ λ, and a bound on ‖centre − z‖²_H.
    dependent : whether it stopped at dependent columns, so that strong convexity is no use either.
    """

    radius: float
    reason: str
    g: Ball | None = None
    energy: Ball | None = None
    dependent: bool = False
