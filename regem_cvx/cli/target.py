"""Load what `regem check` is pointed at, by running the same lines that its report prints."""

import ast
import keyword
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from regem_cvx.checks.calls import name_of, place

NOTEBOOK = (
    "is a notebook. Call regem_cvx.check_solver(f) in one of its cells, or make it a Python file "
    "with `jupyter nbconvert --to script`"
)
FOREIGN = (
    "is not Python. Write the problems with `regem export DIR`, have your program save its answers "
    "in DIR/answers, and run `regem grade DIR`"
)
OTHER_LANGUAGES = (".r", ".rmd", ".qmd", ".m", ".jl", ".c", ".cpp", ".f90", ".rs")


class Target(NamedTuple):
    """A function or an estimator, and lines that load it under its name in reports."""

    value: Any
    lines: str


def load(target: str) -> Target:
    """Read module:name or file.py:name. An estimator's class may be given, with settings or not."""
    source, _, expression = target.partition(".py:" if ".py:" in target else ":")
    source += ".py" * (".py:" in target)
    file = Path(source)
    if file.suffix == ".ipynb":
        raise ValueError(f"{source} {NOTEBOOK}")
    if file.suffix != ".py" and file.is_file() and file.suffix.lower() in OTHER_LANGUAGES:
        raise ValueError(f"{source} {FOREIGN}")
    if not source or not _is_plain(expression):
        raise ValueError(
            f"{target!r} must have the form module:function or file.py:function; or, for an "
            "estimator, module:Class or 'module:Class(tol=1e-10)'"
        )
    if file.suffix != ".py":
        return _run(target, [Path()], source, expression)
    if not file.is_file():
        raise ValueError(f"there is no file {source}")
    errors = []
    for folders, module in _routes(file):
        try:
            return _run(target, folders, module, expression, file)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def reason(error: BaseException) -> str:
    """What a user's code raised, and where."""
    return f"{type(error).__name__}: {error}".removesuffix(": ") + place(error)


def _is_plain(expression: str) -> bool:
    """Whether it is a dotted name, perhaps called with literal values."""
    try:
        node = ast.parse(expression, mode="eval").body
        if isinstance(node, ast.Call):
            for value in (*node.args, *(named.value for named in node.keywords)):
                ast.literal_eval(value)
            node = node.func
    except (SyntaxError, ValueError):
        return False
    return _is_name(ast.unparse(node))


def _is_name(dotted: str) -> bool:
    return all(part.isidentifier() and not keyword.iskeyword(part) for part in dotted.split("."))


def _routes(file: Path) -> Iterator[tuple[list[Path], str]]:
    """The folders to import from, and the module's name: in its package first, if it has one."""
    whole, root = file.absolute(), file.absolute().parent
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    if root != whole.parent:
        yield [root, whole.parent], ".".join(whole.relative_to(root).with_suffix("").parts)
    yield [whole.parent, Path()], file.stem
    if root == whole.parent != Path.cwd() and whole.is_relative_to(Path.cwd()):  # no __init__.py
        yield [Path()], ".".join(whole.relative_to(Path.cwd()).with_suffix("").parts)


def _run(
    target: str, folders: list[Path], module: str, expression: str, file: Path | None = None
) -> Target:
    here = Path.cwd()
    paths = [str(f.relative_to(here) if f.is_relative_to(here) else f) for f in folders]
    paths = list(dict.fromkeys(paths))
    lines = [f"import sys; sys.path[:0] = {paths}"] * (paths != ["."])
    if file and "." in file.stem:
        lines += ["import runpy, types", f"ns = runpy.run_path({str(file)!r})"]
        lines, module = [*lines, "module = types.SimpleNamespace(**ns)"], "module"
    elif _is_name(module):
        lines.append(f"import {module}")
    else:
        lines.append(f"import importlib; module = importlib.import_module({module!r})")
        module = "module"
    names: dict[str, Any] = {}
    sys.path.insert(0, str(here))
    try:
        exec(compile("\n".join(lines), __file__, "exec"), names)
        found = getattr(eval(module, names), "__file__", None)
        if file and Path(found or "").resolve() != file.resolve():
            raise ImportError(f"{file} has the name of another module; rename it")
        value = eval(compile(f"{module}.{expression}", __file__, "eval"), names)
        if isinstance(value, type) and hasattr(value, "fit"):
            value, expression = value(), f"{expression}()"
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load {target}: {reason(error)}") from None
    lines.append(f"{name_of(value)} = {module}.{expression}")
    return Target(value, "\n".join(lines))
