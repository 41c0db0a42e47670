"""Which trials to run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from regem_cvx.simulation import EXPERIMENTS
from validation.paper.trials import Trial

LOW_RANK = "mlr-lowrank"
SPARSITY, RANK, N_ITER = 5, 3, 7  # the paper's s, θ and T
FALL = 6.0  # λ⁰/λᵀ in a falling schedule
FALLING: dict[str, Any] = {"last": 4.0, "fall": FALL}  # for low rank; chosen on seeds from 1000

Group = list[Trial]


@dataclass(frozen=True)
class Sizes:
    """The paper's (n, p), and the dimensions and normalised sample sizes of a rate panel."""

    n: int
    p: int
    dimensions: tuple[int, ...]
    normalised: tuple[float, ...]


@dataclass(frozen=True)
class Plan:
    """A whole sweep. Each method names the trials behind one figure or table."""

    sparse: Sizes
    low_rank: Sizes
    curves: int  # trials in a convergence panel
    repeats: int  # trials behind any other point or table cell
    multiples: tuple[float, ...]  # of the paper's λᵀ
    long_run: int  # iterations after which EM counts as settled
    checks: int  # oracle runs for each convergence panel and each rate panel

    def sizes(self, name: str) -> Sizes:
        return self.low_rank if name == LOW_RANK else self.sparse

    def group(self, name: str, **changes: Any) -> Group:
        """Trials at the paper's settings but for `changes`. All groups share their seeds."""
        size = self.sizes(name)
        paper = (Trial(name, seed, size.n, size.p) for seed in range(self.repeats))
        return [replace(trial, **changes) for trial in paper]

    def convergence(self, name: str, **changes: Any) -> Group:
        return self.group(name, **changes)[: self.curves]

    def rate(self, name: str, **changes: Any) -> dict[int, list[Group]]:
        """For each dimension, a group for each normalised sample size. No two share data."""

        def point(p: int, normalised: float) -> Group:
            n = round(normalised * complexity(name, p))
            return [Trial(name, (k, n, p), n, p, **changes) for k in range(self.repeats)]

        size = self.sizes(name)
        return {p: [point(p, x) for x in size.normalised] for p in size.dimensions}

    def scan(self, name: str, fall: float) -> list[Group]:
        """A group for each λᵀ, with λ⁰ = fall·λᵀ."""
        return [self.group(name, last=last, fall=fall) for last in self.multiples]

    def algorithms(self, name: str) -> dict[str, Group]:
        more = N_ITER * self.sizes(name).n
        return {
            "Algorithm 1, n rows": self.group(name),
            "Algorithm 2, n rows": self.group(name, resample=True),
            "Algorithm 1, 7n rows": self.group(name, n=more),
            "Algorithm 2, 7n rows": self.group(name, n=more, resample=True),
        }

    def variants(self, name: str) -> dict[str, dict[str, Any]]:
        """Changes that show why a model's final error is large, and what brings it down."""
        n = self.sizes(name).n
        probes: dict[str, dict[str, Any]] = {
            "the paper's settings": {},
            f"{self.long_run} iterations": {"n_iter": self.long_run},
            "started at β*": {"from_truth": True},
        }
        if name == LOW_RANK:
            return probes | {
                "falling λ": FALLING,
                "4n rows": {"n": 4 * n},
                "falling λ and 4n rows": FALLING | {"n": 4 * n},
            }
        return probes | {
            "nothing missing": {"missing": 0.0},
            "SNR 2": {"snr": 2.0},
            "16n rows": {"n": 16 * n},
        }

    def spot_checks(self, name: str) -> dict[str, Group]:
        """The trials of each panel that the oracle repeats: the first, whatever their outcome."""
        cheapest = [points[0][0] for points in self.rate(name).values()]
        return {
            "convergence": self.convergence(name)[: self.checks],
            "rate": cheapest[: self.checks],
            "schedules": self.group(name, last=1.0, fall=FALL)[:1],
        }

    def trials(self) -> list[Trial]:
        """Every trial, once."""
        groups = (group for name in EXPERIMENTS for group in self._groups(name))
        return list(dict.fromkeys(trial for group in groups for trial in group))

    def _groups(self, name: str) -> Iterator[Group]:
        yield self.convergence(name, n_iter=self.long_run)
        yield self.group(name, last=0.0)
        yield from self.algorithms(name).values()
        yield from self.scan(name, 1.0) + self.scan(name, FALL)
        for changes in [{}, COLLAPSING[name][1]] if name in COLLAPSING else [{}]:
            for points in self.rate(name, **changes).values():
                yield from points
        if name in BETTER:
            yield from (self.group(name, **changes) for changes in self.variants(name).values())
        for group in self.spot_checks(name).values():
            yield [replace(trial, oracle=True) for trial in group]


def complexity(name: str, p: int) -> float:
    """What the paper divides n by: θp or s·log p."""
    return RANK * p if name == LOW_RANK else SPARSITY * math.log(p)


# The models whose final error is not small, and the variant drawn beside the paper's settings.
BETTER = {LOW_RANK: "falling λ", "mcr": "SNR 2"}
# Their rate curves do not collapse either, so they are drawn again with a larger λ.
COLLAPSING = {LOW_RANK: ("falling λ", FALLING), "mcr": ("constant 2λᵀ", {"last": 2.0})}

FULL = Plan(
    sparse=Sizes(500, 800, (200, 800, 3200), (10, 15, 22, 33, 50, 75)),
    low_rank=Sizes(600, 30, (20, 30, 40), (5, 7, 10, 14, 20, 28)),
    curves=10,
    repeats=20,
    multiples=(0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0),
    long_run=40,
    checks=2,
)
QUICK = Plan(
    sparse=Sizes(100, 120, (30, 60, 120), (10, 22, 50)),
    low_rank=Sizes(130, 12, (6, 8, 10), (7, 14, 28)),
    curves=2,
    repeats=2,
    multiples=(0.5, 1.0, 4.0),
    long_run=20,
    checks=1,
)
