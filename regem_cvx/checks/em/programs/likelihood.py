"""Check the log-likelihood that a program reports."""

from collections.abc import Iterator, Sequence

import numpy as np

from regem_cvx.checks.em.programs.mixtures import MixtureSample
from regem_cvx.checks.em.programs.sample import Pair
from regem_cvx.checks.em.programs.theory import Estimate, Scene, Theory
from regem_cvx.checks.report import Finding

CLOSE, NEAR = 1e-4, 1e-2  # for each row. A guard such as log(p + 1e-8) stays within the first.
RIGHT = "It should be the sum, or the mean, over the rows of the log of each row's density."
UNLESS = "If that number is not meant as the log-likelihood, do not return it."


def misreported(pairs: Sequence[Pair], theory: Theory) -> Finding | None:
    """It may be a sum or a mean, of either sign, at this iterate or the one before."""
    pairs = [pair for pair in pairs if pair.reported is not None and not pair.sample.lam]
    pairs = [pair for pair in pairs if np.isfinite(pair.sample.noise(pair.after))]
    misses = [_miss(pair, theory) for pair in pairs]
    off = [pair for pair, miss in zip(pairs, misses, strict=True) if not miss <= CLOSE]
    if not off:
        return None
    names = tuple(dict.fromkeys(pair.sample.name for pair in off))
    true = off[0].sample.log_likelihood(off[0].after)
    message = f"It reports {off[0].reported:.6g} where the log-likelihood is {true:.6g}."
    if not (slip := _slip(off)) and np.max(misses) <= NEAR:
        return Finding("imprecise", message, names, "log-likelihood", "log-likelihood")
    message = f"{message} {slip} {RIGHT}" if slip else f"{message} {RIGHT} {UNLESS}"
    return Finding("log-likelihood", message, names, "log-likelihood", "log-likelihood")


def _forms(pair: Pair) -> list[float]:
    """What the reported number would be for each row, under each convention."""
    return [(pair.reported or 0.0) * sign / n for sign in (1, -1) for n in (pair.sample.n, 1)]


def _miss(pair: Pair, theory: Theory) -> float:
    low, high = sorted(
        pair.sample.log_likelihood(x) / pair.sample.n for x in (pair.before, pair.after)
    )
    if pair.t is None:  # the iterate before is unseen
        low -= 30 * abs(pair.gain(theory))
    return min(max(low - value, value - high, 0.0) for value in _forms(pair))


def _slip(pairs: Sequence[Pair]) -> str:
    """What was reported instead, if every pair confirms it."""
    found = [
        {
            what
            for estimate in (pair.before, pair.after)
            for what, value in _instead(pair, estimate)
            if min(abs(np.subtract(_forms(pair), value))) < CLOSE
        }
        for pair in pairs
    ]
    return min(set.intersection(*found), default="")


def _instead(pair: Pair, estimate: Estimate) -> Iterator[tuple[str, float]]:
    """Other numbers that get reported, for each row."""
    sample = pair.sample
    true = sample.log_likelihood(estimate) / sample.n
    d = np.isfinite(sample.X).sum() / sample.n if sample.y is None else 1
    for share, what in ((0, "lacks its constant"), (2 * d, "lacks the root on its constant")):
        yield f"Its normaliser {what}, (2 pi)^(d/2).", true + (d - share) * np.log(2 * np.pi) / 2
    yield "Its normaliser has sqrt(2 pi) for (2 pi)^(d/2).", true + (d - 1) * np.log(2 * np.pi) / 2
    yield "Its normaliser has 2 pi for (2 pi)^(d/2).", true + (d - 2) * np.log(2 * np.pi) / 2
    yield "Its normaliser has pi for 2 pi.", true + d * np.log(2) / 2
    for base in (2, 10):
        yield f"It takes logarithms to base {base}.", true / np.log(base)
    if not isinstance(sample, MixtureSample):
        return
    s = Scene(sample=sample, theory=Theory())
    r, total = sample.posterior(s, estimate), np.logaddexp.reduce
    for what, value in (
        ("It leaves out the weights.", total(s.log_joint - s.prior, axis=1)),
        ("It adds up logs over the components, not densities.", s.log_joint.sum(axis=1)),
        (
            "It averages the log densities by the weights.",
            (s.log_joint - s.prior) @ estimate.weights,
        ),
        ("It takes only each row's likeliest component.", s.log_joint.max(axis=1)),
        ("That is Q, the expected log-likelihood with labels.", (r * s.log_joint).sum(axis=1)),
        (
            "That is Q, the expected log-likelihood with labels.",
            (pair.scene(Theory()).r * s.log_joint).sum(axis=1),
        ),
        (
            "It averages the log densities by the posterior.",
            (r * (s.log_joint - s.prior)).sum(axis=1),
        ),
        ("It sums the densities, and takes no log.", np.exp(s.log_joint).sum(axis=1)),
        (
            "It sums the densities, with no weights and no log.",
            np.exp(s.log_joint - s.prior).sum(axis=1),
        ),
        ("It sums the posterior after normalising it, which gives log 1.", np.zeros(1)),
        ("It takes the log of the sum over rows.", total(s.log_joint, axis=None) / sample.n),
    ):
        yield what, float(np.mean(value))
