"""The slips and the traits that every mixture can have, whatever its components are."""

from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.checks.em.slips import (
    LOCATIONS,
    POSTERIOR,
    WEIGHTS,
    about,
    choice,
    fixed,
    guard,
    slip,
    times,
    unchanged,
)
from regem_cvx.checks.em.step import Departure, Working
from regem_cvx.checks.traits import Trait
from regem_cvx.inputs import Array

BAYES = "The posterior should be weight times density, scaled so that each row sums to 1."
IN_LOGS = "If densities get that small, work with their logs, and normalise those by logsumexp."
GUARD = "It adds {{amount:g}} to {}. " + IN_LOGS
UNLESS_FIXED = "Unless the model fixes them, each should be the mean of its posterior."
BY_N = "It divides each {} by n. It should divide by the sum of that component's posterior."
UNWEIGHTED = "For the {} it weights the rows {}. It should weight them by the posterior."
ROW_WEIGHTS = {
    "equally": lambda r, w, a: np.ones_like(r),
    "by the posterior squared": lambda r, w, a: r**2,
    "by 0 or 1": lambda r, w, a: hardened(r),
}


def hardened(r: Array) -> Array:
    return np.eye(r.shape[1])[r.argmax(axis=1)]


def _shares(joint: Array, guard: float = 0.0) -> Array:
    return joint / (joint.sum(axis=1, keepdims=True) + guard)


def _constant(r: Array, w: Working, _: float) -> Array:
    """Any weights can come of it, so only components that coincide are evidence."""
    if w.after is None or not w.after.coincide():
        return r
    return _shares(np.tile(w.after.weights, (len(r), 1)))


def _small_density(miss: Departure) -> float:
    """A guard of about this size would move the least likely row as far as the step is off."""
    least = np.exp(miss.step.worked({}).log_joint).sum(axis=1).min()
    return least * miss.step.size(miss.accepted)


OF_MIXTURES = [
    slip(
        POSTERIOR, "no-weights", f"It leaves out the weights. {BAYES}", common=True, prior=times(0)
    ),
    slip(
        POSTERIOR,
        "weights",
        "It adds the weights to the log densities. It should add their logs.",
        prior=lambda logs, w, a: np.exp(logs),
    ),
    slip(
        POSTERIOR,
        "not-normalised",
        f"It never normalises. {BAYES}",
        r=lambda r, w, a: np.exp(w.log_joint),
    ),
    slip(
        POSTERIOR,
        "not-normalised",
        f"It sums over the wrong axis. {BAYES}",
        r=lambda r, w, a: _shares(np.exp(w.log_joint.T)).T,
    ),
    slip(
        POSTERIOR,
        "constant-posterior",
        "The posterior is the same for every row, so the components coincide. Look for a density "
        "that does not depend on the row or on the component, or a start at which all are equal.",
        r=_constant,
    ),
    choice(
        POSTERIOR,
        "hard",
        "It gives each row wholly to its likeliest component. That is hard EM, which does not "
        "maximise the likelihood.",
        common=True,
        r=lambda r, w, a: hardened(r),
    ),
    guard(
        POSTERIOR,
        GUARD.format("each row's sum of densities"),
        guess=_small_density,
        r=lambda r, w, a: _shares(np.exp(w.log_joint), a),
    ),
    guard(
        POSTERIOR,
        GUARD.format("each weighted density"),
        guess=_small_density,
        r=lambda r, w, a: _shares(np.exp(w.log_joint) + a),
    ),
    guard(
        POSTERIOR,
        "It lets no weighted density fall below {amount:g}. " + IN_LOGS,
        guess=_small_density,
        r=lambda r, w, a: _shares(np.maximum(np.exp(w.log_joint), a)),
    ),
    guard(
        POSTERIOR,
        "It adds {amount:g} to each weight before it takes the log.",
        guess=about(1e-4),
        prior=lambda logs, w, a: np.log(np.exp(logs) + a),
    ),
    guard(
        POSTERIOR,
        "It adds {amount:g} to every probability of the posterior.",
        guess=about(1e-6),
        r=lambda r, w, a: r + a,
    ),
    fixed(
        WEIGHTS,
        "fixed-weights",
        f"It never updates the weights. {UNLESS_FIXED}",
        weights=unchanged(WEIGHTS),
    ),
    fixed(
        WEIGHTS,
        "fixed-weights",
        f"Its weights are always equal. {UNLESS_FIXED}",
        weights=lambda weights, w, a: np.full_like(weights, 1 / len(weights)),
    ),
    slip(WEIGHTS, "divisor", "It never divides the counts by n.", weights=lambda _, w, a: w.N),
    slip(
        WEIGHTS,
        "unweighted",
        "It counts each row's likeliest component. It should sum the posterior.",
        weights=lambda _, w, a: hardened(w.r).mean(axis=0),
    ),
    slip(
        WEIGHTS,
        "sample-weight",
        "The mixing weights ignore sample_weight. Each is the weighted mean of its posterior.",
        weights=lambda _, w, a: w.r.mean(axis=0),
    ),
    slip(
        WEIGHTS,
        "sample-weight",
        "It divides the counts by the number of rows, and not by the sum of sample_weight.",
        weights=lambda _, w, a: w.N / w.problem.n,
    ),
    choice(
        WEIGHTS,
        "prior",
        "It adds {amount:g} to every count, as a Dirichlet prior would.",
        guess=about(1.0),
        weights=lambda _, w, a: (w.N + a) / (w.N + a).sum(),
    ),
]
OF_LOCATIONS = [
    slip(
        LOCATIONS,
        "sample-weight",
        "Its M-step ignores sample_weight.",
        u=lambda u, w, a: np.ones_like(u),
    ),
    slip(
        LOCATIONS,
        "not-updated",
        "It never updates the {locations}.",
        locations=unchanged(LOCATIONS),
    ),
]
OF_WEIGHTED_ROWS = [
    slip(LOCATIONS, "unweighted", UNWEIGHTED.format("{locations}", how), fitting=f)
    for how, f in ROW_WEIGHTS.items()
]
OVER_N = slip(
    LOCATIONS,
    "divisor",
    BY_N.format("weighted sum"),
    locations=lambda m, w, a: m * (w.N / w.n)[:, None],
)


def _repeated(problem: Any, rng: np.random.Generator) -> Any:
    """The last third of the rows are copies of earlier ones."""
    rows = np.arange(problem.n)
    kept = 2 * problem.n // 3
    rows[kept:] = rng.integers(kept // 2, kept, problem.n - kept)
    return replace(problem, **{name: getattr(problem, name)[rows] for name in problem.data})


def _weighted(problem: Any, rng: np.random.Generator) -> Any:
    return replace(problem, sample_weight=rng.integers(1, 6, problem.n) * 1.0)


def changed(problem: Any, change: Any) -> Any:
    """`problem` with that function applied to each array of its data."""
    return replace(problem, **{name: change(getattr(problem, name)) for name in problem.data})


REPEATS = Trait("repeated rows", _repeated)
SAMPLE_WEIGHTS = Trait("sample weights", _weighted)
