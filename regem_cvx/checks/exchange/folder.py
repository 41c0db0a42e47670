"""Write and read a folder of problems.

A folder is graded from its own files, so it outlives any change to the battery.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from regem_cvx.checks.solver.battery import battery
from regem_cvx.checks.solver.certified import Problem
from regem_cvx.checks.solver.draws import Row
from regem_cvx.checks.solver.families import FAMILIES, Family, family_of
from regem_cvx.display import non_defaults
from regem_cvx.files import to_json, write_text
from regem_cvx.inputs import Array, as_count, as_parameter
from regem_cvx.objective import LOSSES, SPREADS, Objective

FORMAT = "regem-problems"
MAX_GAP = 1e-9  # a stored answer that is further from optimal than this has been damaged
NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,63}")
WEIGHTS = ("sample_weight", "penalty_weight")
SINCE_3 = {"group_weights", "fixed_ridge", "keeps_seen"}  # conventions that version 2 lacks


def _in_words(family: Family, objective: Objective) -> str:
    """The problem, for someone who must program it."""
    text = f"minimise {LOSSES[objective.loss][0]} + lam * R(beta)"
    if objective.ridge:
        text += f" + {objective.ridge:g} * lam * ||beta||^2/2"
    if objective.fixed_ridge:
        text += f" + {objective.fixed_ridge:g} * ||beta||^2/2"
    text += f", where r = {family.residual}"
    if objective.intercept:
        text += " - intercept"
    text += f" and R is {family.norm_words}"
    if objective.group_weights:
        text += ", each times the root of its size"
    if objective.standardize:
        text += f", penalising beta times each column's {SPREADS[objective.standardize][0]}"
    if objective.nonnegative:
        text += ", over beta >= 0"
    if objective.keeps_seen:
        text += "; then put M's own values back where it is not NaN"
    return text


def export(
    folder: Path,
    penalty: str = "l1",
    problems: Iterable[str] | None = None,
    seed: int = 0,
    objective: Objective | None = None,
    weights: Iterable[str] = (),
) -> dict[str, Any]:
    """Write the battery into `folder`, replacing no file. Returns its manifest."""
    family = family_of(penalty)
    files: dict[str, str] = {}
    entries = []
    for problem in battery(penalty, problems, seed, objective=objective, weights=weights).values():
        given = problem.translation
        promised = all(trait.promised for trait in problem.traits)
        if not promised or problem.reference is None or problem.reference_gap > MAX_GAP:
            continue
        arrays = _arrays(problem, family)
        files |= {f"problems/{problem.name}/{key}.csv": _csv(a) for key, a in arrays.items()}
        entry = {
            key: getattr(problem, key) for key in ("name", "about", "extreme", "edge", "patience")
        }
        entry |= {"n": len(given.b), "shape": given.shape, "lam": given.lam}
        entry["weights"] = [key for key in WEIGHTS if key in arrays]
        entries.append(entry | {"relative_gap": problem.reference_gap})
    # A release must refuse what it would grade wrongly, so the version is the first that can tell.
    plain = given.objective == Objective() and family.is_a_step and not weights
    unused = SINCE_3 - non_defaults(given.objective).keys()
    declared = objective and {k: v for k, v in asdict(objective).items() if k not in unused}
    manifest: dict[str, Any] = {
        "format": FORMAT,
        "version": 1 if plain else 2 if unused == SINCE_3 else 3,
        "penalty": penalty,
        "seed": seed,
    }
    manifest["objective"] = _in_words(family, given.objective)
    manifest |= {"declared": declared, "problems": entries}
    files["manifest.json"] = to_json(manifest) + "\n"

    existing = {name for name in files if (folder / name).exists()}
    for name in sorted(existing):
        if (folder / name).read_text("utf-8", "replace") != files[name]:
            raise ValueError(
                f"{folder / name} exists and differs from what would be written, and answers "
                "may depend on it; export to a new folder"
            )
    (folder / "answers").mkdir(parents=True, exist_ok=True)
    for name, text in files.items():  # the manifest comes last, so it marks a whole folder
        if name not in existing:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_text(folder / name, text)
    return manifest


def _arrays(problem: Problem, family: Family) -> dict[str, Any]:
    given = problem.translation
    arrays = {"lam": [given.lam], "shape": given.shape, "beta": problem.reference}
    weights = {key: w for key in WEIGHTS if (w := getattr(given, key)) is not None}
    return family.files(given) | arrays | weights


def _csv(values: Any) -> str:
    """One row a line; a vector is a column. repr gives the fewest digits that read back exactly."""
    rows = np.reshape(values, (len(values), -1)).tolist()
    return "".join(",".join(map(repr, row)) + "\n" for row in rows).replace("nan", "NaN")


class Contents(NamedTuple):
    """An exported folder, with the objective that was declared for it, if one was."""

    folder: Path
    penalty: str
    declared: Objective | None
    problems: list[Problem]


def load(folder: Path) -> Contents:
    """Read a folder's problems, and certify their stored answers again."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise ValueError(f"{folder} has no manifest.json; give a folder that `regem export` made")
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] != FORMAT:
            raise ValueError(f"its format is not {FORMAT!r}")
        if manifest["version"] not in (1, 2, 3):
            raise ValueError(f"its version is {manifest['version']!r}; upgrade regem_cvx")
        penalty, entries = manifest["penalty"], list(manifest["problems"])
        if penalty not in FAMILIES or not entries:
            raise ValueError("it has no problems of a known penalty")
        declared = Objective(**manifest["declared"]) if manifest.get("declared") else None
        problems = [_problem(folder, entry, FAMILIES[penalty], declared) for entry in entries]
        return Contents(folder, penalty, declared, problems)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        reason = f"the manifest lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"cannot use {path}: {reason}") from None


def _problem(
    folder: Path, entry: dict[str, Any], family: Family, declared: Objective | None
) -> Problem:
    name = entry["name"]
    if not NAME.fullmatch(name):
        raise ValueError(f"{name!r} is not the name of a problem")

    def read(key: str) -> Array:
        lines = (folder / "problems" / name / f"{key}.csv").read_text("utf-8-sig").split()
        return np.array([line.split(",") for line in lines], dtype=np.float64)

    patience = as_count("patience", entry["patience"], minimum=0) if "patience" in entry else None
    row = Row(name, str(entry["about"]), (), 0.0, bool(entry.get("edge")), bool(entry["extreme"]))
    try:
        weights: Any = {key: read(key) for key in WEIGHTS if key in entry.get("weights", ())}
        row = family.from_files(read, replace(row, **weights), tuple(entry["shape"]))
        given = family.translate(declared or family.usual, row, read("lam").item())
        stored = as_parameter("beta", read("beta"), given.shape)
        problem = replace(family.problem(given, row), stored=stored, patience=patience)
        if problem.reference_gap > MAX_GAP:
            raise ValueError("beta.csv is not the answer to the other files")
    except ValueError as error:
        raise ValueError(f"problems/{name} has changed since it was exported: {error}") from None
    return problem
