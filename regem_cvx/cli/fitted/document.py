"""A fit as a JSON document. docs/reference/files.md describes the fields."""

from typing import Any

from regem_cvx.cli.fitted.outcome import Outcome

FORMAT, VERSIONS = "regem-fit", (1, 2, 3)


def document(outcome: Outcome) -> dict[str, Any]:
    """Everything that was fitted. Its version is the first whose readers get it right."""
    from regem_cvx.estimators.stored import store

    data, estimator = outcome.data, outcome.estimator
    key = "mean" if outcome.kind == "gmm" else "coefficients"
    components = [
        {name: values[k] for name, values in outcome.per_component.items()} | {key: coefficients}
        for k, coefficients in enumerate(outcome.coefficients)
    ]
    newer = outcome.has_background or data.categories or outcome.per_component["sigma"].ndim > 1
    found: dict[str, Any] = {"format": FORMAT, "version": 2 if newer else 1, "model": outcome.kind}
    found |= {"rows": len(data.X), "target": data.target, "features": data.features}
    found |= {"components": components, "lam": estimator.lam_, "converged": estimator.converged_}
    found |= {"bic": outcome.bic, "log_likelihood": estimator.log_likelihood_}
    found |= {"settings": estimator.get_params()}
    if outcome.kind == "mcr":
        found["covariates"] = {"mean": estimator.mean_, "covariance": estimator.covariance_}
    else:
        found["candidates"] = estimator.candidates_.to_dict("records")
    if outcome.kind == "mlr":
        found["starts"] = {"run": estimator.n_starts_, "at_best": estimator.n_starts_at_best_}
    if outcome.kind == "gmm":
        correlated = [
            f for f, used in zip(data.features, estimator.correlated_, strict=True) if used
        ]
        found["covariance"] = {"type": estimator.covariance_type_, "features": correlated}
        found["covariance"]["matrices"] = estimator.covariances_
    if outcome.has_background:
        rows = data.positions[estimator.outliers_]
        found["outliers"] = {"weight": estimator.outlier_weight_, "rows": rows}
    if data.categories:
        found |= {"columns": data.columns, "categories": data.categories}
    if data.missing:
        found |= {"version": 3, "missing": data.missing}
    return found | {"estimator": store(estimator)}
