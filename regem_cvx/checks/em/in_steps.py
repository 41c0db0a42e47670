"""`check_steps`: of an E-step, an M-step or one whole step, for a built-in or a stated model."""

from contextlib import ExitStack
from typing import Any

from regem_cvx.checks.base import as_names
from regem_cvx.checks.child import calling
from regem_cvx.checks.em.battery import Battery, Declaration
from regem_cvx.checks.em.check import Counts, Names
from regem_cvx.checks.em.families import MODELS
from regem_cvx.checks.em.runs import Calls
from regem_cvx.checks.em.stated import StatedCheck, as_stated_step
from regem_cvx.checks.em.steps import StepsCheck, as_step
from regem_cvx.checks.engine import Callback, Progress, run
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.tiers import as_tier
from regem_cvx.stated import ConvexModel


def check_steps(
    model: str | ConvexModel,
    *,
    e_step: Any = None,
    m_step: Any = None,
    step: Any = None,
    start: Any = None,
    lam: float | None = None,
    covariance: str | None = None,
    ridge: float | None = None,
    dimensions: Counts = None,
    components: Counts = None,
    allow: Names = None,
    data: Any = None,
    timeout: float | None = None,
    tier: str = "standard",
    problems: Names = None,
    seed: int = 0,
    callback: Callback = None,
    progress: Progress = None,
) -> CheckReport:
    """Check the steps of EM, each by itself. Give `e_step`, `m_step`, both, or `step`.

    Parameters
    ----------
    model : one of the classic models of `check_em`, by name; or a `ConvexModel`.
    e_step : e(X, weights, means, covariances) -> the (n, K) posterior.
    m_step : m(X, posterior) -> weights, means, covariances. It is handed the true posterior.
    step : f(X, weights, means, covariances) -> the next weights, means and covariances.

        Other models have their own parameters, and regressions have y after X. With gaps, the
        posterior is what `moments` returns in `regem_cvx.classic`. For a `ConvexModel` the forms
        are e(parameters), m(posterior) and f(parameters), where the parameters are a dict.
    start : for a `ConvexModel`, parameters to start from.
    lam : for a `ConvexModel`, the weight of its penalty, which an M-step cannot be checked without.
        An argument named `lam` is given it.
    covariance, ridge, dimensions, components, allow, data : as for `check_em`.
    timeout, tier, problems, seed, callback, progress : as for `check_em`.

    Returns
    -------
    CheckReport
        Each finding has its `stage`, and the `quantity` or the variable that is off.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> def m_step(X, r):
    ...     return r.mean(axis=0), r.T @ X / len(X)
    >>> finding = rg.check_steps("poisson-mixture", m_step=m_step).diagnoses[0]
    >>> finding.stage, finding.quantity, finding.code
    ('M-step', 'rates', 'divisor')
    """
    as_tier(tier)
    functions = _given(e_step=e_step, m_step=m_step, step=step)
    if not functions or ("step" in functions and len(functions) > 1):
        raise ValueError("give e_step, m_step, both of those, or step alone")
    sizes = _given(dimensions=dimensions, components=components)
    options = _given(covariance=covariance, ridge=ridge, allow=allow, **sizes)
    with ExitStack() as stack:
        if isinstance(model, ConvexModel):
            if extra := options | _given(data=data):
                raise ValueError(f"{min(extra)} applies only to a model that is given by name")
            bound = {name: as_stated_step(name, f) for name, f in functions.items()}
            callers = {name: stack.enter_context(calling(f, timeout)) for name, f in bound.items()}
            settings = _given(start=start, lam=lam, tier=tier, seed=seed)
            stated = StatedCheck(model, callers, functions, settings, problems)
            return run(stated, callback, progress)

        if not isinstance(model, str):
            raise ValueError(f"model must be a name or a ConvexModel, not a {type(model).__name__}")
        as_names("model", model, list(MODELS))
        if extra := _given(start=start, lam=lam):
            raise ValueError(f"{min(extra)} applies only to a ConvexModel; the check sets it here")
        declared = Declaration.of(model, **options)
        calls = {}
        for name, function in functions.items():
            matched = as_step(name, function, model, "fixed-weights" in declared.allow)
            calls[name] = Calls(matched, stack.enter_context(calling(matched, timeout)), progress)
        takes = {role for each in calls.values() for role in each.function.roles}
        battery = Battery(model, seed, declared, takes, data, problems)
        return run(StepsCheck(battery, tier, calls), callback, progress)


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}
