"""The objective that `--objective` names."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from regem_cvx import objectives
from regem_cvx.checks.calls import name_of, parameters
from regem_cvx.cli.target import load

READY_MADE = [name for name in objectives.__all__ if name != "with_intercept"]


@dataclass(frozen=True)
class StatedObjective:
    target: str
    intercept: bool

    def load(self) -> tuple[Any, str]:
        """The function, and lines that load it under the name `objective`."""
        target = self.target
        if ":" not in target:
            target = target.replace("-", "_")
            if target not in READY_MADE:
                raise ValueError(
                    f"--objective must be file.py:function or one of {', '.join(READY_MADE)}; "
                    f"not {self.target!r}"
                )
            target = f"{objectives.__name__}:{target}"
        function, lines = load(target)
        name = name_of(function)
        if not callable(function):
            raise ValueError(f"--objective must name a function, and {target} is not one")
        if self.intercept and "intercept" not in parameters(function):
            function = objectives.with_intercept(function)
            lines += "\nfrom regem_cvx.objectives import with_intercept"
            name = f"with_intercept({name})"
        # As a partial it has no name of its own, which the solver might have too.
        return partial(function), f"{lines}\nobjective = {name}"
