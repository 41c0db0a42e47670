"""What a program is declared to do, and the report on it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from regem_cvx.checks.base import as_names
from regem_cvx.checks.em.programs.spread_habits import RIDGES
from regem_cvx.checks.em.programs.theory import Theory
from regem_cvx.checks.report import CheckReport
from regem_cvx.display import non_defaults
from regem_cvx.inputs import as_count, as_number

COVARIANCES = {
    "gaussian-mixture": (
        "full",
        "tied",
        "diagonal",
        "spherical",
        "tied-diagonal",
        "tied-spherical",
    ),
    "regression-mixture": ("full", "tied"),
    "incomplete-normal": ("full",),
}
ALLOWANCES = ("hard", "unbiased", "prior", "floor", "relative-ridge", "penalty")


@dataclass(frozen=True)
class Declaration:
    """How a program differs from the plain model. The fields are arguments of `check_em`."""

    covariance: str = "full"
    ridge: float = 0.0
    dimensions: tuple[int, ...] = ()
    components: tuple[int, ...] = ()
    allow: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: str, **given: Any) -> "Declaration":
        """From what a user passed, where None is the default."""
        given = {name: value for name, value in given.items() if value is not None}
        if given.get("covariance") == "diag":  # as scikit-learn has it
            given["covariance"] = "diagonal"
        if (kind := given.get("covariance", "full")) not in COVARIANCES[model]:
            kinds = ", ".join(COVARIANCES[model])
            raise ValueError(f"for {model}, covariance must be one of {kinds}, not {kind!r}")
        if "components" in given and model == "incomplete-normal":
            raise ValueError("incomplete-normal has no components; leave out that argument")
        least = {"dimensions": 1 + (model == "incomplete-normal"), "components": 2}
        for name in least.keys() & given.keys():
            values = given[name] if isinstance(given[name], Iterable) else [given[name]]
            given[name] = tuple(
                dict.fromkeys(as_count(name, v, minimum=least[name]) for v in values)
            )
        if (
            max(given.get("dimensions", ()), default=0) > 100
            or max(given.get("components", ()), default=0) > 20
        ):
            raise ValueError("the check makes data of up to 100 dimensions and 20 components")
        allow = tuple(as_names("allow", given["allow"], ALLOWANCES)) if given.get("allow") else ()
        given.update(ridge=as_number("ridge", given.get("ridge", 0)), allow=allow)
        return cls(**given)

    @property
    def theory(self) -> Theory:
        shape = self.covariance.removeprefix("tied").removeprefix("-") or "full"
        ridge = {RIDGES[0]: self.ridge} if self.ridge else {}
        return Theory(self.covariance.startswith("tied"), shape, ridge)

    @property
    def arguments(self) -> dict[str, Any]:
        """As they would be typed."""
        changes: dict[str, Any] = non_defaults(self)
        return {k: v[0] if isinstance(v, tuple) and len(v) == 1 else v for k, v in changes.items()}


class ProgramReport(CheckReport):
    """A `CheckReport` whose results have, as their `excess`, the departure from a true step."""


def python(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())
