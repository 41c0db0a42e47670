"""From a fit's JSON document back to an estimator.

Every number comes from the documented fields, so an edit to one is used. The private field
`estimator` adds only what they do not hold.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from regem_cvx.cli.fitted.document import FORMAT, VERSIONS
from regem_cvx.inputs import Array
from regem_cvx.tables import Selection, feature_names


def load(path: Path) -> tuple[str, Any, Selection]:
    """The kind of a saved fit, its estimator, and what it needs of a file."""
    foreign = f"{path} is not a whole document of `regem fit --json`"
    try:
        saved = json.loads(path.read_bytes())
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{foreign}: it is not JSON ({error})") from None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise ValueError(f"{foreign}: it lacks the field format, with the value {FORMAT!r}")
    if "version" in saved and saved["version"] not in VERSIONS:
        raise ValueError(f"{path} has version {saved['version']!r}, not 1 to 3; upgrade regem_cvx")
    try:
        wanted, estimator = _selection(saved), _estimator(saved)
    except (ValueError, TypeError, AttributeError) as error:
        reason = str(error).removeprefix("the saved fit is damaged: ")
        raise ValueError(f"{path} is damaged: {reason}") from None
    return saved["model"], estimator, wanted


def _field(saved: Any, name: str) -> Any:
    """The field with a name such as "components.0.sigma"."""
    try:
        for key in name.split("."):
            saved = saved[int(key) if key.isdigit() else key]
    except (LookupError, TypeError):
        raise ValueError(f"it lacks the field {name}") from None
    return saved


def _numbers(value: Any, name: str) -> Array:
    try:
        return np.asarray_chkfinite(value, dtype=np.float64)
    except (ValueError, TypeError, OverflowError):
        raise ValueError(f"{name} must hold finite numbers, equally many in each list") from None


def _array(saved: Any, name: str) -> Array:
    return _numbers(_field(saved, name), name)


def _each(saved: Any, name: str) -> Array:
    """One row for each component."""
    count = len(_field(saved, "components")) or 1
    values = [_field(saved, f"components.{k}.{name}") for k in range(count)]
    return _numbers(values, f"each component's {name}")


def _selection(saved: dict[str, Any]) -> Selection:
    target, features = _field(saved, "target"), _field(saved, "features")
    columns, categories = features, {}
    if "columns" in saved or "categories" in saved:
        columns, categories = _field(saved, "columns"), _field(saved, "categories")
    names = [*columns, *(level for levels in categories.values() for level in levels)]
    if not all(isinstance(name, str) for name in [*names, target or ""]):
        raise ValueError("a name is not text")
    if feature_names(columns, categories) != features or set(categories) - set(columns):
        raise ValueError("its columns and categories do not give its features")
    if len(set(features)) < len(features):
        raise ValueError("a name occurs twice among its features")
    codes = _field(saved, "missing") if _field(saved, "version") > 2 else saved.get("missing", [])
    if not isinstance(codes, list) or not all(isinstance(c, str | int | float) for c in codes):
        raise ValueError("missing must be a list of codes")
    return Selection(
        target,
        columns,
        needs_target=False,
        allows_gaps=_field(saved, "model") == "mcr",
        saved=True,
        categories=categories,
        missing=[str(code) for code in codes],
    )


def _estimator(saved: dict[str, Any]) -> Any:
    from regem_cvx.estimators.stored import restore

    kind, readers = saved["model"], {"gmm": _clusters, "mlr": _regressions, "mcr": _incomplete}
    private = _field(saved, "estimator") if _field(saved, "version") > 1 else saved.get("estimator")
    private = {"model": kind, "log_likelihood": 0, "n_parameters": 0} | (private or {})
    if kind not in readers or kind != private["model"]:
        raise ValueError(f"its model, {kind!r}, is not the one that was fitted")
    estimator = restore(private | readers[kind](saved, private))
    if len(saved["features"]) not in (0, estimator.n_features_in_):  # a matrix has no names
        raise ValueError("its features are not as many as a component's numbers")
    return estimator.set_params(outliers=True) if "outliers" in saved else estimator


def _mixture(saved: dict[str, Any], private: dict[str, Any]) -> dict[str, Any]:
    background = private.get("background")
    if background is None and "outliers" in saved:
        raise ValueError("it has the field outliers, but was not fitted with --outliers")
    weight = 0 if background is None else _array(saved, "outliers.weight")
    return {"weights": _each(saved, "weight"), "outlier_weight": weight, "background": background}


def _lines(saved: dict[str, Any]) -> dict[str, Array]:
    return {name: _each(saved, name) for name in ("coefficients", "intercept", "sigma")}


def _regressions(saved: dict[str, Any], private: dict[str, Any]) -> dict[str, Any]:
    return _mixture(saved, private) | _lines(saved)


def _incomplete(saved: dict[str, Any], private: dict[str, Any]) -> dict[str, Any]:
    line = {name: values[0] for name, values in _lines(saved).items()}
    if len(saved["components"]) > 1:
        raise ValueError("it has several components, and mcr has one")
    covariance = _array(saved, "covariates.covariance")
    variances = (
        _variances(covariance, "covariates.covariance") if covariance.ndim > 1 else covariance
    )
    if (variances < 0).any():
        raise ValueError("covariates.covariance has a negative variance")
    unit = np.sqrt(np.where(variances > 0, variances, 1))
    return line | {"mean": _array(saved, "covariates.mean"), "covariance": covariance, "unit": unit}


def _clusters(saved: dict[str, Any], private: dict[str, Any]) -> dict[str, Any]:
    features, means, sigma = saved["features"], _each(saved, "mean"), _each(saved, "sigma")
    if means.shape[1:] != (len(features),) or sigma.shape not in (means.shape, means.shape[:1]):
        raise ValueError("its features are not as many as a component's numbers")
    kind, names, matrices = "spherical", [], np.zeros(0)
    if "covariance" in saved or "estimator" in saved:  # the first release had only spheres
        kind, names = _field(saved, "covariance.type"), _field(saved, "covariance.features")
        matrices = _array(saved, "covariance.matrices")
    if names != [name for name in features if name in names]:
        raise ValueError("covariance.features must be among the features, and in their order")
    describes = {
        "spherical": not names and sigma.ndim == 1,
        "diagonal": not names,
        "tied": not (_differ(sigma).any() or (names and _differ(matrices).any())),
        "full": True,
    }
    if not describes.get(kind):
        raise ValueError(f"covariance.type is {kind!r}, which its sigma and matrices are not")

    sigma, correlated = np.broadcast_to(sigma.T, means.T.shape).T, np.isin(features, names)
    if names:
        variances, squares = _variances(matrices, "covariance.matrices"), sigma[:, correlated] ** 2
        if variances.shape != squares.shape or not np.allclose(variances, squares, 1e-9, 0):
            raise ValueError("each sigma must be the root of its variance in covariance.matrices")
    varies = np.logical_or(private.get("varies", True), _differ(means))  # a constant is left out
    shapes = {"sigma": sigma, "correlated": correlated, "covariances": matrices, "varies": varies}
    return _mixture(saved, private) | shapes | {"means": means}


def _differ(values: Array) -> Any:
    """Which entries are not the same for all components."""
    return (values != values[0]).any(axis=0)


def _variances(matrices: Array, name: str) -> Array:
    """The diagonal of each matrix. An edit to one triangle alone would be lost, so is refused."""
    variances = matrices.diagonal(0, -2, -1)
    spread = np.sqrt(np.abs(variances))
    rounding = 1e-9 * spread[..., None] * spread[..., None, :]
    if matrices.shape != rounding.shape or (np.abs(matrices - matrices.mT) > rounding).any():
        raise ValueError(f"{name} must be symmetric")
    return variances
