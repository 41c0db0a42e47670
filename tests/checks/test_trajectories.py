"""Both solvers against runs that the oracle made and certified once: see validation/freeze.py."""

from pathlib import Path

import numpy as np
import pytest

import regem_cvx as rg
from regem_cvx.simulation import EXPERIMENTS
from validation.broken.loops import em
from validation.broken.solvers import fista


@pytest.fixture(params=EXPERIMENTS)
def frozen(request):
    name = request.param
    with np.load(Path(__file__).with_name("trajectories.npz")) as file:
        run = {key.split(".")[1]: file[key] for key in file if key.startswith(f"{name}.")}
    return {"y": None} | run | {"name": name, "schedule": rg.Schedule(*run["schedule"])}


def model_of(run):
    if run["name"] == "gmm":
        return rg.GaussianMixtureModel(run["X"], run["sigma"])
    kind = rg.MissingCovariateModel if run["name"] == "mcr" else rg.MixedRegressionModel
    return kind(run["X"], run["y"], run["sigma"])


@pytest.mark.parametrize("algorithm", ["whole", "resampled"])
@pytest.mark.parametrize("solver", ["oracle", rg.Prox(tol=1e-13)], ids=["oracle", "prox"])
def test_the_iterates_have_not_changed(frozen, solver, algorithm):
    betas, resample = frozen[algorithm], algorithm == "resampled"
    assert betas[-1].any()
    fit = rg.regularized_em(model_of(frozen), betas[0], frozen["schedule"], 5, solver, resample)
    np.testing.assert_allclose(fit.lams, frozen["lams"], rtol=1e-14)
    np.testing.assert_allclose(fit.betas, betas, rtol=0, atol=1e-8)


def test_a_loop_written_from_the_paper_gives_the_same(frozen):
    data = (frozen[key] for key in ("name", "X", "y", "sigma"))
    betas = em(
        *data, frozen["whole"][0], frozen["schedule"], 5, solver=lambda *a: fista(*a, steps=5000)
    )
    np.testing.assert_allclose(betas, frozen["whole"], rtol=0, atol=1e-7)
