"""Fits that were saved, as plain values or as pickles of the first release."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from regem_cvx.estimators import (
    MissingCovariateRegression,
    MixedLinearRegression,
    SparseGaussianMixture,
)
from regem_cvx.estimators.stored import restore, store

RELEASE = Path(__file__).parents[1] / "releases" / "fe14bc0"


def rows(kind):
    table = np.loadtxt(RELEASE / f"{kind}.csv", delimiter=",", skiprows=1)
    return table[:, :3], table[:, 3]


@pytest.mark.parametrize(
    ("kind", "estimator"),
    [
        ("gmm", SparseGaussianMixture(covariance="full", outliers=True, n_init=1)),
        ("mlr", MixedLinearRegression(outliers=True, n_init=2)),
        ("mcr", MissingCovariateRegression()),
    ],
)
def test_a_stored_fit_scores_the_same_and_damage_is_noticed(kind, estimator):
    X, y = rows(kind)
    stored = json.loads(json.dumps(store(estimator.fit(X, y)), allow_nan=False))
    assert restore(stored).score(X, y) == estimator.score(X, y)
    for damage in ({"sigma": -1}, {"sigma": "wide"}, {"sigma": [1, 2, 3, 4]}, {"model": "svm"}):
        with pytest.raises(ValueError, match="damaged"):
            restore(stored | damage)


@pytest.mark.parametrize("kind", ["gmm", "mlr", "mcr"])
def test_a_pickle_of_the_first_release_gains_what_was_added(kind):
    fit, _ = pickle.loads((RELEASE / f"{kind}.pickle").read_bytes())
    assert fit.refitted_
    assert fit.get_params().keys() == type(fit)().get_params().keys()
    np.testing.assert_array_equal(
        restore(store(fit)).predict(rows(kind)[0]), fit.predict(rows(kind)[0])
    )
    if kind != "mcr":
        assert fit.candidates_["n_components"].tolist() == [2]
    if kind != "gmm":
        with pytest.raises(ValueError, match="fit it again"):
            fit.summary()
