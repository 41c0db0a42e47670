"""What programs for mixtures do in place of the textbook's step. Each value's name is in `step`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from regem_cvx.checks.em.programs.spread_habits import OF_SPREADS, UNBIASED, UNCENTRED, eye, power
from regem_cvx.checks.em.programs.theory import (
    LOCATIONS,
    SPREADS,
    WEIGHTS,
    Change,
    Estimate,
    Habit,
    Scene,
    from_zero,
    in_e_step,
    in_m_step,
)
from regem_cvx.inputs import Array


def _times(factor: float) -> Change:
    return lambda value, s, a: factor * value


def _hardened(r: Array) -> Array:
    return np.eye(r.shape[1])[r.argmax(axis=1)]


def _shares(joint: Array, guard: float = 0.0) -> Array:
    return joint / (joint.sum(axis=1, keepdims=True) + guard)


def _again(r: Array, s: Scene, _: float) -> Array:
    halfway = Estimate(r.mean(axis=0), s.after.locations, s.before.spreads)
    return s.sample.posterior(s, halfway)


def _constant(r: Array, s: Scene, _: float) -> Array:
    """Any weights can come of it, so only components that coincide are evidence."""
    return np.tile(s.after.valid().weights, (len(r), 1)) if s.after.coincide() else r


def _shrunk(means: Array, s: Scene, amount: float) -> Array:
    return means / (1 + amount / s.r.sum(axis=0))[:, None]


def _normal_prior(centre: Callable[[Scene], Any]) -> dict[str, Change]:
    """So many more rows at that centre, which count in the sums of squares too."""

    def scatters(S: Array, s: Scene, amount: float) -> Array:
        e = (s.after.locations - centre(s))[:, :, None]
        return S + amount * e @ e.mT

    return {
        "locations": lambda m, s, a: centre(s) + _shrunk(m - centre(s), s, a),
        "scatters": scatters,
    }


def _wishart_prior(S: Array, s: Scene, _: float) -> Array:
    """(NₖSₖ + Λ)/(Nₖ + ν), at the ν and Λ that suit the answer. Both depend on the data."""
    own, N = s.after.spreads, s.N[:, None, None]
    excess, apart = N * (S - own), own - own.mean(axis=0)
    nu = (apart * excess).sum() / (apart**2).sum()
    scale = (nu * own - excess).mean(axis=0)
    proper = 0 < nu < 10 * (S.shape[1] + 2) and np.linalg.eigvalsh(scale).min() > 0
    return (N * S + scale) / (N + nu) if proper else S


def _in_own_units(factors: Array, s: Scene, _: float) -> Array:
    shares, A = (s.r / s.r.sum(axis=0)).T, s.sample.design
    return factors * np.sqrt(abs(shares @ A**2 - (shares @ A) ** 2))


def _ridge_lines(first: float) -> Change:
    def lines(_: Array, s: Scene, amount: float) -> Array:
        A = s.sample.design
        ridge, weighted = amount * np.diag([first, *np.ones(A.shape[1] - 1)]), A.T * s.r.T[:, None]
        return np.linalg.solve(weighted @ A + ridge, weighted @ s.sample.y[:, None])[:, :, 0]

    return lines


def _fitted_about(centre: Callable[[Array, Scene], Any]) -> Change:
    def spread(e: Array, s: Scene, _: float) -> Array:
        fitted = s.sample.y - e[:, :, 0]
        return (fitted - centre(fitted, s))[:, :, None]

    return spread


def _with_penalty(factor: float) -> Change:
    def scatters(S: Array, s: Scene, _: float) -> Array:
        penalties = getattr(s, "lams", 0) * abs(s.after.locations[:, 1:]).sum(axis=1)
        return S + factor * s.sample.n * penalties[:, None, None]

    return scatters


BAYES = "The posterior is weight times density, over the sum of those for the row."
NORMALISER = "The density's normaliser {}. It should divide by sqrt(det(covariance)), or by sigma."
EXPONENT = "The density's exponent {}. It should be -(x - mean)' inv(covariance) (x - mean) / 2."
FITTED = "It takes the variance of the fitted values. It should be that of the residuals."
PENALTY = "It adds the penalty to the sum of squares, as a penalty that depends on sigma requires."


OF_THE_E_STEP = [
    in_e_step("no-weights", f"It leaves out the weights. {BAYES}", True, prior=_times(0)),
    in_e_step("weights", f"It multiplies by the weights twice. {BAYES}", prior=_times(2)),
    in_e_step("weights", f"It divides by the weights. {BAYES}", prior=_times(-1)),
    in_e_step("weights", "It adds the weights, not their logs.", prior=lambda v, s, a: np.exp(v)),
    in_e_step("normaliser", NORMALISER.format("is left out"), True, normaliser=_times(0)),
    in_e_step("normaliser", NORMALISER.format("lacks its square root"), True, normaliser=_times(2)),
    in_e_step(
        "normaliser", NORMALISER.format("has one square root too many"), normaliser=_times(0.5)
    ),
    in_e_step("normaliser", NORMALISER.format("is upside down"), normaliser=_times(-1)),
    in_e_step(
        "normaliser",
        NORMALISER.format("has sigma where d dimensions need sigma^d"),
        normaliser=lambda v, s, a: v / s.sample.sides[1],
    ),
    in_e_step(
        "normaliser",
        NORMALISER.format("has the determinant to the power d/2"),
        normaliser=lambda v, s, a: v * s.sample.sides[1],
    ),
    in_e_step("exponent", EXPONENT.format("lacks its factor 1/2"), True, exponent=_times(2)),
    in_e_step("exponent", EXPONENT.format("is halved twice"), exponent=_times(0.5)),
    in_e_step("exponent", EXPONENT.format("has the wrong sign"), exponent=_times(-1)),
    in_e_step(
        "sd-for-variance",
        "The density has the standard deviation where the variance belongs.",
        True,
        used=lambda S, s, a: power(S, 0.5),
    ),
    in_e_step(
        "sd-for-variance",
        EXPONENT.format("has the standard deviation where the variance belongs"),
        used=lambda S, s, a: power(S, 0.5),
        normaliser=_times(2),
    ),
    in_e_step(
        "variance-for-sd",
        "The density has the variance where the standard deviation belongs, as in "
        "norm.pdf(x, mean, variance).",
        True,
        used=lambda S, s, a: S @ S,
    ),
    in_e_step(
        "exponent",
        EXPONENT.format("has the covariance in place of its inverse"),
        used=lambda S, s, a: np.linalg.inv(S),
        normaliser=_times(-1),
    ),
    in_e_step("density", "The density ignores correlations.", used=lambda S, s, a: S * eye(S)),
    in_e_step(
        "density", "The density takes every variance as 1.", used=lambda S, s, a: 0 * S + eye(S)
    ),
    in_e_step(
        "not-normalised", f"It never divides. {BAYES}", r=lambda r, s, a: np.exp(s.log_joint)
    ),
    in_e_step(
        "not-normalised",
        f"It sums over the wrong axis. {BAYES}",
        r=lambda r, s, a: _shares(np.exp(s.log_joint.T)).T,
    ),
    in_e_step(
        "not-normalised",
        "The weights sum to K. So each row's posterior is divided by its mean and not its sum, "
        "unless the counts are.",
        r=lambda r, s, a: r * r.shape[1],
    ),
    in_e_step(
        "constant-posterior",
        "The posterior is the same for every row, so the components coincide. Look for a density "
        "that does not depend on the row or on the component, or a start at which all are equal.",
        r=_constant,
    ),
    Habit(
        "hard",
        "It gives each row wholly to its likeliest component. That is hard EM, which does not "
        "maximise the likelihood.",
        None,
        {"r": lambda r, s, a: _hardened(r)},
        "choice",
        common=True,
    ),
    Habit(
        "second-e-step",
        "It does a second E-step before it updates the {spreads}. That has the same fixed points "
        "as EM.",
        None,
        {"second_r": _again},
        "variant",
    ),
    *(
        Habit(
            "guard",
            f"It adds {{amount:g}} to {what}, which matters wherever densities are that small. "
            "Work with log densities, and normalise them by logsumexp.",
            None,
            {"r": change},
            "guard",
            from_zero,
        )
        for what, change in (
            ("each row's sum of densities", lambda r, s, a: _shares(np.exp(s.log_joint), a)),
            ("each weighted density", lambda r, s, a: _shares(np.exp(s.log_joint) + a)),
        )
    ),
]
OF_MIXTURES = [
    *OF_THE_E_STEP,
    in_m_step(
        WEIGHTS,
        "not-updated",
        "It never updates the weights, which stay equal. Each should be the mean of its posterior.",
        weights=lambda w, s, a: np.ones_like(w) / len(w),
    ),
    Habit(
        "not-updated",
        "It never updates the weights. Each should be the mean of its posterior.",
        WEIGHTS,
        {"weights": lambda w, s, a: s.before.weights},
        idle=True,
    ),
    in_m_step(WEIGHTS, "divisor", "It never divides the counts by n.", weights=lambda w, s, a: s.N),
    in_m_step(
        WEIGHTS, "divisor", "It divides the counts by K.", weights=lambda w, s, a: s.N / len(w)
    ),
    in_m_step(
        WEIGHTS,
        "unweighted",
        "It counts each row's likeliest component. It should sum the posterior.",
        weights=lambda w, s, a: _hardened(s.r).mean(axis=0),
    ),
    Habit(
        "prior",
        "It adds {amount:g} to every count, as a Dirichlet prior would.",
        WEIGHTS,
        {"weights": lambda w, s, a: (s.N + a) / (s.N + a).sum()},
        "choice",
        from_zero,
    ),
    Habit(
        "not-updated",
        "It never updates the {locations}.",
        LOCATIONS,
        {"locations": lambda m, s, a: s.before.locations},
        idle=True,
    ),
    *(
        in_m_step(
            quantity, "unweighted", f"It weights the rows {how}, not by the posterior.", **{name: f}
        )
        for quantity, name in ((LOCATIONS, "fit_weights"), (SPREADS, "row_weights"))
        for how, f in (
            ("equally", lambda r, s, a: np.ones_like(r)),
            ("by the posterior squared", lambda r, s, a: r**2),
            ("by the posterior's square root", lambda r, s, a: np.sqrt(r)),
            ("by 0 or 1", lambda r, s, a: _hardened(r)),
        )
    ),
    *OF_SPREADS,
    in_m_step(
        SPREADS,
        "divisor",
        "It divides each sum of squares by n. It should divide by the sum of that posterior.",
        divisor=lambda N, s, a: np.full_like(N, s.sample.n),
    ),
    in_m_step(
        SPREADS,
        "unweighted",
        "It averages the squares over all rows equally, not by the posterior.",
        row_weights=lambda r, s, a: np.ones_like(r),
        divisor=lambda N, s, a: np.full_like(N, s.sample.n),
    ),
    in_m_step(
        SPREADS,
        "pooling",
        "It averages the components' {spreads} equally. It should weight them by their counts.",
        scatters=lambda S, s, a: S * (s.N.mean() / s.N)[:, None, None],
    ),
    *(
        Habit("unbiased", f"It {how}. {UNBIASED}", SPREADS, {"divisor": f}, "choice", common=True)
        for how, f in (
            ("divides as np.cov does with aweights", lambda N, s, a: N - (s.r**2).sum(0) / N),
            ("scales by n / (n - 1)", lambda N, s, a: N * (1 - 1 / s.sample.n)),
        )
    ),
]
OF_CLUSTERS = [
    *OF_MIXTURES,
    UNCENTRED,
    Habit(
        "guard",
        "It adds {amount:g} to every count, which draws the means towards 0. That matters where "
        "they are large: use max(count, {amount:g}) instead.",
        LOCATIONS,
        {"locations": _shrunk, "N": lambda N, s, a: N + a},
        "guard",
        from_zero,
    ),
    in_m_step(
        LOCATIONS,
        "divisor",
        "It divides each weighted sum by n. It should divide by the sum of that posterior.",
        locations=lambda m, s, a: m * s.r.mean(axis=0)[:, None],
    ),
    Habit(
        "prior",
        "It shrinks each mean as {amount:g} more rows at the origin would.",
        LOCATIONS,
        {"locations": _shrunk},
        "choice",
        from_zero,
    ),
    *(
        Habit(
            "prior",
            f"It shrinks each mean by a normal prior, worth {{amount:g}} rows at {where}.",
            LOCATIONS,
            _normal_prior(centre),
            "choice",
            from_zero,
        )
        for where, centre in (
            ("the mean of the data", lambda s: s.sample.X.mean(axis=0)),
            ("the origin", lambda s: 0),
        )
    ),
    Habit(
        "prior",
        "It shrinks the covariances towards one matrix, as an inverse Wishart prior does.",
        SPREADS,
        {"spreads": _wishart_prior},
        "choice",
    ),
    in_m_step(
        SPREADS,
        "uncentred",
        "It centres on the mean of all the data. It should centre on the component's own.",
        centres=lambda c, s, a: 0 * c + s.sample.X.mean(axis=0),
    ),
    in_m_step(
        SPREADS,
        "divisor",
        "It sums the variances over the d dimensions, and never divides by d.",
        spreads=lambda S, s, a: S * S.shape[1],
    ),
]
OF_LINES = [
    *OF_MIXTURES,
    *(
        in_m_step(SPREADS, "fitted-values", FITTED, residuals=_fitted_about(centre))
        for centre in (
            lambda f, s: ((s.r.T * f).sum(axis=1) / s.N)[:, None],
            lambda f, s: f.mean(axis=1, keepdims=True),
            lambda f, s: (s.sample.y @ s.r / s.N)[:, None],
            lambda f, s: s.sample.y.mean(),
            lambda f, s: 0,
        )
    ),
    in_m_step(
        SPREADS,
        "fitted-values",
        FITTED,
        spreads=lambda S, s, a: (s.after.locations @ s.sample.design.T).var(axis=1)[:, None, None],
    ),
    *(
        Habit("unbiased", f"It {how}. {UNBIASED}", SPREADS, {"divisor": f}, "choice", common=True)
        for how, f in (
            (
                "takes the number of coefficients off the count",
                lambda N, s, a: N - s.sample.sides[0],
            ),
            ("scales by n / (n - p - 1)", lambda N, s, a: N * (1 - s.sample.sides[0] / s.sample.n)),
        )
    ),
    *(
        Habit(
            "prior",
            f"It adds {{amount:g}} to the diagonal of X'WX, the intercept's entry {how}.",
            LOCATIONS,
            {"locations": _ridge_lines(first)},
            "choice",
            from_zero,
        )
        for first, how in ((1, "included"), (0, "excepted"))
    ),
    *(
        Habit("penalised-variance", PENALTY, SPREADS, {"scatters": _with_penalty(k)}, "variant")
        for k in (1, 2)
    ),
    *(
        Habit("penalty", f"Its penalty {how}.", LOCATIONS, {"factors": change}, "choice")
        for how, change in (
            ("covers the intercept too", lambda f, s, a: np.ones_like(f)),
            ("is on standardised columns", lambda f, s, a: f * s.sample.design.std(axis=0)),
            ("is on columns standardised within each component", _in_own_units),
        )
    ),
]
