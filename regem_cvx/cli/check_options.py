"""The options of the commands that check, and the check that they describe."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar

from regem_cvx.checks.em import check_em, check_steps
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver import check_solver
from regem_cvx.cli import checking
from regem_cvx.cli.data_file import Reading
from regem_cvx.cli.options import option
from regem_cvx.cli.own_data import MODELS, OwnData
from regem_cvx.cli.stated import READY_MADE, StatedObjective
from regem_cvx.cli.steps import Steps, with_stated_model
from regem_cvx.display import non_defaults


@dataclass(frozen=True)
class Solver:
    heading: ClassVar = "The solver"

    penalty: checking.Penalty = "l1"
    objective: Annotated[
        str | None,
        option(
            "Judge it by an objective stated in CVXPY: file.py:function, or one of "
            f"{', '.join(READY_MADE)}."
        ),
    ] = None
    response: Annotated[
        str | None, option("With --objective, what b holds: real, signs, binary or counts.")
    ] = None
    path: Annotated[bool, option("It takes a whole path of lam.", "--path")] = False
    designs: Annotated[
        list[str] | None,
        option("How it accepts A: C, F, csr, csc, csr_array, csc_array. Repeatable.", "--design"),
    ] = None
    groups: Annotated[str | None, option("With --data: each feature's group, as a,a,b.")] = None


@dataclass(frozen=True)
class Terms:
    """In the order of the fields of `Objective`."""

    heading: ClassVar = "What it minimises, if not ||b - A beta||^2/(2n) + lam * penalty"

    loss: checking.Loss = None
    intercept: checking.Intercept = None
    standardize: checking.Standardize = None
    ridge: checking.Ridge = None
    nonnegative: checking.Nonnegative = None
    group_weights: checking.GroupWeights = None
    fixed_ridge: checking.FixedRidge = None
    keeps_seen: checking.KeepsSeen = None


@dataclass(frozen=True)
class Declared:
    heading: ClassVar = "How its EM differs from the plain model"

    covariance: Annotated[str | None, option("Declare full, tied, diagonal or spherical.")] = None
    ridge: Annotated[float | None, option("Declare a number added to each variance.")] = None
    dimensions: Annotated[
        list[int] | None, option("A number of columns that it takes. Repeatable.")
    ] = None
    components: Annotated[
        list[int] | None, option("A number of components that it fits. Repeatable.")
    ] = None
    allow: Annotated[
        list[str] | None, option("Declare a choice that the report names. Repeatable.")
    ] = None


@dataclass(frozen=True)
class Program(Declared):
    heading: ClassVar = "The program"

    models: Annotated[
        list[str] | None,
        option(
            f"{', '.join(MODELS)}; or any of the paper's gmm, mlr-sparse, mlr-lowrank and mcr. "
            "In steps, also a ConvexModel, as file.py:name.",
            "--model",
        ),
    ] = None
    resample: Annotated[
        bool, option("For the paper's models: it is Algorithm 2.", "--resample")
    ] = False
    plain: Annotated[bool, option("For the paper's models: it has no penalty.", "--plain")] = False


@dataclass(frozen=True)
class Run:
    heading: ClassVar = "The check"

    tier: checking.Tier = "standard"
    problems: checking.Problems = None
    seed: checking.Seed = 0
    timeout: Annotated[
        float | None, option("The seconds allowed for each call, and for loading the file.")
    ] = None


@dataclass(frozen=True)
class Output:
    heading: ClassVar = "The report"

    everything: checking.All = False
    json: checking.JsonFile = None
    junit: checking.JunitFile = None


@dataclass(frozen=True)
class Check:
    """`check_solver`, `check_em` or `check_steps`, with all but the function to check filled in."""

    call: partial[CheckReport]
    lines: list[str]  # define the names that the report's reproduction uses
    stated: StatedObjective | None = None  # loaded with the function, so that a timeout covers it

    def __post_init__(self) -> None:
        if self.timeout is not None and not 0 < self.timeout < 1e6:
            raise ValueError(f"--timeout must be above 0 and below 1e6 seconds, not {self.timeout}")

    @property
    def timeout(self) -> float | None:
        return self.call.keywords["timeout"]

    def __call__(
        self,
        function: Any,
        loading: str,
        tell: Callable[[str], object],
        record: Callable[[Any], object] = lambda result: None,
    ) -> CheckReport:
        """Check what the lines `loading` load. `tell` gets the progress, `record` each result."""
        if self.call.func is check_steps:
            options, before = with_stated_model(self.call.keywords)
            report = check_steps(**function, **options, callback=record, progress=tell)
            loading = "\n".join([*before, loading])
        elif self.call.func is check_em:
            report = self.call(function, callback=record, progress=tell)
        elif hasattr(function, "covariance_type"):
            raise ValueError("this estimator fits a mixture; use `regem check-em`")
        elif self.stated:
            objective, lines = self.stated.load()
            report = self.call(function, objective=objective, callback=record, progress=tell)
            loading = f"{lines}\n{loading}"
        else:
            report = self.call(function, callback=record, progress=tell)
        return _preceded(report, [line for line in (loading, *self.lines) if line])


def solver_check(solver: Solver, terms: Terms, run: Run, own: OwnData, reading: Reading) -> Check:
    if solver.groups and not own.data:
        raise ValueError("--groups applies only with --data")
    stated = None
    if solver.objective:
        why = "does not go with --objective; state it in the objective"
        refuse_strays(why, replace(terms, intercept=None))
        stated = StatedObjective(solver.objective, bool(terms.intercept))
    data, lines = own.read(solver.penalty, reading)
    groups = None
    if solver.groups:
        groups = [label.strip() for label in solver.groups.split(",")]
        lines.append(f"groups = {groups}")
    settings: dict[str, Any] = vars(solver) | vars(run)
    objective = checking.declared(solver.penalty, *astuple(terms))
    settings |= {"objective": objective, "groups": groups, "path": solver.path or None}
    return Check(partial(check_solver, data=data, **settings), lines, stated)


def em_check(program: Program, steps: Steps, run: Run, own: OwnData, reading: Reading) -> Check:
    model = program.models[0] if program.models else "gaussian-mixture"  # as an estimator fits
    if own.data and model not in MODELS:
        raise ValueError(f"--data needs a --model among {', '.join(MODELS)}")
    data, lines = own.read(model, reading)
    settings = vars(program) | vars(run) | {"data": data}
    if not steps.names:
        if non_defaults(steps) or ":" in model:
            raise ValueError("a ConvexModel is checked in steps; give --e-step, --m-step or --step")
        settings["regularized"] = not settings.pop("plain")
        return Check(partial(check_em, **settings), lines)
    if len(settings.pop("models") or ()) != 1:
        raise ValueError(f"steps need one --model: {', '.join(MODELS)}, or file.py:name")
    if settings.pop("resample") or settings.pop("plain"):
        raise ValueError("--resample and --plain are for a whole loop, not for steps")
    settings |= {"model": model, "start": steps.start, "lam": steps.lam}
    return Check(partial(check_steps, **settings), lines)


def either_check(
    em: bool,
    solver: Solver,
    terms: Terms,
    program: Program,
    steps: Steps,
    *common: Any,
    advice: str,
) -> Check:
    """For a command with both sets of options. `advice` says how to ask for the check of EM."""
    if em:
        why = "is for a solver; in EM, the model sets the objective"
        refuse_strays(why, solver, replace(terms, ridge=None))
        return em_check(program, steps, *common)
    refuse_strays(f"is for an EM program; {advice}", replace(program, ridge=None), steps)
    return solver_check(solver, terms, *common)


def refuse_strays(why: str, *groups: Any) -> None:
    """Refuse the first option of these groups that was given, if any was."""
    for group in groups:
        for name in non_defaults(group):
            singular = {"models": "model", "designs": "design"}.get(name, name)
            raise ValueError(f"--{singular.replace('_', '-')} {why}")


def _preceded(report: CheckReport, lines: list[str]) -> CheckReport:
    """With these lines before its reproduction."""
    recheck = None if report.recheck is None else _preceded(report.recheck, lines)
    whole = report.reproduce and "\n".join([*lines, report.reproduce])
    return replace(report, reproduce=whole, recheck=recheck)
