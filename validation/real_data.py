"""python -m validation.real_data --data DIR: cross-check the two solvers on real data."""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import regem_cvx as rg

N_ITER = 5


def leukemia(folder: Path) -> rg.CrossCheckReport:
    """A Gaussian mixture on centred gene expression, from the first principal component."""
    Y = pd.read_csv(folder / "golub_leukemia.csv").iloc[:, 1:].to_numpy(float)
    Y = Y - Y.mean(axis=0)
    _, singular, directions = np.linalg.svd(Y, full_matrices=False)
    beta0 = directions[0] * singular[0] / np.sqrt(len(Y))
    return _cross_check(rg.GaussianMixtureModel(Y, sigma=Y.std()), beta0)


def riboflavin(folder: Path) -> rg.CrossCheckReport:
    """Missing-covariate regression on standardised genes, with 20% of the entries removed."""
    table = pd.read_csv(folder / "riboflavin.csv")
    table = (table - table.mean()) / table.std()
    y, X = table.pop("y").to_numpy(), table.to_numpy(copy=True)
    X[np.random.default_rng(0).random(X.shape) < 0.2] = np.nan
    return _cross_check(rg.MissingCovariateModel(X, y, sigma=0.5), np.zeros(X.shape[1]))


def _cross_check(model: rg.Model, beta0: np.ndarray) -> rg.CrossCheckReport:
    """λ falls from half of λ_max towards a fifth."""
    lam_max = model.m_step(beta0, 0).lam_max
    return rg.cross_check(model, beta0, rg.Schedule(lam_max / 2, 0.06 * lam_max, 0.7), N_ITER)


def main() -> None:
    parser = argparse.ArgumentParser(description="Cross-check the two solvers on real data.")
    parser.add_argument(
        "--data", type=Path, required=True, help="holds golub_leukemia.csv and riboflavin.csv"
    )
    folder, passed = parser.parse_args().data, True
    for check in (leukemia, riboflavin):
        print(check.__doc__, flush=True)
        try:
            report = check(folder)
        except OSError as error:
            parser.error(str(error))
        print(report, end="\n\n")
        passed &= report.passed and all(step.oracle_structure for step in report.steps)
    sys.exit(0 if passed else "the solvers disagree, or agree only on zero")


if __name__ == "__main__":
    main()
