"""What all three estimators promise."""

import ast
import pickle
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_info, threadpool_limits

import regem_cvx as rg
from regem_cvx.estimators import (
    MissingCovariateRegression,
    MixedLinearRegression,
    SparseGaussianMixture,
)

NAMES = ["clusters", "regressions", "incomplete"]


def example(name, **settings):
    """An estimator, and data in which only the first two of eight features matter."""
    rng = np.random.default_rng(0)
    X, labels = rng.standard_normal((120, 8)), rng.random(120) < 0.35
    noise = 0.2 * rng.standard_normal(120)
    if name == "clusters":
        X[labels, :2] += 4
        return SparseGaussianMixture(n_init=2).set_params(**settings), X, None
    if name == "regressions":
        y = np.where(labels, 1 - 2 * X[:, 1], 3 * X[:, 0]) + noise
        return MixedLinearRegression(n_init=2).set_params(**settings), X, y
    y = 3 * X[:, 0] - 2 * X[:, 1] + noise
    X[rng.random(X.shape) < 0.15] = np.nan
    return MissingCovariateRegression(**settings), X, y


def coefficients(fit):
    return np.atleast_2d(fit.coef_ if hasattr(fit, "coef_") else fit.means_ - fit.centre_)


@parametrize_with_checks(
    [
        SparseGaussianMixture(n_init=2),
        SparseGaussianMixture(covariance="auto", n_init=1),
        MixedLinearRegression(n_init=1),
        MissingCovariateRegression(),
    ]
)
@pytest.mark.filterwarnings("ignore::regem_cvx.FixedPointWarning")  # most of its data are noise
@pytest.mark.filterwarnings("ignore::regem_cvx.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:the data reject spherical")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", NAMES)
def test_defaults_select_the_true_features_and_every_m_step_is_certified(name):
    estimator, X, y = example(name)
    fit = pickle.loads(pickle.dumps(estimator.fit(X, y)))
    assert np.flatnonzero(coefficients(fit).any(axis=0)).tolist() == [0, 1]
    assert fit.converged_
    assert fit.solutions_[0].step.lam > 0
    assert fit.solutions_[-1].step.lam == 0
    assert all(solution.certificate.relative_gap < 1e-9 for solution in fit.solutions_)


@pytest.mark.parametrize("settings", [{}, {"lam": 0.1, "refit": False}, {"lam": 0}])
@pytest.mark.parametrize("name", NAMES)
def test_the_oracle_gives_the_same_fit(name, settings):
    estimator, X, y = example(name, **settings)
    X = X[:, :3]
    if name != "incomplete":
        start = [[4, 4, 0], [0, 0, 0]] if name == "clusters" else [[3, 0, 0], [0, -2, 0]]
        estimator.set_params(init=start)
    prox, oracle = clone(estimator).fit(X, y), estimator.set_params(solver="oracle").fit(X, y)
    assert {solution.solver for solution in oracle.solutions_} == {"oracle"}
    assert coefficients(prox).any()
    np.testing.assert_allclose(coefficients(oracle), coefficients(prox), atol=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_switching_off_the_refit_leaves_shrinkage(name):
    estimator, X, y = example(name)
    refitted, shrunk = clone(estimator).fit(X, y), estimator.set_params(refit=False).fit(X, y)
    assert shrunk.lam_ > 0
    assert 0.7 < np.abs(coefficients(shrunk)).sum() / np.abs(coefficients(refitted)).sum() < 0.999


@pytest.mark.parametrize("name", NAMES)
def test_a_given_sigma_is_kept_and_a_tiny_one_does_not_select_noise(name):
    estimator, X, y = example(name, sigma=1e-3)
    np.testing.assert_allclose(estimator.fit(X, y).sigma_, 1e-3)
    assert np.flatnonzero(coefficients(estimator).any(axis=0)).tolist() == [0, 1]


@pytest.mark.parametrize("name", ["regressions", "incomplete"])
@pytest.mark.parametrize("settings", [{}, {"lam": 0.05, "refit": False}])
def test_units_and_origins_do_not_matter(name, settings):
    estimator, X, y = example(name, **settings)
    units = np.array([1e-8, -1e8, 3, 1e4, 1, 1e-3, 1, 7])
    plain, scaled = clone(estimator).fit(X, y), estimator.fit((X + 100) * units, 1e6 * (y - 50))
    np.testing.assert_allclose(scaled.coef_ * units / 1e6, plain.coef_, atol=1e-6)
    np.testing.assert_allclose(
        scaled.predict((X + 100) * units) / 1e6 + 50, plain.predict(X), atol=1e-5
    )
    assert scaled.log_likelihood_ + len(y) * np.log(1e6) == pytest.approx(plain.log_likelihood_)


@pytest.mark.parametrize("name", NAMES)
def test_constant_and_duplicate_columns_are_harmless(name):
    estimator, X, y = example(name)
    padded = np.column_stack([X, np.full(len(X), 0.1), X[:, 5]])
    found = coefficients(estimator.fit(padded, y))
    assert np.flatnonzero(found.any(axis=0)).tolist() == [0, 1]


@pytest.mark.parametrize("name", NAMES)
def test_data_frames_keep_their_names_and_stay_unchanged(name):
    estimator, X, y = example(name)
    frame = pd.DataFrame(X, columns=list("abcdefgh")).astype("Float64")
    before, expected = frame.copy(), coefficients(clone(estimator).fit(X, y))
    np.testing.assert_array_equal(coefficients(estimator.fit(frame, y)), expected)
    assert "".join(estimator.feature_names_in_) == "abcdefgh"
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(ValueError, match="same order"):
        estimator.predict(frame.iloc[:, ::-1])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore:the data reject spherical")  # scaling makes them so
def test_a_grid_search_over_a_pipeline_finds_the_better_model(name):
    estimator, X, y = example(name)
    setting, worse, better = ("lam", 5, 0.1) if name == "incomplete" else ("n_components", 1, 2)
    key = f"{type(estimator).__name__.lower()}__{setting}"
    search = GridSearchCV(make_pipeline(StandardScaler(), estimator), {key: [worse, better]}, cv=2)
    assert search.fit(X, y).best_params_ == {key: better}


@pytest.mark.parametrize("name", NAMES)
def test_stopping_early_warns(name):
    estimator, X, y = example(name, lam=0, max_iter=1, tol=0)
    with pytest.warns(rg.ConvergenceWarning, match="raise max_iter"):
        estimator.fit(X, y)
    assert (estimator.converged_, estimator.n_iter_) == (False, 1)


@pytest.mark.parametrize("name", NAMES)
def test_the_callback_hears_of_every_stage(name):
    (estimator, X, y), heard = example(name), []
    estimator.fit(X, y, callback=lambda *report: heard.append(report))
    assert list(dict.fromkeys(stage for stage, _, _ in heard)) == ["start", "select", "fit"]
    assert heard[-1] == ("fit", estimator.n_iter_, estimator.max_iter)


@pytest.mark.parametrize(("name", "kind"), [("clusters", "spherical"), ("regressions", None)])
def test_each_candidate_is_announced(name, kind):
    (estimator, X, y), heard = example(name, n_components=[1, 2]), []
    estimator.fit(X, y, on_candidate=lambda *candidate: heard.append(candidate))
    assert list(dict.fromkeys(heard)) == [(1, kind), (2, kind)]


BAD = {
    "lam": -1,
    "sigma": 0,
    "refit": "no",
    "solver": "ecos",
    "max_iter": 0,
    "tol": -1,
    "init": [1],
}
BAD_MIXTURE = {
    "n_components": 0,
    "symmetric": "yes",
    "n_init": 0,
    "random_state": "a",
    "lam": "cv",
    "outliers": 1,
}


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [(name, *item) for name in NAMES for item in BAD.items()]
    + [(name, *item) for name in NAMES[:2] for item in BAD_MIXTURE.items()],
)
def test_a_bad_setting_is_named(name, setting, value):
    estimator, X, y = example(name, **{setting: value})
    with pytest.raises(ValueError, match=f"^{setting} must"):
        estimator.fit(X, y)


@pytest.mark.parametrize("name", NAMES)
def test_bad_data_are_located_and_leave_no_stale_fit(name):
    estimator, X, y = example(name)
    estimator.fit(X, y)
    X[7, 2] = np.inf
    with pytest.raises(ValueError, match=r"X\[7, 2\] is inf"):
        estimator.fit(X, y)
    with pytest.raises(NotFittedError):
        estimator.predict(X[:2])


@pytest.mark.parametrize("name", ["regressions", "incomplete"])
def test_regressions_refuse_what_is_undefined(name):
    estimator, X, y = example(name, lam=0)
    with pytest.raises(ValueError, match="undefined with 6 samples and 8 features"):
        estimator.fit(X[:6], y[:6])
    y[3] = np.nan
    with pytest.raises(ValueError, match=r"y\[3\] is NaN"):
        estimator.fit(X, y)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", ["datetime64[D]", "timedelta64[s]"])
def test_dates_and_durations_are_never_numbers(name, kind):
    estimator, X, y = example(name)
    times = np.arange(X.size).reshape(X.shape).astype(kind)
    mixed = X.astype(object)
    mixed[3, 1] = np.array("NaT", kind)[()]
    frames = pd.DataFrame(mixed), pd.DataFrame(times).astype("category")
    for bad in (times, times.tolist(), list(times), np.ma.array(times), mixed, *frames):
        with pytest.raises(ValueError, match="dates or durations"):
            estimator.fit(bad, y)
    if y is not None:
        with pytest.raises(ValueError, match="y holds dates or durations"):
            estimator.fit(X, pd.Series(times[:, 0]))


@pytest.mark.parametrize("name", NAMES)
def test_a_fit_holds_blas_to_one_thread(name):
    (estimator, X, y), seen = example(name, lam=0), []

    def look(*report):
        seen.extend(() if seen else threadpool_info())

    with threadpool_limits(2):
        estimator.fit(X, y, callback=look)
    assert {pool["num_threads"] for pool in seen if "numpy" in pool["filepath"]} <= {1}


def test_the_package_has_no_import_cycle():
    root, graph = Path(rg.__file__).parent, {}
    for path in (root / "estimators").rglob("[!_]*.py"):
        nodes = [n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.ImportFrom)]
        used = {name for n in nodes for a in n.names for name in (n.module, f"{n.module}.{a.name}")}
        graph[".".join(path.relative_to(root.parent).with_suffix("").parts)] = used
    order = list(TopologicalSorter(graph).static_order())  # which raises on a cycle
    assert order.index("regem_cvx.estimators.data") < order.index("regem_cvx.estimators.base")
