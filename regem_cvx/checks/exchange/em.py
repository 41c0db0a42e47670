"""Folders for EM. Each problem has data and a start, and its answer is one iteration from there."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from regem_cvx.checks import engine
from regem_cvx.checks.base import Attempt, Check, Settings, as_names
from regem_cvx.checks.calls import Answer
from regem_cvx.checks.em.attempts import Judged, ended
from regem_cvx.checks.em.battery import Battery, Declaration
from regem_cvx.checks.em.families import MODELS
from regem_cvx.checks.em.family import Family
from regem_cvx.checks.em.judging import EMCheck
from regem_cvx.checks.em.layouts import Layout, documented, forms
from regem_cvx.checks.em.limits import HAZARDS, Limits
from regem_cvx.checks.em.runs import Manner, Run, relabelled
from regem_cvx.checks.em.step import Estimate, Step
from regem_cvx.checks.exchange import files
from regem_cvx.checks.exchange.answers import answer_files, unanswered
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.tiers import as_tier
from regem_cvx.inputs import as_count
from regem_cvx.tables import read_answer

FORMAT = "regem-em-problems"


def export(
    folder: Path,
    model: str,
    problems: Iterable[str] | None = None,
    seed: int = 0,
    weighted: bool = False,
    **declaration: Any,
) -> dict[str, Any]:
    """Write the problems of a model into `folder`, replacing no file. Returns its manifest."""
    as_names("model", model, list(MODELS))
    declared = Declaration.of(model, **declaration)
    takes = ["trials", "sample_weight"] if weighted else ["trials"]
    arrays = {}
    entries = []
    for problem in Battery(model, seed, declared, takes, names=problems).chosen:
        if not all(trait.promised for trait in problem.traits):
            continue
        start = problem.starts[0]
        if "fixed-weights" in declared.allow:
            start = start.with_equal_weights()
        data = _data(problem)
        parameters = documented(problem, start)._asdict()
        arrays[problem.name] = data | {key: _stacked(part) for key, part in parameters.items()}
        entries.append(
            {"name": problem.name, "components": problem.K, "hazard": problem.hazard}
            | {"data": list(data)}
        )
    manifest = {"format": FORMAT, "version": 1, "model": model, "seed": seed}
    manifest |= {"declared": declared.arguments, "parameters": MODELS[model].named._fields}
    manifest["problems"] = entries
    files.write(folder, manifest, arrays)
    for name in arrays:
        (folder / "answers" / name).mkdir(exist_ok=True)
    return manifest


def is_for_em(folder: Path) -> bool:
    with files.reading(folder) as manifest:
        return bool(manifest["format"] == FORMAT)


def grade(
    folder: Path,
    tier: str = "standard",
    problems: Iterable[str] | None = None,
    require_all: bool = False,
    **declaration: Any,
) -> CheckReport:
    """Judge the answers in a folder. What is declared here replaces the folder's own."""
    as_tier(tier)
    with files.reading(folder) as manifest:
        if manifest["version"] != 1:
            raise ValueError(f"its version is {manifest['version']!r}; upgrade regem_cvx")
        (model,) = as_names("model", manifest["model"], list(MODELS))
        own = Declaration.of(model, **manifest["declared"]).arguments
        starts = dict(_loaded(folder, MODELS[model], entry) for entry in manifest["problems"])
        if not starts:
            raise ValueError("it has no problems")
    given = {name: value for name, value in declaration.items() if value is not None}
    battery = _Stored(model, 0, Declaration.of(model, **own | given), names=problems, starts=starts)
    saved = answer_files(folder, [problem.name for problem in starts])
    return engine.run(_Folder(battery, tier, folder, saved, require_all))


def _data(problem: Family) -> dict[str, Any]:
    names = *problem.data, *problem.options, "sample_weight"
    given = {name: getattr(problem, name) for name in names}
    return {name: np.atleast_1d(value) for name, value in given.items() if value is not None}


def _stacked(part: Any) -> Any:
    """Several matrices, as one below another."""
    return part.reshape(-1, part.shape[-1]) if part.ndim == 3 else part


def _loaded(folder: Path, family: type[Family], entry: dict[str, Any]) -> tuple[Family, Estimate]:
    name = entry["name"]
    read = partial(files.read, folder, name)
    with files.unchanged(name):
        keys = as_names("data", entry["data"], [*family.data, *family.options, "sample_weight"])
        fields: Any = {key: read(key) if key == "X" else read(key).ravel() for key in keys}
        fields |= {key: int(fields[key].item()) for key in family.options if key in fields}
        (fields["hazard"],) = as_names("hazard", entry["hazard"], ["", *HAZARDS])
        problem = family(name, K=as_count("components", entry["components"]), **fields)
        problem.model()  # so that what it refuses is refused here
        parts = [read(key).reshape(shape) for key, shape in _shapes(problem).items()]
        start = forms(family)[0].read(parts, problem)
        if start is None or not np.isfinite(problem.noise(start)):
            raise ValueError("no step can follow from its start")
    return problem, start


def _shapes(problem: Family) -> dict[str, tuple[int, ...]]:
    parameters = documented(problem, problem.starts[0])
    return {name: part.shape for name, part in parameters._asdict().items()}


@dataclass(frozen=True, eq=False)
class _Stored(Battery):
    """A folder is graded from its own files, so it outlives any change to the battery."""

    takes: Collection[str] = ("trials",)
    starts: Mapping[Family, Estimate] = field(default_factory=dict)

    @cached_property
    def everything(self) -> list[Family]:
        return list(self.starts)


@dataclass(eq=False)
class _Saved(Run):
    start: Estimate
    answer: Answer

    @cached_property
    def probe(self) -> Answer:
        return self.inspected(self.answer)

    @property
    def failure(self) -> Answer | None:
        return self.probe if self.probe.trouble else None

    def evidence(self, layout: Layout) -> Iterator[Step]:
        if after := self.read(self.probe, layout):
            step = Step(self.seen(layout), self.start, after, 1)
            if step.usable:
                yield relabelled(step)


@dataclass(eq=False)
class _Folder(EMCheck):
    battery: _Stored
    folder: Path
    saved: Mapping[str, Path]
    require_all: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.title = f"Answers in {self.folder}, {self.battery.model}"
        self.limits = Limits()  # a script declines the sizes that it is not meant for
        self._answers = {problem: self._answer(problem) for problem in self.battery.starts}

    def manners(self) -> Iterable[Manner]:
        return [Manner()]

    def run(self, problem: Family, manner: Manner) -> Run:
        return _Saved(problem, manner, False, self.battery.starts[problem], self._answers[problem])

    def attempt(self, problem: Any, settings: Settings | None = None) -> Judged:
        """An answer that cannot be read is not excused, even on an extreme problem."""
        answer = self._answers[problem]
        if answer.trouble == "unreadable":
            return replace(ended(problem, "failed", answer.detail), answer=answer)
        return super().attempt(problem)

    def shortfall(self, attempts: Sequence[Attempt]) -> str:
        return super().shortfall(attempts) or Check.shortfall(self, attempts)

    def reproduce(self, attempt: Attempt) -> str:
        problem = self.folder / "problems" / attempt.problem.name
        return f"do one iteration on the data in {problem}, from the start that is there"

    def _answer(self, problem: Family) -> Answer:
        path = self.saved.get(problem.name)
        if answer := unanswered(path, self.require_all):
            return answer
        own = self.folder / "answers" / problem.name
        parts = []
        for name, shape in _shapes(problem).items():
            try:
                table = read_answer(own / f"{name}.csv", _stacked(np.empty(shape)).shape)
            except (ValueError, OSError) as error:
                return Answer(None, "unreadable", f"in {own}, {error}")
            parts.append(table.reshape(shape))
        return Answer(parts=tuple(parts))
