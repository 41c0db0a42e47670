"""The real data: scikit-learn's own, and CSV files that were exported from R packages."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine

from regem_cvx.inputs import Array

CLUSTERS = "crabs", "oils", "glass", "vowels", "penguins", "davis", "pottery", "prestige"
CLASSES = {"banknote.csv": "Status", "thyroid.csv": "Diagnosis"}
CLASSES |= {f"clusters/{name}.csv": "y" for name in CLUSTERS}
LINES = [f"lines/{name}.csv" for name in ("stars", "chick", "cps", "geyser")]
GAPS = [f"gaps/{name}.csv" for name in ("pbc", "msleep", "uscrime", "meats")]

Sets = dict[str, tuple[Array, Array]]


def labelled(folder: Path) -> Sets:
    """Each table, and the class of each row."""
    pixels, digits = load_digits(return_X_y=True)
    some = np.isin(digits, [0, 1, 7])
    sets = {
        "iris": load_iris(return_X_y=True),
        "wine": load_wine(return_X_y=True),
        "breast cancer": load_breast_cancer(return_X_y=True),
        "digits 0, 1, 7": (pixels[some][:, pixels[some].any(axis=0)], digits[some]),
    }
    return sets | {Path(file).stem: _read(folder / file, y) for file, y in CLASSES.items()}


def responses(folder: Path, files: list[str]) -> Sets:
    """Each table, and its response."""
    return {Path(file).stem: _read(folder / file, "y") for file in files}


def shuffled(X: Array, y: Array, seed: int) -> tuple[Array, Array]:
    """The same table with its rows and its columns in another order."""
    rng = np.random.default_rng(seed)
    rows, columns = map(rng.permutation, X.shape)
    return X[rows][:, columns], y[rows]


def among_noise(X: Array, seed: int) -> Array:
    """X standardised, and 100 standard normal columns."""
    noise = np.random.default_rng(seed).standard_normal((len(X), 100))
    return np.hstack([(X - X.mean(axis=0)) / X.std(axis=0), noise])


def _read(path: Path, response: str) -> tuple[Array, Array]:
    table = pd.read_csv(path)
    return table.drop(columns=response).to_numpy(float), table[response].to_numpy()
