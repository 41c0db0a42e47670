"""What the EM loop needs from a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep


@dataclass(frozen=True)
class Surrogate:
    """The penalised Q function that an E-step yields.

    Attributes
    ----------
    steps : the independent problems that maximising it comes down to, one a component.
    update : builds the next state from their minimisers.
    solved : the solutions of any problems that are no `MStep`, which the model solved itself.
    """

    steps: Sequence[MStep]
    update: Callable[[Sequence[Array]], Any]
    solved: tuple[Any, ...] = ()


class LatentModel(ABC):
    """A model whose state is anything at all: several components, weights, intercepts, σ."""

    @abstractmethod
    def e_step(self, state: Any, lam: float) -> Surrogate:
        """Q(· | state), penalised with weight `lam`."""


class Model(LatentModel):
    """A model whose whole state is β, as in the paper. Subclass it to bring your own.

    Define `m_step`. For resampling, also define `n_samples` and `subset`. A model with more state,
    such as weights or an intercept, is a `ConvexModel`.
    """

    n_samples: int
    shape: tuple[int, ...] | None = None  # of β; if set, a start is checked against it
    symmetric = False  # whether β and −β are the same model, which makes 0 a fixed point

    @abstractmethod
    def m_step(self, beta: ArrayLike, lam: float) -> MStep:
        """Do the E-step at `beta`, and state the problem: minimise −Q(· | β) + lam·R(·)."""

    def subset(self, rows: slice) -> "Model":
        """The same model on some of the samples."""
        raise ValueError(f"resample=True needs {type(self).__name__} to define subset(rows)")

    def e_step(self, state: Array, lam: float) -> Surrogate:
        step = self.m_step(state, lam)
        source = f"{type(self).__name__}.m_step"
        if not isinstance(step, MStep):
            raise ValueError(f"{source} must return an MStep, not a {type(step).__name__}")
        if step.translated:
            raise ValueError(
                f"{source} returns a translated step, whose answer is not the whole of beta in "
                "its own units. For an intercept, standardised columns or weights on the penalty, "
                "state the model as a ConvexModel"
            )
        return Surrogate([step], update=lambda betas: betas[0])


def flushed(signal: Array) -> Array:
    """Zero in place of an E-step's result that has decayed so far that its squares underflow."""
    return signal if signal @ signal > 1e-200 else np.zeros_like(signal)


def mixture_weights(half_log_odds: Array) -> Array:
    """w such that 2w − 1 = tanh(half_log_odds), accurate in both tails."""
    return np.exp(-np.logaddexp(0, -2 * half_log_odds))


def log_normal(squares: Array, variance: Array | float, dimension: int = 1) -> Array:
    """The log density of a spherical Gaussian, given squared distances from its mean."""
    return -(squares / variance + dimension * np.log(2 * np.pi * variance)) / 2
