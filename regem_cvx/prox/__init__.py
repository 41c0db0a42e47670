"""The fast solver, in numpy and scipy alone. One algorithm a file."""

from regem_cvx.prox.solver import Prox

__all__ = ["Prox"]
