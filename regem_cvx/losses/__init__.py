"""The non-negative convex quadratics that E-steps and objectives produce, one a file."""

from regem_cvx.losses.base import Loss
from regem_cvx.losses.imputed import ImputedSquares
from regem_cvx.losses.least_squares import LeastSquares
from regem_cvx.losses.ridged import Ridged
from regem_cvx.losses.squared_distance import SquaredDistance
from regem_cvx.losses.tasks import Tasks

__all__ = ["ImputedSquares", "LeastSquares", "Loss", "Ridged", "SquaredDistance", "Tasks"]
