"""Write and read a folder of problems for a solver.

A folder is graded from its own files, so it outlives any change to the battery.
"""

from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from regem_cvx.checks.exchange import files
from regem_cvx.checks.solver.battery import battery
from regem_cvx.checks.solver.certified import Problem
from regem_cvx.checks.solver.draws import Row
from regem_cvx.checks.solver.families import FAMILIES, Family, family_of
from regem_cvx.display import non_defaults
from regem_cvx.inputs import as_count, as_parameter
from regem_cvx.objective import LOSSES, SPREADS, Objective

FORMAT = "regem-problems"
MAX_GAP = 1e-9  # a stored answer that is further from optimal than this has been damaged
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
    arrays = {}
    entries = []
    for problem in battery(penalty, problems, seed, objective=objective, weights=weights).values():
        given = problem.translation
        promised = all(trait.promised for trait in problem.traits)
        if not promised or problem.reference is None or problem.reference_gap > MAX_GAP:
            continue
        arrays[problem.name] = _arrays(problem, family)
        entry = {
            key: getattr(problem, key) for key in ("name", "about", "extreme", "edge", "patience")
        }
        entry |= {"n": len(given.b), "shape": given.shape, "lam": given.lam}
        entry["weights"] = [key for key in WEIGHTS if key in arrays[problem.name]]
        entries.append(entry | {"relative_gap": problem.reference_gap})
    unused = SINCE_3 - non_defaults(given.objective).keys()
    declared = objective and {k: v for k, v in asdict(objective).items() if k not in unused}
    version = _version(given.objective, family.is_a_step and not weights)
    manifest = {"format": FORMAT, "version": version, "penalty": penalty, "seed": seed}
    manifest["objective"] = _in_words(family, given.objective)
    manifest |= {"declared": declared, "problems": entries}
    files.write(folder, manifest, arrays)
    return manifest


def _version(objective: Objective, is_a_step: bool) -> int:
    """A release must refuse what it would grade wrongly, so it is the first that can tell."""
    if is_a_step and objective == Objective():
        return 1
    return 3 if SINCE_3 & non_defaults(objective).keys() else 2


def _arrays(problem: Problem, family: Family) -> dict[str, Any]:
    given = problem.translation
    arrays = {"lam": [given.lam], "shape": given.shape, "beta": problem.reference}
    weights = {key: w for key in WEIGHTS if (w := getattr(given, key)) is not None}
    return family.files(given) | arrays | weights


class Contents(NamedTuple):
    """An exported folder, with the objective that was declared for it, if one was."""

    folder: Path
    penalty: str
    declared: Objective | None
    problems: list[Problem]


def load(folder: Path) -> Contents:
    """Read a folder's problems, and certify their stored answers again."""
    with files.reading(folder) as manifest:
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


def _problem(
    folder: Path, entry: dict[str, Any], family: Family, declared: Objective | None
) -> Problem:
    name = entry["name"]
    read = partial(files.read, folder, name)
    patience = as_count("patience", entry["patience"], minimum=0) if "patience" in entry else None
    row = Row(name, str(entry["about"]), (), 0.0, bool(entry.get("edge")), bool(entry["extreme"]))
    with files.unchanged(name):
        weights: Any = {key: read(key) for key in WEIGHTS if key in entry.get("weights", ())}
        row = family.from_files(read, replace(row, **weights), tuple(entry["shape"]))
        given = family.translate(declared or family.usual, row, read("lam").item())
        stored = as_parameter("beta", read("beta"), given.shape)
        problem = replace(family.problem(given, row), stored=stored, patience=patience)
        if problem.reference_gap > MAX_GAP:
            raise ValueError("beta.csv is not the answer to the other files")
    return problem
