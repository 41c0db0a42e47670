"""The options that check EM in steps, and loading what they name."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from regem_cvx.checks.calls import name_of
from regem_cvx.cli.options import option
from regem_cvx.cli.target import Target, load


@dataclass(frozen=True)
class Steps:
    heading: ClassVar = "In steps"

    e_step: Annotated[str | None, option("The file's E-step.", metavar="NAME")] = None
    m_step: Annotated[str | None, option("The file's M-step.", metavar="NAME")] = None
    step: Annotated[str | None, option("Its function that does both.", metavar="NAME")] = None
    start: Annotated[
        str | None, option("For a ConvexModel: a dict of parameters, as file.py:name.")
    ] = None
    lam: Annotated[float | None, option("For a ConvexModel: the weight of its penalty.")] = None

    @property
    def names(self) -> dict[str, str]:
        """That of each function, by its argument of `check_steps`."""
        names = {"e_step": self.e_step, "m_step": self.m_step, "step": self.step}
        return {argument: name for argument, name in names.items() if name}

    def load(self, source: str) -> Target:
        """The functions in that file or module, as a dict."""
        if ".py:" in source or (":" in source and not source.endswith(".py")):
            raise ValueError(f"with steps, give the file or the module alone, not {source!r}")
        loaded = {argument: load(f"{source}:{name}") for argument, name in self.names.items()}
        functions = {argument: target.value for argument, target in loaded.items()}
        return Target(functions, "\n".join(target.lines for target in loaded.values()))


def with_stated_model(options: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """`options` with the model and the start loaded, if files have them; and lines that do so."""
    options = dict(options)
    lines = []
    for key in ("model", "start"):
        if options[key] and (key == "start" or ":" in options[key]):
            options[key], loading = load(options[key])
            lines += [loading, f"{key} = {name_of(options[key])}"]
    return options, lines
