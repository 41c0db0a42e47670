"""The oracle against high-precision solutions of well-conditioned problems."""

import numpy as np

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.oracle.backends import BACKENDS
from validation.accuracy.problems import make_step
from validation.accuracy.truth import Truth, exact, norm

PROBLEMS: dict[str, tuple[str, int, tuple[int, ...]]] = {
    "gmm": ("gmm", 30, (12,)),
    "tall lasso": ("lasso", 40, (12,)),
    "wide lasso": ("lasso", 14, (20,)),
    "mcr": ("mcr", 40, (10,)),
    "nuclear": ("nuclear", 50, (3, 4)),
}


def report(n_seeds: int) -> tuple[Table, bool]:
    rows, passed = [], True
    for name, (model, n, shape) in PROBLEMS.items():
        steps = [
            make_step(np.random.default_rng(seed), model, n, shape, ratio=(0.3, 0.1, 0.6)[seed % 3])
            for seed in range(n_seeds)
        ]
        truths = [Truth(step, rg.solve(step, "prox").beta) for step in steps]
        passed &= all(truth.verified and truth.x.any() for truth in truths)
        for backend in (b.name for b in BACKENDS.values() if not b.refusal(steps[0])):
            errors, right = [], 0
            for step, truth in zip(steps, truths, strict=True):
                found = rg.solve(step, rg.Oracle(backend))
                assert isinstance(found, rg.OracleSolution)
                answers = (exact(beta.ravel()) for beta in (found.raw_beta, found.beta))
                errors.append([float(norm(x - truth.x) / norm(truth.x)) for x in answers])
                support = tuple(np.flatnonzero(found.beta))
                right += truth.structure == (support if len(shape) == 1 else found.structure)
            raw, refined = np.max(errors, axis=0)
            rows.append((name, backend, f"{raw:.0e}", f"{refined:.0e}", f"{right} of {n_seeds}"))
            passed &= right == n_seeds and refined <= (1e-13 if len(shape) == 1 else 1e-11)
    header = ("problem", "back end", "raw", "refined", "right support or rank")
    return Table("The oracle's worst relative error", header, rows), passed
