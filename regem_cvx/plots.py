"""Plot helpers. Each draws on the matplotlib axes it is given, or new ones, and returns them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from regem_cvx.em import Fit
from regem_cvx.inputs import as_parameter

__all__ = ["COLOURS", "plot_convergence"]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def plot_convergence(fit: Fit, beta_true: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """The optimisation error ‖βᵗ − βᵀ‖ and, given the truth, the estimation error ‖βᵗ − β*‖."""
    ax = _axes(ax)

    def curve(errors: Sequence, style: str, colour: str, label: str) -> None:
        shown = label in ax.get_legend_handles_labels()[1]
        visible = np.where(np.array(errors) > 0, errors, np.nan)
        ax.plot(visible, style, color=colour, label=None if shown else label)

    if beta_true is not None:
        truth = as_parameter("beta_true", beta_true, fit.beta.shape)
        errors = [np.linalg.norm(beta - truth) for beta in fit.betas]
        curve(errors, "-", COLOURS[1], r"estimation error $\|\beta^t - \beta^*\|$")
    errors = [np.linalg.norm(beta - fit.beta) for beta in fit.betas]
    curve(errors, "--", COLOURS[0], r"optimisation error $\|\beta^t - \beta^T\|$")
    ax.set(xlabel="iteration $t$", ylabel="error", yscale="log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax
