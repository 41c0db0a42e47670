"""What a program is declared to do, and the report on it."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from regem_cvx.checks.em.programs.sample import LIMITS
from regem_cvx.checks.em.programs.spread_habits import RIDGES
from regem_cvx.checks.em.programs.theory import Theory
from regem_cvx.checks.problem import as_names
from regem_cvx.checks.report import WIDTH, CheckReport, Finding
from regem_cvx.display import Table, non_defaults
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


@dataclass(frozen=True, eq=False, repr=False)
class ProgramReport(CheckReport):
    """A `CheckReport` whose results have, as their `excess`, the departure from a true step.

    Attributes
    ----------
    notes : what was found that is no failure, as `Finding`s.
    declaration : the arguments of `check_em` that describe the program, declared or found.
    """

    notes: list[Finding] = field(default_factory=list)
    declaration: dict[str, Any] = field(default_factory=dict)

    def _conclusion(self) -> str:
        weaker = any(note.code in ("weaker-test", "same-fixed-points") for note in self.notes)
        text = super()._conclusion()
        return text.replace("PASSED", "PASSED the weaker test") if weaker and self.passed else text

    def _lead(self) -> list[str]:
        plain = self if self.recheck is None else self.recheck
        summary = f"{plain._conclusion()} {plain._tally()}."
        lines = []
        if self.recheck is not None:
            outcome = "correct for" if self.recheck.passed else "it seems to fit"
            lines = [f"NOT PASSED as it stands: {outcome} this model, which is not declared."]
            lines += [f"    in Python:   {python(self.declaration) or 'declare nothing'}"]
            lines += [f"    in a shell:  {_shell(self.declaration) or 'declare nothing'}"]
            summary = f"Checked for that: {summary}"
        lines += textwrap.wrap(summary, WIDTH, break_on_hyphens=False)
        lines += [line for finding in self.diagnoses for line in finding._paragraph()]
        lines += [line for note in self.notes for line in note._paragraph("Note: ")]
        return [*lines, ""]

    def _table(self, whole: bool = False) -> Table:
        if self.recheck is not None:
            return self.recheck._table(whole)
        table = super()._table(whole)
        rows = [(*row[:3], *row[4:]) for row in table.rows]
        limits = "The limit is {:g}, or {:g} from a fixed point.".format(*LIMITS[self.tier])
        departure = [
            "Departure is the distance from a true EM step: weights as ratios, means in standard",
            f"deviations, and covariances after whitening. {limits}",
        ]
        notes = list(table.notes)
        at = next((j for j, note in enumerate(notes) if note.startswith("Excess and")), None)
        if at is not None:
            notes[at : at + 2] = departure
        return Table(table.title, ("problem", "status", "departure", "detail"), rows, notes)


def python(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def _shell(arguments: dict[str, Any]) -> str:
    each = ((k, x) for k, v in arguments.items() for x in (v if isinstance(v, tuple) else [v]))
    return " ".join(f"--{name} {value}" for name, value in each)
