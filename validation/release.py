"""Pin a release: store the files that it writes, and the signatures that it offers.

    python -m validation.release tests/releases/COMMIT

Run it once, with that release installed. tests/releases then holds every later release to it.
"""

import importlib
import inspect
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import typer

import regem_cvx as rg
from regem_cvx import estimators
from regem_cvx.cli import app

MODULES = ("", ".classic", ".estimators", ".plots", ".testing", ".theory")
ESTIMATORS = {
    "gmm": estimators.SparseGaussianMixture,
    "mlr": estimators.MixedLinearRegression,
    "mcr": estimators.MissingCovariateRegression,
}
FITS: dict[str, dict[str, Any]] = {
    **{kind: {} for kind in ESTIMATORS},
    **{f"gmm-{shape}": {"covariance": shape} for shape in ("diagonal", "tied", "full")},
    **{f"{kind}-outliers": {"outliers": True} for kind in ("gmm", "mlr")},
}
FOLDERS = {
    "l1": (),
    "nuclear": (),
    "group": ("--nonnegative",),
    "multi-task": ("--intercept", "--ridge=0.5", "--standardize=sd"),
    "completion": (),
}


def signatures() -> dict[str, list[str]]:
    """Each public name and command, with its parameters as "kind name=default", in order."""
    found: dict[str, list[str]] = {}
    for suffix in MODULES:
        module = importlib.import_module(f"regem_cvx{suffix}")
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(item)
            for owner in getattr(item, "__mro__", ()):
                if owner.__module__.startswith("regem_cvx"):
                    members = {*vars(owner), *getattr(owner, "__dataclass_fields__", ())}
                    for member in (m for m in members if not m.startswith(("_", "set_"))):
                        found[f"{path}.{member}"] = _parameters(getattr(item, member, None))
    for name, command in typer.main.get_command(app).commands.items():
        found[f"regem {name}"] = [
            f"{p.param_type_name} {flag}"
            for p in command.params
            for flag in p.opts + p.secondary_opts
        ]
    return dict(sorted(found.items()))


def _parameters(item: Any) -> list[str]:
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):  # a constant, a property or an exception
        return []
    return [
        f"{p.kind.name.lower()} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in parameters
    ]


def _regem(*arguments: str) -> None:
    program = "from regem_cvx.cli import app; app()"
    run = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True)
    if run.returncode not in (0, 1):
        raise RuntimeError(run.stderr.decode())


def _store_estimators() -> None:
    """Each estimator as a pickle beside its predictions, and as `regem fit` saves it."""
    rng = np.random.default_rng(0)
    X, side = rng.normal(size=(60, 3)), rng.choice([-1, 1], 60)
    noise, gaps = 0.2 * rng.normal(size=60), rng.random(X.shape) < 0.15
    data = {
        "gmm": (X + np.outer(side, [4, 0, 0]), noise),
        "mlr": (X, side * (3 * X[:, 0] + 1) + noise),
        "mcr": (np.where(gaps, np.nan, X + 0.8 * X[:, :1]), 2 * X[:, 1] + noise),
    }
    for name, settings in FITS.items():
        kind = name[:3]
        table = np.column_stack(data[kind]).round(4)
        features, y = table[:, :3], table[:, 3]
        np.savetxt(f"{kind}.csv", table, "%.4f", ",", header="a,b,c,y", comments="")
        options = [f"--{k}" if v is True else f"--{k}={v}" for k, v in settings.items()]
        _store_fit(name, f"{kind}.csv", "--ignore=y" if kind == "gmm" else "--target=y", *options)
        estimator = ESTIMATORS[kind](**settings).fit(features, y)
        facts = {"predict": estimator.predict(features), "score": estimator.score(features, y)}
        Path(f"{name}.pickle").write_bytes(pickle.dumps((estimator, facts)))
    rows = (f"{x:.4f},{'pqr'[i % 3]},{x + i % 3 + noise[i]:.4f}\n" for i, x in enumerate(X[:, 0]))
    Path("labels.csv").write_text("a,g,y\n" + "".join(rows))
    _store_fit("mcr-labels", "labels.csv", "--target=y", "--categorical=g")


def _store_fit(name: str, file: str, *options: str) -> None:
    saved = ("--json", f"fit-{name}.json", "--posteriors", f"posteriors-{name}.csv")
    _regem("fit", name[:3], file, *options, *saved)
    _regem("predict", f"fit-{name}.json", file, "--output", f"predictions-{name}.csv")


def _store_translations() -> None:
    """A problem of each structure in a user's terms, with its solutions and their objective."""
    rng = np.random.default_rng(0)
    A, B, weights = rng.normal(size=(12, 4)), rng.normal(size=(12, 2)), rng.random(12)
    b, groups = B[:, 0], rg.GroupNorm([0, 0, 1, 1])
    problems = [
        rg.Objective(ridge=0.5, intercept=True).translate(A, b, 0.1, sample_weight=weights),
        rg.Objective(standardize=True).translate(A, b, 0.1, penalty_weight=[0, 1, 2, 3]),
        rg.Objective(nonnegative=True).translate(A, b, 0.01),
        rg.Objective(nonnegative=True).translate(A, b, 0.01, groups),
        rg.Objective("sum").translate(A, b, 1, groups),
        rg.Objective().translate(A, B, 0.1),
        rg.Objective().translate(A.reshape(12, 2, 2), b, 0.1),
    ]
    stored = []
    for problem in problems:
        solutions = [rg.solve(problem.step, solver) for solver in ("oracle", "prox")]
        assert all(solution.certificate.gap < 1e-6 for solution in solutions)
        beta = solutions[0].beta
        stored.append((problem, solutions, problem.from_step(beta), problem.step.objective(beta)))
    Path("translations.pickle").write_bytes(pickle.dumps(stored))


def _store_results() -> None:
    """Every kind of result as a pickle, and the reports as JSON too."""
    results: dict[str, Any] = {}
    for name in ("gmm", "mlr-sparse", "mlr-lowrank", "mcr"):
        size = {"p": (2, 3), "rank": 1} if name == "mlr-lowrank" else {"p": 6, "s": 2}
        sim = results[f"simulation-{name}"] = rg.simulate(name, n=30, **size)
        report = results[f"cross-check-{name}"] = rg.cross_check(
            sim.model, sim.beta0, sim.schedule, 2
        )
        results[f"fit-{name}"] = report.prox_fit
    Path("cross-check.json").write_text(report.to_json() + "\n")
    results["solvers"] = rg.Oracle("SCS", tol=1e-9), rg.Prox(1e-12)
    results["check"] = rg.check_solver(lambda A, b, lam: np.zeros(A.shape[1]), problems="tall")
    Path("check.json").write_text(results["check"].to_json() + "\n")
    results["check-em"] = rg.check_em(lambda *given: given[4], "gmm", problems="gmm")
    Path("results.pickle").write_bytes(pickle.dumps(results))


def _store_folder(penalty: str) -> None:
    """The smallest problems, exported; answered rightly but for the last; and their grades."""
    from regem_cvx.testing import battery

    problems = [p for p in battery(penalty).values() if 0 < p.step.lam < p.lam_max]
    problems = [p for p in problems if p.name != "one-row"]  # an intercept leaves nothing of it
    small = sorted(problems, key=lambda p: p.step.size * p.step.loss.rows)[:4]
    folder, names = Path(f"problems-{penalty}"), [f"--problem={p.name}" for p in small]
    _regem("export", str(folder), "--penalty", penalty, *names, *FOLDERS[penalty])
    for problem in small:
        beta = np.loadtxt(folder / "problems" / problem.name / "beta.csv", delimiter=",", ndmin=2)
        beta *= 1.5 if problem is small[-1] else 1
        np.savetxt(folder / "answers" / f"{problem.name}.csv", beta, delimiter=",")
    _regem("grade", str(folder), "--json", f"grade-{penalty}.json")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    os.chdir(sys.argv[1])
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in signatures().items())
    Path("signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    _store_estimators()
    _store_results()
    _store_translations()
    for penalty in FOLDERS:
        _store_folder(penalty)
