"""Find β, and any intercept, among the arrays that a solver returned."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regem_cvx.checks.calls import DIVERGED, Answer, inspected
from regem_cvx.checks.solver.problem import SolverProblem
from regem_cvx.inputs import Array

Reading = tuple[Array, Array | None]  # β and the intercept


def interpreted(answer: Answer, problem: SolverProblem) -> Answer:
    """`answer` with its β. Where the shapes allow several readings, the best one is taken."""
    given = problem.data
    if not answer.parts:
        return answer if answer.trouble else Answer(None, "no-answer", "returned no array")
    readings = _readings(answer.parts, problem) or [(max(answer.parts, key=np.ndim), None)]
    if answer.intercept is not None and answer.intercept.shape in ((), given.b.shape[1:]):
        readings = [(beta, answer.intercept if own is None else own) for beta, own in readings]
    answers = [
        inspected(replace(answer, intercept=intercept), beta, given.shape)
        if intercept is None or np.abs(intercept).max() < DIVERGED
        else Answer(None, "not-finite", f"returned an intercept of {np.abs(intercept).max():.0e}")
        for beta, intercept in readings
    ]
    if len(answers) == 1:
        return answers[0]
    return min(
        answers,
        key=lambda a: np.inf if a.beta is None else problem.objective(a.beta, a.intercept),
    )


def is_one_too_long(answer: Answer, problem: SolverProblem) -> bool:
    """Whether it has one coefficient too many, as it would with an intercept."""
    p, *tasks = problem.data.shape
    return any(part.squeeze().shape == (p + 1, *tasks) for part in answer.parts)


def along_path(answer: Answer, count: int) -> list[Answer]:
    """One answer for each λ, from those of its arrays whose first or last side is `count` long."""
    if not answer.parts:
        return [answer] * count
    stacks = [
        part if len(part) == count else np.moveaxis(part, -1, 0)
        for part in answer.parts
        if part.ndim > 1 and count in (part.shape[0], part.shape[-1])
    ]
    if len(answer.parts) == count and not stacks:
        stacks = [answer.parts]  # type: ignore[list-item]
    if not stacks:
        detail = f"returned shape {answer.parts[0].shape} for a path of {count} values of lam"
        return [Answer(None, "wrong-shape", detail)] * count
    named = answer.intercept
    intercepts = (
        list(named) if named is not None and named.shape[:1] == (count,) else [None] * count
    )
    return [
        replace(answer, parts=tuple(parts), intercept=intercept)
        for *parts, intercept in zip(*stacks, intercepts, strict=True)
    ]


def _readings(parts: tuple[Array, ...], problem: SolverProblem) -> list[Reading]:
    shape = problem.data.shape
    if factored := list(_as_factors(parts, shape)):
        return factored
    whole = list(_as_one_part(parts, problem))
    longer = list(_with_the_intercept_inside(parts, problem))
    return whole + longer + ([] if whole else list(_as_a_history(parts, shape)))


def _as_factors(parts: tuple[Array, ...], shape: tuple[int, ...]) -> Iterator[Reading]:
    """(U, s, Vt), or (U, s, V)."""
    if len(shape) == 2 and [part.ndim for part in parts] == [2, 1, 2]:
        U, singular, V = parts
        for F in (V, V.T):
            if (U.shape[1], *F.shape) == (len(singular), len(singular), shape[1]):
                yield U * singular @ F, None


def _as_one_part(parts: tuple[Array, ...], problem: SolverProblem) -> Iterator[Reading]:
    """Another part may be the intercept. But a float may be a time, or a value of the loss."""
    given = problem.data
    sure = problem.has_intercept and len(parts) == 2
    for i, part in enumerate(parts):
        others = [x for j, x in enumerate(parts) if j != i and x.shape == given.b.shape[1:]]
        for beta in _as(part, given.shape, given.b.ndim == 2):
            intercepts = (x for x in others if sure or problem.could_be_intercept(x, beta))
            yield beta, next(intercepts, None)


def _with_the_intercept_inside(
    parts: tuple[Array, ...], problem: SolverProblem
) -> Iterator[Reading]:
    given = problem.data
    p, *tasks = given.shape
    if problem.has_intercept and len(given.shape) == given.b.ndim:
        for part in parts:
            for longer in _as(part, (p + 1, *tasks), given.b.ndim == 2):
                yield longer[1:], longer[0]
                yield longer[:-1], longer[-1]


def _as_a_history(parts: tuple[Array, ...], shape: tuple[int, ...]) -> Iterator[Reading]:
    """The iterates, or a path that ends at λ."""
    if len(parts) == 1 and parts[0].ndim == len(shape) + 1 and parts[0].size:
        ends = parts[0][-1], parts[0][..., -1]
        yield from ((end, None) for end in ends if end.shape == shape)


def _as(part: Array, shape: tuple[int, ...], either_way: bool) -> Iterator[Array]:
    """`part` in this shape, if it has it or is a row or a column of as many numbers."""
    if part.shape == shape or (part.size == np.prod(shape) and part.squeeze().ndim <= 1):
        yield part.reshape(shape)
    elif either_way and part.shape == shape[::-1]:
        yield part.T
