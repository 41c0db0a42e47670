"""Mutants that add one absolute constant: a threshold, a floor or a tolerance."""

import ast
import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from validation.mutants.mutate import Mutant, changed, compiled, mutants

SIZES = (1e-3, 1e-6, 1e-9, 1e-12)
ON_ENTRY = {  # by the argument that each changes
    "lam": ["max(lam, {c})", "lam + {c}", "lam * (lam > {c})", "min(lam, 1 / {c})"],
    "A": ["A * (np.mean(A**2, axis=0) > {c})", "A * (np.abs(A) > {c})"],
    "b": ["b * (np.abs(b) > {c})", "b * (np.mean(b**2) > {c})"],
    "M": ["M * (np.abs(M) > {c})"],
}
ON_EXIT = ["x * (np.abs(x) > {c})", "np.round(x / {c}) * {c}", "np.clip(x, -1 / {c}, 1 / {c})"]
COUNTS = {"np", "n", "k", "following"}  # a divisor made of these alone has no units


def with_constants(function: Callable[..., Any]) -> Iterator[Mutant]:
    """Each place for a constant, with a constant of each size."""
    for c in SIZES:
        yield from mutants(function, partial(_guarded, c))
        for name in inspect.signature(function).parameters:
            for form in ON_ENTRY.get(name, ()):
                tree: Any = ast.parse(inspect.getsource(function))
                tree.body[0].body.insert(0, ast.parse(line := f"{name} = {form}".format(c=c)))
                yield Mutant(compiled(ast.unparse(tree), function.__name__), f"first, {line}")
        for form in ON_EXIT:
            yield Mutant(_then(function, form.format(c=c)), f"last, x = {form.format(c=c)}")


def _guarded(c: float, node: Any) -> Iterator[ast.AST]:
    def parsed(form: str, part: ast.AST) -> ast.expr:
        return ast.parse(form.format(ast.unparse(part), c=c), mode="eval").body

    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        if {name.id for name in ast.walk(node.right) if isinstance(name, ast.Name)} - COUNTS:
            for form in ("({}) + {c}", "np.maximum({}, {c})"):
                yield changed(node, right=parsed(form, node.right))
    elif isinstance(node, ast.Compare):
        (other,), (operator,) = node.comparators, node.ops
        if isinstance(operator, ast.Eq):
            yield changed(node, ops=[ast.Lt()], comparators=[ast.Constant(c)])
        elif isinstance(operator, ast.NotEq):
            yield parsed(f"abs({{}} - {ast.unparse(other)}) > {{c}}", node.left)
        else:  # a relative tolerance becomes absolute, and any other limit gains a margin
            form = "{c}" if isinstance(operator, ast.LtE) else "({}) + {c}"
            yield changed(node, comparators=[parsed(form, other)])


def _then(function: Callable[..., Any], expression: str) -> Callable[..., Any]:
    def mutant(*problem: Any) -> Any:
        answer = function(*problem)
        x, *rest = answer if isinstance(answer, tuple) else (answer,)
        x = eval(expression, {"np": np, "x": x})
        return (x, *rest) if rest else x

    return mutant
