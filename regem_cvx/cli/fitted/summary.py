"""A fit as tables to print."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from regem_cvx.cli.fitted.outcome import SHOWN, Outcome
from regem_cvx.display import Table
from regem_cvx.inputs import Array
from regem_cvx.regularizers import NuclearNorm


def estimates(outcome: Outcome) -> Table:
    """A column for each component, and a row for each thing that was estimated."""
    data, scalars = outcome.data, outcome.per_component
    numbers = [(f"({name})", values) for name, values in scalars.items() if values.ndim == 1]
    numbers += _features(outcome) if data.features else _singular_values(outcome.coefficients)
    what = "Cluster means" if outcome.kind == "gmm" else f"Regression of {data.target}"
    rows = [(name, *map(_number, values)) for name, values in numbers]
    title = f"{what}, from {len(data.X)} rows"
    return Table(title, ("", *outcome.labels), rows, list(_notes(outcome)))


def _features(outcome: Outcome) -> Iterator[tuple[str, Array]]:
    sigma = outcome.per_component["sigma"]
    for j in outcome.selected()[:SHOWN]:
        yield outcome.data.features[j], outcome.coefficients[:, j]
        if sigma.ndim == 2:
            yield "  (its sigma)", sigma[:, j]


def _singular_values(matrices: Array) -> list[tuple[str, Array]]:
    ranks = np.array([NuclearNorm().structure(matrix) for matrix in matrices])
    singular = np.linalg.svdvals(matrices)
    singular[np.arange(singular.shape[1]) >= ranks[:, None]] = 0
    values = [(f"singular value {i + 1}", singular[:, i]) for i in range(ranks.max())]
    return [("(rank)", ranks), *values]


def _notes(outcome: Outcome) -> Iterator[str]:
    data, estimator = outcome.data, outcome.estimator
    yield (
        f"Log-likelihood {estimator.log_likelihood_:.7g}, BIC {outcome.bic:.7g}, "
        f"lam {estimator.lam_:.3g}{'' if estimator.converged_ else ', NOT converged'}."
    )
    if data.features:
        used = len(outcome.selected())
        rest = f"; --json has those past the first {SHOWN}" if used > SHOWN else ""
        yield f"Uses {used} of {len(data.features)} features, strongest first{rest}."
    if outcome.kind == "mlr" and estimator.n_starts_ > 1:
        yield f"{estimator.n_starts_at_best_} of {estimator.n_starts_} starts reached this fit."
    if outcome.kind == "gmm" and estimator.covariance != "spherical":
        yield f"The covariance is {estimator.covariance_type_}."
    if outcome.has_background:
        taken = data.positions[estimator.outliers_]
        which = f"takes {data_rows(taken)}" if len(taken) else "takes no row"
        yield f"The outliers' background has weight {estimator.outlier_weight_:.3g}, and {which}."


def data_rows(positions: Any) -> str:
    """Some rows, by the numbers that `--posteriors` gives them."""
    rest = f" and {len(positions) - SHOWN} more" if len(positions) > SHOWN else ""
    return f"data row{'s' * (len(positions) > 1)} {', '.join(map(str, positions[:SHOWN]))}{rest}"


def candidates(frame: Any) -> Table:
    """Every number of components, and every covariance, that was tried."""
    names = {"n_components": "components", "n_parameters": "parameters", "bic": "BIC", "chosen": ""}
    header = [names.get(name, name.replace("_", "-")) for name in frame.columns]
    shown = frame.assign(chosen=["<- chosen" if chosen else "" for chosen in frame["chosen"]])
    rows = [[_number(value) for value in row] for row in shown.itertuples(index=False)]
    failed = ["A dash means that every start collapsed."] if frame["bic"].isna().any() else []
    return Table("Candidates; the lowest BIC wins", header, rows, failed)


def standard_errors(terms: list[dict[str, Any]], notes: list[str]) -> Table:
    """The rows of an estimator's `summary()`."""
    names = {"std_error": "std. error", "lower": "95% from", "upper": "to"}
    header = [names.get(name, name) for name in terms[0]]
    return Table("Standard errors", header, [[*map(_number, t.values())] for t in terms], notes)


def _number(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "-" if math.isnan(value) else f"{value:.6g}"
