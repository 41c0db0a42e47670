"""Change each stage of each correct program in every mechanical way, and check the results.

Whether a mutant is really wrong is settled with no help from the check or its problems: from the
same start, on other data, it must end somewhere else than the program that it was made from.
"""

import inspect
import re
import warnings
from collections import Counter
from itertools import cycle

import numpy as np

import regem_cvx as rg
from regem_cvx.display import Table
from validation.em.programs import PROGRAMS
from validation.mutants.mutate import mutants

SEEDS = (0,)  # of the check; the mutants take them in turn
LIMIT, FEW, MANY = 1e-3, 2, 150  # a relative difference, and two numbers of iterations
COLUMNS = ("mutants", "really wrong", "passed", "untested", "run", "right stage", "slip named")
VAGUE = {"unknown", "imprecise", "lasso"}


def stages(program):
    """The stage that each line is in, by its number, or "end" if it is in none."""
    found, stage = {}, "end"
    for number, line in enumerate(inspect.getsource(program).splitlines(), start=1):
        found[number] = stage = line.strip()[2:] if line.strip().startswith("# ") else stage
    return found


def problems(program):
    """Arguments for `program`, on skewed data with heavy tails."""
    model, declared = PROGRAMS[program]
    rng = np.random.default_rng(1977)
    for d, K in ((3, 2), (2, 3)):
        n, d = 90 * K, declared.get("dimensions", d)
        z = rng.binomial(K - 1, 0.4, n)
        X = rng.standard_t(9, (n, d)) @ (np.eye(d) + rng.uniform(0, 0.6, (d, d)))
        given = {"n_components": K, "seed": 0, "lam": 0.05}
        if model == "gaussian-mixture":
            X = X * (0.7 + 0.4 * z[:, None]) + 3 * z[:, None] + 1
            given["start"] = np.full(K, 1 / K), np.linspace(X.min(0), X.max(0), K), np.full(K, 4.0)
        elif model == "regression-mixture":
            given["y"] = (1 - 2 * z) * X[:, 0] + z + rng.normal(1, 0.5 + 0.3 * z)
        else:
            X = np.where(rng.random((n, d)) < 0.25, np.nan, X + 3)
        given |= {"X": X, "x": X[:, 0]}
        yield {k: v for k, v in given.items() if k in inspect.signature(program).parameters}


def answer(function, given, n_iter):
    """Its results, or None if it raises an error or they are not finite."""
    np.random.seed(0)  # noqa: NPY002
    try:
        with warnings.catch_warnings(action="ignore"):
            parts = function(**given, n_iter=n_iter)
    except Exception:
        return None
    return parts if all(np.isfinite(part).all() for part in parts) else None


def differs(found, right):
    """Whether any of the parameters is another than the original's."""
    return found is None or any(
        np.shape(a) != np.shape(b) or np.max(abs(a - b)) > LIMIT * np.max(abs(b))
        for a, b in zip(found[:3], right[:3], strict=True)
    )


def misreports(found, right, n):
    """Whether a fourth result is neither the original's mean log-likelihood nor its sum."""
    return len(right) > 3 and all(differs([abs(found[3])], [abs(right[3]) * k]) for k in (1, n))


def wrong_mutants(program, counts):
    """Each with its stage, and whether it runs. One that alters only a fourth result misreports."""
    lines, cases = stages(program), list(problems(program))
    ends = [answer(program, given, MANY) for given in cases]
    for mutant in mutants(program):
        if (stage := lines[int(re.findall(r"\d+", mutant.change)[0])]) == "end":
            continue
        counts["mutants"] += 1
        for given, right in zip(cases, ends, strict=True):
            moved = differs(found := answer(mutant.function, given, MANY), right)
            if moved or misreports(found, right, len(given.get("X", ()))):
                stage = stage if moved else "log-likelihood"
                yield mutant, stage, any(answer(mutant.function, x, FEW) for x in cases)
                break


def measure(names, seeds, verbose):
    """A table, and whether 99% of the wrong mutants fail and 90% of those that run are placed."""
    rows, notes, total = [], [], Counter()
    for program in (p for p in PROGRAMS if not names or p.__name__ in names):
        (model, declared), counts = PROGRAMS[program], Counter()
        for (mutant, stage, runs), seed in zip(wrong_mutants(program, counts), cycle(seeds)):
            report = rg.check_em(mutant.function, model, **declared, seed=seed, problems="ordinary")
            first = next(iter(report.diagnoses), None)
            placed = runs and first is not None and first.stage == stage
            named = placed and first.code not in VAGUE
            outcomes = 1, report.passed, report.verdict == "untested", runs, placed, named
            counts.update(dict(zip(COLUMNS[1:], map(int, outcomes), strict=True)))
            line = f"{program.__name__}, {stage}, {mutant.change}"
            notes += [f"Passed: {line}"] * report.passed
            if verbose:
                mark = "misplaced" if runs and not placed else "placed" if runs else "does not run"
                print(f"{mark}: {line}: {first and first.stage} {report!r}", flush=True)
        rows.append((program.__name__, *(int(counts[key]) for key in COLUMNS)))
        total += counts
    rows.append(("all", *(total[key] for key in COLUMNS)))
    caught, placed = (
        1 - (total["passed"] + total["untested"]) / total["really wrong"],
        total["right stage"] / total["run"],
    )
    title = f"{caught:.1%} of the wrong mutants fail; {placed:.1%} of those that run are placed"
    return Table(title, ("program", *COLUMNS), rows, notes), caught >= 0.99 and placed >= 0.9
