"""What a program is declared to do, and the problems for it."""

import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice
from typing import Any

import numpy as np

from regem_cvx.checks.base import Names, as_names, select
from regem_cvx.checks.em.families import MODELS
from regem_cvx.checks.em.family import Family, Size
from regem_cvx.checks.traits import Traits, covering
from regem_cvx.display import non_defaults
from regem_cvx.inputs import as_count, as_number

MOST = {"dimensions": 100, "components": 20}
ALLOWANCES = tuple(
    sorted({slip.allowance for family in MODELS.values() for slip in family.slips} - {"", "guard"})
)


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
        family = MODELS[model]
        given = {name: value for name, value in given.items() if value is not None}
        if given.get("covariance") == "diag":  # as scikit-learn has it
            given["covariance"] = "diagonal"
        if not family.spread_axes and (given.get("covariance") or given.get("ridge")):
            raise ValueError(f"{model} has no variances; leave out covariance and ridge")
        if (kind := given.get("covariance", "full")) not in family.covariances:
            kinds = ", ".join(family.covariances)
            raise ValueError(f"for {model}, covariance must be one of {kinds}, not {kind!r}")
        if "components" in given and not family.quantities[0]:
            raise ValueError(f"{model} has no components; leave out that argument")
        for name, least in (("dimensions", family.least_dimension), ("components", 2)):
            given[name] = _sizes(name, given.get(name, ()), least)
        allow = tuple(as_names("allow", given["allow"], ALLOWANCES)) if given.get("allow") else ()
        given.update(ridge=as_number("ridge", given.get("ridge", 0)), allow=allow)
        return cls(**given)

    def choosing(self, choices: Mapping[str, Any]) -> "Declaration":
        allow = tuple(dict.fromkeys([*self.allow, *choices.get("allow", ())]))
        return replace(self, **{**choices, "allow": allow})

    @property
    def arguments(self) -> dict[str, Any]:
        """As they would be typed."""
        changes: dict[str, Any] = non_defaults(self)
        return {k: v[0] if isinstance(v, tuple) and len(v) == 1 else v for k, v in changes.items()}


def _sizes(name: str, values: Any, least: int) -> tuple[int, ...]:
    values = values if isinstance(values, Iterable) else [values]
    sizes = tuple(dict.fromkeys(as_count(name, value, minimum=least) for value in values))
    if max(sizes, default=0) > MOST[name]:
        raise ValueError(f"the check makes data of up to {MOST[name]} {name}")
    return sizes


@dataclass(frozen=True, eq=False)
class Battery:
    """The problems of a model, or those on a user's `data`.

    Attributes
    ----------
    takes : the optional arguments that the program has, such as "sample_weight".
    names : those that select the problems that are `chosen`.
    """

    model: str
    seed: int = 0
    declared: Declaration = Declaration()
    takes: Collection[str] = ()
    data: Any = None
    names: Names | None = None

    def __post_init__(self) -> None:
        as_count("seed", self.seed, minimum=0)
        if isinstance(self.names, Iterator):
            object.__setattr__(self, "names", list(self.names))

    @property
    def family(self) -> type[Family]:
        return MODELS[self.model]

    @cached_property
    def chosen(self) -> list[Family]:
        return select(self.everything, self.names)

    @cached_property
    def plain(self) -> list[Family]:
        """The problems that show how to read the program's answers."""
        return [p for p in self.chosen if p.plain] or [p for p in self.everything if p.plain]

    def declaring(self, choices: Mapping[str, Any]) -> "Battery":
        """Other sizes give the problems other names, and then the plain ones are chosen."""
        other = replace(self, declared=self.declared.choosing(choices))
        try:
            return other if other.chosen else self
        except ValueError:
            return replace(other, names="ordinary")

    def with_traits(self, name: str, traits: Traits) -> Family:
        problem = self._special(name)
        for trait in traits:
            problem = trait.give(problem, self._generator(name + trait.words))
        return replace(problem, traits=traits)

    @cached_property
    def everything(self) -> list[Family]:
        if self.data is not None:
            return self._own()
        problems = []
        for j, (d, K, n) in enumerate(self._sizes):
            name = f"k{K}-d{d}" if self.family.quantities[0] else f"d{d}"
            if repeats := [size[:2] for size in self._sizes[:j]].count((d, K)):
                name += f"-{repeats + 1}"
            problems.append(self._drawn(name, (d, K, max(n, 20 * K * d)), late=j < 3))
        problems += self._mixed()
        problems += self.family.special(self._special, self.declared.dimensions)
        return sorted(problems, key=lambda problem: (problem.extreme, not problem.plain))

    @cached_property
    def _sizes(self) -> list[Size]:
        ds, Ks, ns = zip(*self.family.sizes(self.takes), strict=True)
        dimensions = self.declared.dimensions
        components = self.declared.components
        sizes = zip(cycle(dimensions or ds), cycle(components or Ks), cycle(ns))
        return list(islice(sizes, max(len(ns), len(dimensions), len(components))))

    def _mixed(self) -> list[Family]:
        """One with all the traits that a program is promised, and a few that have every pair."""
        names = {trait: name for name, trait in self.family.possible_traits.items()}
        traits = [t for t in names if names[t] != "weighted" or "sample_weight" in self.takes]
        sets = dict.fromkeys([tuple(t for t in traits if t.promised), *covering(traits)])
        return [self.with_traits("-".join(names[t] for t in each), each) for each in sets]

    def _special(self, name: str, d: int = 0, n: int = 200, each: int = 0, **fields: Any) -> Family:
        """A problem with the fewest components, and at least so many rows in all and for each."""
        d = d or self._sizes[0][0]
        K = min(K for _, K, _ in self._sizes)
        return self._drawn(name, (d, K, each * K or max(n, 20 * K * d)), **fields)

    def _drawn(self, name: str, size: Size, **fields: Any) -> Family:
        fields |= self.family.drawn(self._generator(name), size, self.takes)
        return self.family(name, K=size[1], covariance=self.declared.covariance, **fields)

    def _generator(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def _own(self) -> list[Family]:
        sizes = {f"-k{K}": K for K in self.declared.components or (2, 3)}
        common: Any = {"late": True, "covariance": self.declared.covariance}
        problems = [
            self.family(f"data{size}{ending}", K=K, **common, **fields)
            for size, K in (sizes if self.family.quantities[0] else {"": 1}).items()
            for ending, fields in self.family.own(self.data, self.takes).items()
        ]
        X = problems[0].X
        problems[0].model()  # so that what it refuses is refused here
        if (constant := np.nanmax(X, axis=0) == np.nanmin(X, axis=0)).any():
            raise ValueError(f"column {constant.argmax()} of X is constant; remove it")
        side = X.shape[1] if self.family.spread_axes else 0
        if len(X) < (needed := max(problem.K for problem in problems) * (side + 2)):
            raise ValueError(f"X has {len(X)} rows, and this model needs at least {needed}")
        return problems
