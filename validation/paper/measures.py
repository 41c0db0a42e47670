"""The statistics by which the paper's claims are judged."""

from dataclasses import dataclass

import numpy as np

from regem_cvx.inputs import Array
from validation.paper.plan import Group
from validation.paper.sweep import Results


def column(results: Results, group: Group, key: str) -> Array:
    """One entry of each trial's record, a row a trial."""
    return np.array([results[trial][key] for trial in group])


def final_errors(results: Results, group: Group) -> Array:
    """‖βᵀ − β*‖ in each trial."""
    return column(results, group, "estimation")[:, -1]


def median_error(results: Results, group: Group) -> float:
    return float(np.median(final_errors(results, group)))


def rate_errors(results: Results, panel: dict[int, list[Group]]) -> Array:
    """Final errors, indexed by dimension, normalised sample size and trial."""
    return np.array([[final_errors(results, g) for g in points] for points in panel.values()])


def contraction(errors: Array) -> tuple[float, float]:
    """The factor per step of the geometric sequence nearest to `errors`, and its R² in logs."""
    t, logs = np.arange(len(errors)), np.log(np.maximum(errors, np.finfo(float).tiny))
    return float(np.exp(np.polyfit(t, logs, 1)[0])), float(np.corrcoef(t, logs)[0, 1] ** 2)


@dataclass(frozen=True)
class RateFit:
    """Parallel lines through a rate panel: log(mean error) = level(p) + slope·log(size).

    Attributes
    ----------
    slope, slope_error : the common slope and its standard error.
    spread : how far the highest line lies above the lowest, as a fraction.
    raw_spread : the same against n itself, which shows how much there was to collapse.
    """

    slope: float
    slope_error: float
    spread: float
    raw_spread: float


def fit_rate(errors: Array, normalised: Array, complexities: Array) -> RateFit:
    """Fit `rate_errors`, where n is the normalised size times the dimension's complexity."""
    x, y = np.log(normalised) - np.log(normalised).mean(), np.log(errors.mean(axis=2))
    levels, slope = y.mean(axis=1), y.mean(axis=0) @ x / (x @ x)
    residuals = y - levels[:, None] - slope * x
    variance = (residuals**2).sum() / (y.size - len(levels) - 1)
    return RateFit(
        slope=float(slope),
        slope_error=float(np.sqrt(variance / (len(levels) * x @ x))),
        spread=float(np.expm1(np.ptp(levels))),
        raw_spread=float(np.expm1(np.ptp(levels - slope * np.log(complexities)))),
    )
