"""Every single change of an operator, a constant, a bound or a statement in a function."""

import ast
import copy
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

OPERATORS: dict[type, list[type]] = {
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.BitAnd: [ast.BitOr],
    ast.BitOr: [ast.BitAnd],
    ast.Gt: [ast.GtE, ast.Lt],
    ast.GtE: [ast.Gt, ast.LtE],
    ast.LtE: [ast.Lt, ast.GtE],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
}
OPPOSITES = {"max": "min", "maximum": "minimum", "any": "all", "mean": "sum", "zeros": "ones"}
OPPOSITES |= {new: old for old, new in OPPOSITES.items()}
EXITS = (ast.Break, ast.Return)
UNWRAPPED = ("abs", "sqrt", "sort")


@dataclass(frozen=True)
class Mutant:
    """A changed function, the change in words, and whether that changes only its pace.

    It does if it is in a rule for stopping or for skipping an update, or in the size of a step.
    """

    function: Callable[..., Any]
    change: str
    pace: bool = False


def mutants(
    function: Callable[..., Any], replacements: Callable[[Any], Iterator[ast.AST]] | None = None
) -> Iterator[Mutant]:
    """All the distinct mutants of `function`, which may use no global but `np`."""
    tree = ast.parse(inspect.getsource(function))
    seen = {ast.unparse(tree)}
    pace = {part for node in ast.walk(tree) if (root := _pacing(node)) for part in ast.walk(root)}
    for index, node in enumerate(ast.walk(tree)):
        for replacement in (replacements or _replacements)(node):
            other = copy.deepcopy(tree)
            source = ast.unparse(_Swap(list(ast.walk(other))[index], replacement).visit(other))
            if source not in seen:
                seen.add(source)
                old, new = (ast.unparse(n).splitlines()[0] for n in (node, replacement))
                change = f"line {getattr(node, 'lineno', 0)}: {old} -> {new}"
                yield Mutant(compiled(source, function.__name__), change, node in pace)


def _pacing(node: ast.AST) -> ast.AST | None:
    if isinstance(node, ast.If):
        return (
            node.test if isinstance(node.body[0], EXITS) or "!=" in ast.unparse(node.test) else None
        )
    return (
        node if isinstance(node, ast.Assign) and ast.unparse(node).startswith("step = n") else None
    )


def compiled(source: str, name: str) -> Callable[..., Any]:
    names: dict[str, Any] = {"np": np}
    exec(source, names)
    return names[name]


def changed(node: ast.AST, **fields: Any) -> ast.AST:
    other = copy.copy(node)
    vars(other).update(fields)
    return other


class _Swap(ast.NodeTransformer):
    def __init__(self, old: ast.AST, new: ast.AST) -> None:
        self.old, self.new = old, new

    def visit(self, node: ast.AST) -> ast.AST:
        return self.new if node is self.old else self.generic_visit(node)


def _replacements(node: Any) -> Iterator[ast.AST]:
    if isinstance(node, ast.Assign | ast.AugAssign | ast.If):
        yield ast.Pass()
    if isinstance(node, ast.BinOp | ast.AugAssign):
        yield from (changed(node, op=op()) for op in OPERATORS.get(type(node.op), ()))
    if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.MatMult):
        yield node.left
    if isinstance(node, ast.UnaryOp):
        yield node.operand
    if isinstance(node, ast.Compare):
        yield from (changed(node, ops=[op()]) for op in OPERATORS.get(type(node.ops[0]), ()))
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        value = node.value
        near = (value + 1, value - 1) if value == int(value) and value < 10 else ()
        far = (value // 20, value // 4) if value >= 10 else (value * 1e5,) if not near else ()
        yield from map(ast.Constant, (*near, *far))
    if isinstance(node, ast.Attribute) and node.attr in OPPOSITES:
        yield changed(node, attr=OPPOSITES[node.attr])
    if isinstance(node, ast.Name) and node.id in OPPOSITES:
        yield changed(node, id=OPPOSITES[node.id])
    if isinstance(node, ast.Call) and ast.unparse(node.func).removeprefix("np.") in UNWRAPPED:
        yield node.args[0]
    if isinstance(node, ast.For):
        items = ast.unparse(node.iter)
        for bounds in ("1:", ":-1", ":100"):
            yield changed(node, iter=ast.parse(f"{items}[{bounds}]", mode="eval").body)
