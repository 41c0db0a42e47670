"""`check_em`: of a program for a classic model, or of a loop for the paper's."""

from collections.abc import Iterable
from typing import Any

from regem_cvx.checks.base import as_names, select
from regem_cvx.checks.child import calling
from regem_cvx.checks.em.battery import Battery, Declaration
from regem_cvx.checks.em.families import MODELS, OF_ESTIMATORS
from regem_cvx.checks.em.functions import Function, as_program, from_estimator, is_estimator
from regem_cvx.checks.em.program import ProgramCheck
from regem_cvx.checks.em.runs import Calls
from regem_cvx.checks.engine import Callback, Progress, run
from regem_cvx.checks.paper import check_loop, em_cases
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.tiers import as_tier
from regem_cvx.inputs import as_count
from regem_cvx.simulation import EXPERIMENTS

Names = str | Iterable[str] | None
Counts = int | Iterable[int] | None


def check_em(
    em: Any,
    models: Names = None,
    *,
    covariance: str | None = None,
    ridge: float | None = None,
    dimensions: Counts = None,
    components: Counts = None,
    allow: Names = None,
    data: Any = None,
    resample: bool = False,
    regularized: bool = True,
    timeout: float | None = None,
    tier: str = "standard",
    problems: Names = None,
    seed: int = 0,
    callback: Callback = None,
    progress: Progress = None,
) -> CheckReport:
    """Check that `em` is EM; if not, find the stage that is wrong, and why.

    Parameters
    ----------
    em : scikit-learn's `GaussianMixture`, or a function that suits the model. It may raise
        NotImplementedError to skip a problem.

        - "gaussian-mixture": f(X, n_components, n_iter) -> weights, means, covariances
        - "regression-mixture": f(X, y, n_components, n_iter) -> weights, coefficients, variances,
          with each intercept first
        - "incomplete-normal": f(X, n_iter) -> mean, covariance, where NaN marks a gap
        - "incomplete-mixture": as "gaussian-mixture", where NaN marks a gap
        - "binomial-mixture": f(X, n_components, n_iter) -> weights, probabilities, where X is 0
          or 1 unless f takes `trials`
        - "multinomial-mixture": the same, for rows of counts with any totals
        - "poisson-mixture": f(X, n_components, n_iter) -> weights, rates

        A log-likelihood may follow those results. Arguments named `start`, `seed`, `lam` and
        `sample_weight` are used. For the paper's models it is
        f(model, X, y, sigma, beta0, schedule, n_iter), and returns β⁰, …, βᵀ or β¹, …, βᵀ or βᵀ.
    models : one of the classic models above; or any of the paper's "gmm", "mlr-sparse",
        "mlr-lowrank" and "mcr". All four of those by default, unless `em` is an estimator.
    covariance : declares "full", the default; "tied"; "diagonal"; "spherical"; "tied-diagonal";
        or "tied-spherical". For regressions, "tied" is one shared variance.
    ridge : declares a number that is added to every variance.
    dimensions, components : the numbers of columns, and of components, that it is written for.
    allow : declares any of "hard" assignments, "unbiased" variances, a "prior", a "floor", a
        "relative-ridge", "fixed-weights", "fixed-variances", and a "penalty" on the intercept or
        on standardised columns.
    data : X, or (X, y) for regressions, or (X, trials), to check on in place of the battery.
    resample : for the paper's models, check for Algorithm 2, in which iteration t sees only the
        t-th block of n // n_iter consecutive rows.
    regularized : for the paper's models, False checks for plain EM. Every λ is then 0, there are
        more rows than unknowns, and the function may leave out the argument `schedule`.
    timeout : the seconds allowed for one call, which is then made in a child process.
    tier, problems, seed, callback, progress : as for `check_solver`.

    Returns
    -------
    CheckReport
        Each result has the first `iteration` that departs, and each finding its `stage`. For a
        classic model it also has `notes`, and the `declaration` that suits the program.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> from sklearn.mixture import GaussianMixture
    >>> rg.check_em(GaussianMixture(), problems="k2-d3").verdict
    'correct'
    """
    as_tier(tier)
    declared = {"covariance": covariance, "ridge": ridge, "allow": allow, "data": data}
    declared |= {"dimensions": dimensions, "components": components}
    names = model_names(em, models)
    if names[0] in MODELS:
        if resample or not regularized:
            raise ValueError(f"resample and regularized are for the paper's models, not {names[0]}")
        program, battery = prepared(em, names[0], problems, seed, **declared)
        with calling(program, timeout) as caller:
            check = ProgramCheck(battery, tier, Calls(program, caller, progress))
            return run(check, callback, progress)
    if given := [name for name, value in declared.items() if value is not None]:
        raise ValueError(f"{given[0]} applies only to a model among {', '.join(MODELS)}")
    cases = em_battery(names, problems, seed, resample=resample, regularized=regularized).values()
    return check_loop(em, list(cases), regularized, timeout, tier, seed, callback, progress)


def problem_names(em: Any, models: Names, problems: Names, seed: int, **options: Any) -> list[str]:
    """The problems that `check_em` would report on, with the same arguments."""
    names = model_names(em, models)
    if names[0] not in MODELS:
        return list(em_battery(names, problems, seed, **options))
    return [problem.name for problem in prepared(em, names[0], problems, seed, **options)[1].chosen]


def prepared(
    em: Any, model: str, problems: Names, seed: int, data: Any = None, **options: Any
) -> tuple[Function, Battery]:
    """A program for a classic model, and its problems. The options are a `Declaration`'s."""
    if not is_estimator(em):
        program = as_program(em, model, MODELS[model])
    elif model == OF_ESTIMATORS:
        program, own = from_estimator(em)
        options = own | {name: value for name, value in options.items() if value is not None}
    else:
        raise ValueError(f"an estimator is checked as a {OF_ESTIMATORS}, not as {model}")
    declared = Declaration.of(model, **options)
    return program, Battery(model, seed, declared, program.roles, data, problems)


def em_battery(
    models: Names = None,
    problems: Names = None,
    seed: int = 0,
    *,
    resample: bool = False,
    regularized: bool = True,
) -> dict[str, Any]:
    """The problems of `check_em`. The arguments are the same as there.

    Returns
    -------
    dict
        Each by its name. For the paper's models it has a `model`, `beta0` and `schedule`. For a
        classic model it has `X`, `y` and `K`.

    Examples
    --------
    >>> list(em_battery("gmm"))
    ['gmm', 'gmm-wide', 'gmm-small-lam', 'gmm-tiny-sigma']
    """
    names, seed = model_names(None, models), as_count("seed", seed, minimum=0)
    if names[0] in MODELS:
        return {problem.name: problem for problem in Battery(names[0], seed, names=problems).chosen}
    runs = em_cases(seed, bool(resample), bool(regularized))
    cases = [case for case in runs if case.experiment in names]
    return {case.name: case for case in select(cases, problems)}


def is_for_em(subject: Any, name: Any) -> bool:
    """Whether `name` is that of a model, or `subject` is a mixture's estimator."""
    if isinstance(name, str) and name in (*MODELS, *EXPERIMENTS):
        return True
    return is_estimator(subject) and hasattr(subject, "covariance_type")


def model_names(em: Any, models: Names) -> list[str]:
    """One classic model, or some of the paper's."""
    usual = OF_ESTIMATORS if is_estimator(em) else EXPERIMENTS
    names = as_names("models", usual if models is None else models, [*MODELS, *EXPERIMENTS])
    if len(names) > 1 and (alone := MODELS.keys() & names):
        raise ValueError(
            f"{min(alone)} takes a function of its own, so name no other model with it"
        )
    return names
