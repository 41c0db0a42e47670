"""Each slip that the EM check can name is planted in a right step, and must be named."""

import inspect

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.linear_model import lars_path

import regem_cvx as rg
from regem_cvx.checks.em import likelihood
from regem_cvx.checks.em.families import MODELS


def gaussians(X, pi, mu, S, sample_weight):
    (n, d), u, eye = X.shape, sample_weight, np.eye(X.shape[1])  # noqa: F841 - for the slips

    def joint(pi, mu, V):
        z = X - mu[:, None]
        squares = np.sum(z @ np.linalg.inv(V) * z, axis=2).T
        return pi * np.exp(-squares / 2) / np.sqrt((2 * np.pi) ** d * np.linalg.det(V))

    p = joint(pi, mu, S)
    r = p / p.sum(axis=1, keepdims=True)
    c = u[:, None] * r
    N = c.sum(axis=0)
    weights = N / u.sum()
    means = c.T @ X / N[:, None]
    e = X - means[:, None]
    sums = np.einsum("nk,kni,knj->kij", c, e, e)
    new = sums / N[:, None, None]
    return weights, means, new


def lines(X, y, pi, B, variances, lam=0):
    A = np.c_[np.ones(len(y)), X]
    (n, m), K = A.shape, len(pi)  # noqa: F841 - for the slips
    r = softmax(np.log(pi / np.sqrt(variances)) - (y[:, None] - A @ B.T) ** 2 / variances / 2, 1)
    B = np.array([np.linalg.solve(A.T * w @ A, A.T * w @ y) for w in r.T])
    for k in range(K if lam else 0):
        share = r[:, k] / r[:, k].sum()
        centre, level, units = share @ X, share @ y, 1
        Z = np.sqrt(r[:, [k]]) * (X - centre) / units
        b = np.sqrt(r[:, k]) * (y - level)
        slopes = lars_path(Z, b, alpha_min=lam, method="lasso")[2][:, -1] / units
        B[k] = level - centre @ slopes, *slopes
    F = A @ B.T
    N = r.sum(axis=0)
    sums = (r * (y[:, None] - F) ** 2).sum(axis=0)
    return N / n, B, sums / N


def gaps(X, mean, S):
    Y, C, missing = X.copy(), 0 * S, np.isnan(X)
    for m in np.unique(missing, axis=0):
        rows, o = (missing == m).all(axis=1), ~m
        slopes = np.linalg.solve(S[o][:, o], S[o][:, m])
        Y[np.ix_(rows, m)] = mean[m] + (X[rows][:, o] - mean[o]) @ slopes
        C[np.ix_(m, m)] += rows.sum() * (S[m][:, m] - S[m][:, o] @ slopes)
    mean = Y.mean(axis=0)
    e = Y - mean
    return mean, (e.T @ e + C) / len(Y)


def diagonal_gaps(X, pi, mu, variances):
    seen, V = ~np.isnan(X), variances.diagonal(0, 1, 2)[:, None]
    Y = np.where(seen, X, mu[:, None])
    logs = -(seen * ((Y - mu[:, None]) ** 2 / V + np.log(V))).sum(axis=2) / 2
    r = softmax(np.log(pi)[:, None] + logs, axis=0)[:, :, None]
    means = (r * Y).sum(axis=1) / r.sum(axis=1)
    squares = (Y - means[:, None]) ** 2 + ~seen * V
    new = (r * squares).sum(axis=1) / r.sum(axis=1)
    return r.mean(axis=(1, 2)), means, new[:, None] * np.eye(X.shape[1])


def coins(X, pi, p, trials):
    r = softmax(np.log(pi) + X @ np.log(p).T + (trials - X) @ np.log(1 - p).T, axis=1)
    return r.mean(axis=0), r.T @ X / (trials * r.sum(axis=0)[:, None])


def dice(X, pi, p):
    r = softmax(np.log(pi) + X @ np.log(p).T, axis=1)
    counts = r.T @ X
    return r.mean(axis=0), counts / counts.sum(axis=1, keepdims=True)


def events(X, pi, rates):
    r = softmax(np.log(pi) + X @ np.log(rates).T - rates.sum(axis=1), axis=1)
    return r.mean(axis=0), r.T @ X / r.sum(axis=0)[:, None]


def root(S):
    values, vectors = np.linalg.eigh(S)
    return vectors * np.sqrt(values)[:, None] @ vectors.mT


def wider(S, by):
    eye = np.eye(S.shape[1])
    return S * (1 - eye) + (np.sqrt(S * eye) + by * eye) ** 2


def hard(r):
    return 1.0 * (r == r.max(axis=1, keepdims=True))


def means_by(rows):
    return MEANS, f"({rows}).T @ X / ({rows}).sum(axis=0)[:, None]"


def normal_prior(centre):
    pulled = f"(c.T @ X + 2 * {centre}) / (N[:, None] + 2)"
    more = f"c, e, e) + 2 * np.einsum('ki,kj->kij', means - {centre}, means - {centre})"
    return MEANS, pulled, "c, e, e)", more


def reports(value):
    """With `q`, the joint density at the new parameters, and `t`, its sum for each row."""
    before = "q = joint(weights, means, new); t = q.sum(axis=1)"
    return RESULT, f"{before}; {RESULT}, {value}"


MEANS = "c.T @ X / N[:, None]"
NEW = "sums / N[:, None, None]"
POSTERIOR = "p / p.sum(axis=1, keepdims=True)"
NORMALISER = "np.sqrt((2 * np.pi) ** d * np.linalg.det(V))"
RESULT = "return weights, means, new"
USED = "p = joint(pi, mu, S)"
FILL = "mean[m] + (X[rows][:, o] - mean[o]) @ slopes"
RESIDUALS = "(y[:, None] - F)"
GAPPY = "missing.any(axis=1)"
TWO = ["k3-d2", "k2-d3"]
BOTH = {"problems": TWO}  # for a slip that one problem is too little to name
WEIGHTED = {"problems": ["k2-d3", "ties-repeats-weighted"]}

# Words of each slip's message; then the edits that plant it, and any options of the check.
GAUSSIANS = {
    "leaves out the weights. The posterior": ("pi * np.exp", "np.exp"),
    "weights to the log densities": ("pi * np.exp(", "np.exp(pi "),
    "never normalises": (POSTERIOR, "p"),
    "over the wrong axis. The posterior": (POSTERIOR, "p / p.sum(axis=0)"),
    "same for every row": (POSTERIOR, "pi + 0 * p"),
    "hard EM": (POSTERIOR, "hard(p)"),
    "each row's sum of densities": (POSTERIOR, "p / (p.sum(axis=1, keepdims=True) + 1e-6)"),
    "each weighted density": (USED, f"{USED} + 1e-6"),
    "no weighted density fall": (USED, "p = np.maximum(joint(pi, mu, S), 1e-4)"),
    "each weight before": ("pi * np.exp", "(pi + 1e-5) * np.exp"),
    "every probability": (POSTERIOR, f"{POSTERIOR} + 1e-5"),
    "never updates the weights": ("N / u.sum()", "pi"),
    "always equal": ("N / u.sum()", "0 * pi + 1 / len(pi)"),
    "the counts by n": ("N / u.sum()", "N"),
    "counts each row's likeliest": ("N / u.sum()", "hard(r).mean(axis=0)"),
    "mixing weights ignore": ("N / u.sum()", "r.mean(axis=0)", WEIGHTED),
    "not by the sum of sample_weight": ("N / u.sum()", "N / n", WEIGHTED),
    "Dirichlet": ("N / u.sum()", "(N + 2) / (n + 2 * len(N))"),
    "M-step ignores sample_weight": ("sample_weight, np.eye", "np.ones(len(X)), np.eye", WEIGHTED),
    "never updates the means": (MEANS, "mu"),
    "means it weights the rows equally": means_by("1 + 0 * c"),
    "means it weights the rows by the posterior squared": means_by("c**2"),
    "means it weights the rows by 0 or 1": means_by("hard(c)"),
    "each weighted sum by n": (MEANS, "c.T @ X / n"),
    "normaliser is left out": (NORMALISER, "1"),
    "lacks its square root": (NORMALISER, "np.linalg.det(V)"),
    "sigma^d": (NORMALISER, "np.linalg.det(V) ** (0.5 / d)"),
    "power d/2": (NORMALISER, "(2 * np.pi * np.linalg.det(V)) ** (d / 2)"),
    "lacks its 1/2": ("squares / 2", "squares"),
    "in place of its inverse": ("np.linalg.inv(V)", "V"),
    "deviation where the variance belongs": ("mu, S)", "mu, root(S))"),
    "norm.pdf": ("mu, S)", "mu, S @ S)"),
    "ignores correlations": ("mu, S)", "mu, S * eye)"),
    "every variance as 1": ("mu, S)", "mu, 0 * S + eye)"),
    "second E-step": (
        *("e = X - means", f"p = joint(weights, means, S); c = {POSTERIOR}; e = X - means"),
        *("sums = np", "N = c.sum(axis=0); weights = N / n; sums = np"),
    ),
    "adds 0.01 to every variance.": (NEW, f"{NEW} + 0.01 * eye"),
    "variance that the E-step uses": ("mu, S)", "mu, S + 0.01 * eye)"),
    "though not to those": ("mu, S)", "mu, S - 0.01 * eye)", NEW, f"{NEW} + 0.01 * eye"),
    "adds no ridge": ({"ridge": 0.01},),
    "every standard deviation.": (NEW, f"wider({NEW}, 1e-5)"),
    "deviation that the E-step uses": ("mu, S)", "mu, wider(S, 1e-4))"),
    "every entry": (NEW, f"{NEW} + 1e-5"),
    "times that of the data": (NEW, f"{NEW} + 0.01 * np.diag(X.var(axis=0))"),
    "mean variance of the data": (NEW, f"{NEW} + 0.01 * X.var(axis=0).mean() * eye", BOTH),
    "component's mean variance": (
        NEW,
        "[(s + 0.01 * s.trace() / d * eye) / k for s, k in zip(sums, N)]",
    ),
    "from before the update": ("X - means[", "X - mu["),
    "never updates the covariances": (NEW, "S"),
    "no variance fall below": (NEW, f"np.maximum({NEW}, 1.5) * eye", {"covariance": "diagonal"}),
    "count less 1": (NEW, "sums / (N - 1)[:, None, None]"),
    "that it returns by n": ("mu, S)", "mu, S * (n - 1) / n)", NEW, f"{NEW} * n / (n - 1)"),
    "every sum of squares": ("c, e, e)", "c, e, e) + 2 * eye"),
    "count that divides": (NEW, "sums / (N + 3)[:, None, None]"),
    "never divides the sums of squares": (NEW, "sums"),
    "stores standard deviations": (NEW, f"root({NEW})"),
    "times the right one": (NEW, f"{NEW} / 2"),
    "each sum of squares by n": (NEW, "sums / n"),
    "covariances it weights the rows equally": ("c, e, e)", "1 + 0 * c, e, e)"),
    "covariances it weights the rows by the posterior squared": ("c, e, e)", "c**2, e, e)"),
    "covariances it weights the rows by 0 or 1": ("c, e, e)", "hard(c), e, e)"),
    "over all rows equally": (NEW, "e.mT @ e / n"),
    "weight them by their counts": (NEW, f"0 * S + ({NEW}).mean(axis=0)", {"covariance": "tied"}),
    "aweights": (NEW, "[np.cov(X.T, aweights=w) for w in c.T]"),
    "It scales by n / (n - 1)": (NEW, f"{NEW} * n / (n - 1)", BOTH),
    "without subtracting": ("X - means[", "X - 0 * means["),
    "towards 0": ("c.sum(axis=0)", "c.sum(axis=0) + 1e-3"),
    "more rows at the origin": (MEANS, "c.T @ X / (N[:, None] + 2)"),
    "rows at the mean of the data": normal_prior("X.mean(axis=0)"),
    "worth 0.01 rows at the origin": normal_prior("0"),
    "Wishart": (NEW, "(sums + np.cov(X.T)) / (N + d + 2)[:, None, None]"),
    "mean of all the data": ("X - means[", "X - X.mean(axis=0) + 0 * means["),
    "never divides by d": (
        NEW,
        f"({NEW}).trace(0, 1, 2)[:, None, None] * eye",
        {"covariance": "spherical", **BOTH},
    ),
    "lacks the constant": reports("np.log(t * (2 * np.pi) ** (d / 2)).sum()"),
    "has sqrt(2 pi)": reports("np.log(t * (2 * np.pi) ** ((d - 1) / 2)).sum()"),
    "base 2": reports("np.log2(t).sum()"),
    "base 10": reports("np.log10(t).sum()"),
    "log-likelihood: It leaves out the weights": reports("np.log((q / weights).sum(axis=1)).sum()"),
    "logs over the components": reports("np.log(q).sum()"),
    "only each row's likeliest": (*reports("np.log(q.max(axis=1)).sum()"), BOTH),
    "current posterior": (*reports("(q / t[:, None] * np.log(q)).sum()"), BOTH),
    "previous posterior": reports("(r * np.log(q)).sum()"),
    "averages the log densities": (*reports("(r * np.log(p / pi)).sum()"), BOTH),
    "takes no log": reports("t.sum()"),
    "gives log 1": reports("np.log(r.sum(axis=1)).sum()"),
    "It ignores sample_weight": (*reports("np.log(t).sum()"), WEIGHTED),
}
LINES = {
    "posterior's square root": ("for w in r.T", "for w in np.sqrt(r.T)"),
    "weighted variance of the fitted": (RESIDUALS, "(F - (r * F).sum(axis=0) / N)"),
    "mean square of the fitted": (RESIDUALS, "F"),
    "about their plain mean": (RESIDUALS, "(F - F.mean(axis=0))"),
    "plain variance": ("sums / N", "F.var(axis=0)"),
    "number of coefficients": ("sums / N", "sums / (N - m)"),
    "(n - p - 1)": ("sums / N", "sums / N * n / (n - m)"),
    "entry included": ("w @ A", "w @ A + 2 * np.eye(m)"),
    "entry excepted": ("w @ A", "w @ A + 2 * np.diag(np.arange(m) > 0)"),
}
LASSOS = {
    "adds the penalty": ("sums / N", "(sums + n * lam * abs(B[:, 1:]).sum(axis=1)) / N"),
    "twice the penalty": ("sums / N", "(sums + 2 * n * lam * abs(B[:, 1:]).sum(axis=1)) / N"),
    "intercept too": (
        *("(X - centre)", "A", "(y - level)", "y"),
        *("level - centre @ slopes, *slopes", "slopes"),
    ),
    "on standardised columns": ("@ y, 1", "@ y, X.std(axis=0)"),
    "within each component": ("@ y, 1", "@ y, np.sqrt(share @ (X - share @ X) ** 2)"),
}
GAPS = {
    "leaves out the conditional": ("+ C)", ")"),
    "only the diagonal": ("+ C)", "+ np.diag(C.diagonal()))"),
    "S_mm alone": (" - S[m][:, o] @ slopes", ""),
    "diagonal of S_oo": ("S[o][:, o],", "S[o][:, o] + 1e-4 * np.eye(o.sum()),"),
    "gaps with the mean": (FILL, "mean[m]"),
    "with the observed mean": (FILL, "np.nanmean(X, axis=0)[m]"),
    "with zeros": (FILL, "0"),
    "without centring": (" - mean[o]", ""),
    "completed rows' sum of squares": ("(e.T @ e + C)", "np.cov(Y.T) + C"),
    "leaves zeros there": ("mean = Y.mean", f"Y[~{GAPPY}] = 0; mean = Y.mean"),
    "in the sum of squares": ("Y - mean", f"Y[{GAPPY}] - mean"),
    "and in the count": ("mean = Y.mean", f"Y = Y[{GAPPY}]; mean = Y.mean"),
    "drops every row": ("mean = Y.mean", f"Y = Y[~{GAPPY}]; C = 0; mean = Y.mean"),
}
DIAGONAL_GAPS = {
    "density of the completed row": ("(seen * (", "(("),
    "means over the observed": (
        "(r * Y).sum(axis=1) / r.sum",
        "(r * seen * Y).sum(axis=1) / (r * seen).sum",
    ),
    "variances over the observed": (
        "(r * squares).sum(axis=1) / r.sum",
        "(r * seen * squares).sum(axis=1) / (r * seen).sum",
    ),
}
COINS = {
    "leaves out the failures": (" + (trials - X) @ np.log(1 - p).T", ""),
    "takes their logs": ("np.log(p)", "np.log(p + 1e-5)", "(1 - p)", "(1 - p + 1e-5)"),
    "count of trials": ("trials * r", "r"),
    "and of failures": ("r.T @ X / (", "(r.T @ X + 1) / (2 + "),
}
DICE = {
    "It divides by the count of rows": (
        "counts.sum(axis=1, keepdims=True)",
        "r.sum(axis=0)[:, None]",
    ),
    "which is the wrong axis": ("axis=1, keepdims", "axis=0, keepdims"),
    "rows' shares": ("r.T @ X", "r.T @ (X / X.sum(axis=1, keepdims=True))"),
    "every column": ("r.T @ X", "r.T @ X + 1"),
}
EVENTS = {
    "exp(-rate)": (" - rates.sum(axis=1)", ""),
    "count of events,": ("r.T @ X", "(r.T @ X + 1)"),
    "events and of rows": ("r.T @ X / r.sum(axis=0)", "(r.T @ X + 1) / (r.sum(axis=0) + 1)"),
}
GROUPS = [
    (GAUSSIANS, gaussians, (), {"model": "gaussian-mixture", "problems": "k2-d3"}),
    (
        LINES,
        lines,
        (", lam=0", "", "K if lam else 0", "0"),
        {"model": "regression-mixture", "problems": TWO},
    ),
    (LASSOS, lines, (), {"model": "regression-mixture", "problems": "k2-d3"}),
    (GAPS, gaps, (), {"model": "incomplete-normal", "problems": ["d2", "d3"]}),
    (
        DIAGONAL_GAPS,
        diagonal_gaps,
        (),
        {"model": "incomplete-mixture", "problems": TWO, "covariance": "diagonal"},
    ),
    (COINS, coins, (), {"model": "binomial-mixture", "problems": TWO}),
    (DICE, dice, (), {"model": "multinomial-mixture", "problems": ["k3-d5", "k2-d6"]}),
    (EVENTS, events, (), {"model": "poisson-mixture", "problems": TWO}),
]


def checked(step, edits, options):
    source = inspect.getsource(step)
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert source.count(old) == 1
        source = source.replace(old, new)
    names = dict(globals())
    exec(source, names)
    return rg.check_steps(step=names[step.__name__], **options)


def every_slip():
    """Families share many, which differ only in their words."""
    distinct = {}
    for slip in [s for family in MODELS.values() for s in family.slips] + likelihood.SLIPS:
        distinct.setdefault(id(slip.changes), slip)
    return list(distinct.values())


def cases_of(slip):
    text = f"{slip.code}: {slip.finding(0.01).message}"
    return [(words, *group) for group in GROUPS for words in group[0] if words in text]


@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group[1].__name__)
def test_the_steps_are_right_until_a_slip_is_planted(group):
    assert checked(*group[1:]).verdict == "correct"


@pytest.mark.parametrize("slip", every_slip(), ids=lambda slip: slip.finding(1).message[:60])
def test_each_slip_has_a_case_that_sets_it_off(slip):
    ((words, cases, step, edits, options),) = cases_of(slip)
    planted = [edit for edit in cases[words] if isinstance(edit, str)]
    if isinstance(cases[words][-1], dict):
        options = options | cases[words][-1]
    report = checked(step, [*edits, *planted], options)

    said = [
        *report.diagnoses,
        *(note for note in report.notes if note.code in ("guard", slip.code)),
    ]
    opening, _, ending = slip.finding(0.0123).message.partition("0.0123")
    assert len(said) == 1, report
    assert opening in said[0].message, report
    assert ending.partition("0.0123")[0] in said[0].message, report
