"""Find the students' files, and load one so that it troubles neither the marker nor the others."""

import inspect
import os
import runpy
import sys
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from regem_cvx.cli.target import Target, reason
from regem_cvx.cli.terminal import say
from regem_cvx.display import printable

LITTER = (".", "__MACOSX", "__pycache__", "__init__.py")  # how such names begin


def find(folder: Path, pattern: str, output: Path) -> dict[str, Path]:
    """The submissions, by their paths within `folder`. What holds none gets a note."""
    if not pattern or Path(pattern).is_absolute() or ".." in Path(pattern).parts:
        raise ValueError(f"--files must be a pattern such as lasso.py or '*.py', not {pattern!r}")
    found = {}
    for path in sorted(folder.rglob("*"), key=lambda path: str(path).casefold()):
        name = path.relative_to(folder)
        litter = any(part.startswith(LITTER) for part in name.parts)
        if path.is_file() and name.match(pattern) and not litter:
            found[name.as_posix()] = path.absolute()
    if not found:
        raise ValueError(f"{folder} has no file that matches {pattern}")
    _note_the_rest(folder, found, pattern, output)
    return found


def _note_the_rest(folder: Path, found: dict[str, Path], pattern: str, output: Path) -> None:
    used = {name.split("/")[0] for name in found}
    for entry in sorted(folder.iterdir()):
        ours = entry.resolve() == output.resolve()
        if not (entry.name in used or entry.name.startswith(LITTER) or ours):
            verb = "has no" if entry.is_dir() else "is not"
            say(printable(f"note: {entry.name} {verb} {pattern}, so is not marked"), err=True)


def load(file: Path, wanted: str | dict[str, str]) -> Target:
    """Run the file, and take that name from it, or a dict of them. It is for a worker's process."""
    _isolate(file)
    needed = [wanted] if isinstance(wanted, str) else list(wanted.values())
    try:
        names = runpy.run_path(str(file), run_name="submission")
        if not (absent := [name for name in needed if name not in names]):
            return Target(_taken(names, wanted), "")
    except BaseException as error:
        hint = ""
        if isinstance(error, EOFError | SystemExit):
            hint = '. Put what is outside your functions under `if __name__ == "__main__":`'
        raise ValueError(f"the file does not load: {reason(error)}{hint}") from None
    own = [k for k, v in names.items() if inspect.isfunction(v) and v.__module__ == "submission"]
    only = f", only {', '.join(own[:8])}" if own else ""
    raise ValueError(f"the file defines no function {absent[0]}{only}")


def _taken(names: dict[str, Any], wanted: str | dict[str, str]) -> Any:
    if not isinstance(wanted, str):
        return {argument: names[name] for argument, name in wanted.items()}
    value = names[wanted]
    is_estimator = isinstance(value, type) and hasattr(value, "fit")
    return value() if is_estimator else value


def _isolate(file: Path) -> None:
    """No input, no output, no windows, and one core."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1, 2):
        os.dup2(nowhere, descriptor)
    sys.stdout = sys.stderr = open(nowhere, "w", encoding="utf-8", errors="ignore")  # noqa: SIM115
    sys.argv = [str(file)]
    sys.path.append(str(file.parent))  # last, or a classmate's random.py would hide Python's
    sys.dont_write_bytecode = True
    os.environ.update(MPLBACKEND="Agg", OMP_NUM_THREADS="1", PYTHONSAFEPATH="1")
    threadpool_limits(1)
