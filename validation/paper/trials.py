"""One run of EM on one draw of data, and the few numbers that are kept from it."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import regem_cvx as rg
from regem_cvx.inputs import Array
from regem_cvx.solvers import SolverLike

Record = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """Everything that a run depends on. The defaults are the paper's settings.

    Attributes
    ----------
    name, seed, n, p, snr, missing : the arguments of `simulate`.
    last : if set, the schedule is changed so that λᵀ is this multiple of the paper's λᵀ ...
    fall : ... and λ⁰ is this multiple of the new λᵀ. So 1 keeps λ constant.
    resample : run Algorithm 2, with Δ taken at the block size as in the corollaries.
    from_truth : start at β*.
    oracle : cross-check the run against the oracle, and record the oracle's iterates.
    """

    name: str
    seed: int | tuple[int, ...]
    n: int
    p: int
    snr: float | None = None
    missing: float | None = None
    n_iter: int = 7
    last: float | None = None
    fall: float = 1.0
    resample: bool = False
    from_truth: bool = False
    oracle: bool = False

    def simulate(self) -> rg.Simulation:
        """The data, with this trial's start and schedule."""
        sim = rg.simulate(
            self.name, self.seed, n=self.n, p=self.p, snr=self.snr, missing=self.missing
        )
        start = sim.beta_true if self.from_truth else sim.beta0
        return replace(sim, beta0=start, schedule=self._schedule(sim.schedule))

    def _schedule(self, paper: rg.Schedule) -> rg.Schedule:
        if self.resample:
            paper = replace(paper, delta=paper.delta * math.sqrt(self.n_iter))
        if self.last is None:
            return paper
        left = paper.kappa**self.n_iter  # λᵀ = left·λ⁰ + gathered·Δ
        gathered = (1 - left) / (1 - paper.kappa)
        end = self.last * (left * paper.lam0 + gathered * paper.delta)
        return replace(paper, lam0=self.fall * end, delta=end * (1 - left * self.fall) / gathered)


def run(trial: Trial) -> Record:
    """Run the trial. If a solver gives up, the record holds only its message, as "failure"."""
    sim = trial.simulate()
    arguments = (sim.model, sim.beta0, sim.schedule, trial.n_iter)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rg.FixedPointWarning)  # it shows as an error of 1
        if trial.oracle:
            return _checked(sim, rg.cross_check(*arguments, trial.resample))
        try:
            return _summary(sim, rg.regularized_em(*arguments, _solver(trial), trial.resample))
        except rg.ConvergenceError as error:
            return {"failure": str(error)}


def _solver(trial: Trial) -> SolverLike:
    """Plain EM has no unique M-step for mixed regression, so it is given the one of least norm."""
    return _least_norm if trial.last == 0 and trial.name.startswith("mlr") else "prox"


def _least_norm(A: Array, b: Array, lam: float) -> Array:
    return np.asarray(np.linalg.lstsq(A.reshape(len(A), -1), b)[0]).reshape(A.shape[1:])


def _summary(sim: rg.Simulation, fit: rg.Fit) -> Record:
    record = {
        "estimation": [float(np.linalg.norm(beta - sim.beta_true)) for beta in fit.betas],
        "optimisation": [float(np.linalg.norm(beta - fit.beta)) for beta in fit.betas],
        "lams": fit.lams.tolist(),
        "structure": fit.solutions[-1].structure,
    }
    if sim.model.symmetric:  # the share of samples put in another component than β* puts them
        right, *found = (sim.model.posterior(b) > 0.5 for b in (sim.beta_true, *fit.betas))
        record["mislabelled"] = [float(np.mean(labels != right)) for labels in found]
    return record


def _checked(sim: rg.Simulation, report: rg.CrossCheckReport) -> Record:
    if report.oracle_fit is None:
        return {"failure": report.error}
    return _summary(sim, report.oracle_fit) | {
        "agreed": report.passed,
        "distance": max(step.run_distance for step in report.steps),
        "gap": max(max(step.oracle_gap, step.prox_gap) for step in report.steps),
    }
