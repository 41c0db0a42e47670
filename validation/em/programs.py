"""Correct EM programs, in the styles that people write. A comment opens each stage."""

# ruff: noqa: NPY002 - people do draw from the global generator
import numpy as np


def densities(X, n_components, n_iter):
    """Full covariances, by loops and plain densities, from random rows."""
    n, d = X.shape
    pi, mu = np.ones(n_components) / n_components, X[np.random.choice(n, n_components, False)]
    sigma = np.array([np.atleast_2d(np.cov(X.T)) for _ in range(n_components)])
    r = np.zeros((n, n_components))
    for _ in range(n_iter):
        # E-step
        for k in range(n_components):
            e = X - mu[k]
            squares = np.sum(e @ np.linalg.inv(sigma[k]) * e, axis=1)
            scale = np.sqrt((2 * np.pi) ** d * np.linalg.det(sigma[k]))
            r[:, k] = pi[k] * np.exp(-0.5 * squares) / scale
        r = r / r.sum(axis=1, keepdims=True)
        # M-step
        for k in range(n_components):
            count = r[:, k].sum()
            pi[k] = count / n
            mu[k] = r[:, k] @ X / count
            centred = X - mu[k]
            sigma[k] = (centred.T * r[:, k]) @ centred / count
    # end
    return pi, mu, sigma


def logarithms(X, n_components, n_iter, seed):
    """Diagonal covariances in logs, from random posteriors, with a log-likelihood and a stop."""
    n, total = len(X), -np.inf
    r = np.random.default_rng(seed).dirichlet(np.ones(n_components), n)
    r[X[:, 0] > np.median(X[:, 0]), 0] += 1
    r, likelihood = r / r.sum(axis=1, keepdims=True), 0.0
    for _ in range(n_iter):
        # M-step
        counts = r.sum(axis=0)
        weights = counts / n
        means = r.T @ X / counts[:, None]
        variances = r.T @ X**2 / counts[:, None] - means**2
        # E-step
        terms = (X[:, None] - means) ** 2 / variances + np.log(2 * np.pi * variances)
        joint = np.log(weights) - terms.sum(axis=2) / 2
        top = joint.max(axis=1, keepdims=True)
        rows = top + np.log(np.exp(joint - top).sum(axis=1, keepdims=True))
        r = np.exp(joint - rows)
        # log-likelihood
        likelihood = rows.sum() / n
        # end
        if abs(likelihood - total) < 1e-8:
            break
        total = likelihood
    return weights, means, variances, likelihood


def one_dimension(x, n_components, n_iter):
    """A vector of data and standard deviations, from quantiles."""
    mean, sd = np.quantile(x, np.linspace(0.2, 0.8, n_components)), np.full(n_components, x.std())
    share = np.full(n_components, 1 / n_components)
    for _ in range(n_iter):
        # E-step
        z = (x - mean[:, None]) / sd[:, None]
        joint = share[:, None] * np.exp(-z * z / 2) / sd[:, None]
        gamma = joint / joint.sum(axis=0)
        # M-step
        share = gamma.mean(axis=1)
        mean = (gamma * x).sum(axis=1) / gamma.sum(axis=1)
        sd = np.sqrt((gamma * (x - mean[:, None]) ** 2).sum(axis=1) / gamma.sum(axis=1))
    # end
    return mean, sd, share


def spheres(X, n_components, n_iter, start):
    """Spherical covariances, from a given start."""
    (n, d), (p, mu, var) = X.shape, start
    for _ in range(n_iter):
        # E-step
        distances = ((X[:, None] - mu) ** 2).sum(axis=2)
        post = p * np.exp(-distances / (2 * var)) / (2 * np.pi * var) ** (d / 2)
        post = post / post.sum(axis=1)[:, None]
        # M-step
        size = post.sum(axis=0)
        p = size / n
        mu = post.T @ X / size[:, None]
        var = (post * ((X[:, None] - mu) ** 2).sum(axis=2)).sum(axis=0) / (d * size)
    # end
    return p, mu, var


def regressions(X, y, n_components, n_iter):
    """Normal equations, with a column of coefficients for each component."""
    n, A = len(y), np.c_[np.ones(len(y)), X]
    B = np.linalg.lstsq(A, y)[0][:, None] + np.random.randn(A.shape[1], n_components) / 2
    pi, s2 = np.full(n_components, 1 / n_components), np.full(n_components, y.var())
    for _ in range(n_iter):
        # E-step
        errors = y[:, None] - A @ B
        W = pi / np.sqrt(s2) * np.exp(-(errors**2) / (2 * s2))
        W /= W.sum(axis=1, keepdims=True)
        # M-step
        pi = W.sum(axis=0) / n
        for k in range(n_components):
            weighted = A.T * W[:, k]
            B[:, k] = np.linalg.solve(weighted @ A, weighted @ y)
            s2[k] = W[:, k] @ (y - A @ B[:, k]) ** 2 / W[:, k].sum()
    # end
    return pi, B, s2


def lassos(X, y, n_components, n_iter, lam):
    """One shared variance, and an ℓ1 penalty by coordinate descent."""
    (n, p), variance = X.shape, y.var()
    pi, b = np.full(n_components, 1 / n_components), np.full(n_components, y.mean())
    B = np.random.randn(n_components, p)
    for _ in range(n_iter):
        # E-step
        scores = np.log(pi) - (y[:, None] - b - X @ B.T) ** 2 / (2 * variance)
        r = np.exp(scores - scores.max(axis=1, keepdims=True))
        r = r / r.sum(axis=1, keepdims=True)
        # M-step
        pi = r.mean(axis=0)
        for k in range(n_components):
            w = r[:, k] / r[:, k].sum()
            Z = X - w @ X
            G, c, beta = (Z.T * w) @ Z, (Z.T * w) @ y, B[k]
            # end
            for _ in range(60):
                old = beta.copy()
                # M-step
                for j in range(p):
                    free = c[j] - G[j] @ beta + G[j, j] * beta[j]
                    beta[j] = np.sign(free) * max(abs(free) - lam, 0) / G[j, j]
                # end
                if abs(beta - old).max() < 1e-7:
                    break
            # M-step
            b[k] = w @ (y - X @ beta)
        variance = (r * (y[:, None] - b - X @ B.T) ** 2).sum() / n
    # end
    return pi, np.c_[b, B], variance


def row_by_row(X, n_iter):
    """A normal with gaps, by its sufficient statistics."""
    (n, d), mu, S = X.shape, np.nanmean(X, axis=0), np.diag(np.nanvar(X, axis=0))
    for _ in range(n_iter):
        filled, extra = X.copy(), np.zeros((d, d))
        # E-step
        for i in range(n):
            m = np.isnan(X[i])
            o = ~m
            if m.any():
                slopes = np.linalg.solve(S[o][:, o], S[o][:, m])
                filled[i, m] = mu[m] + (X[i, o] - mu[o]) @ slopes
                extra[m[:, None] & m] += (S[m][:, m] - S[m][:, o] @ slopes).ravel()
        # M-step
        mu = filled.sum(axis=0) / n
        S = (filled.T @ filled + extra) / n - np.outer(mu, mu)
    # end
    return mu, S


def pooled(X, n_components, n_iter):
    """One covariance for all, by Cholesky, with a row of posteriors for each component."""
    (n, d), centres = X.shape, np.random.permutation(X)[:n_components]
    prior, shared = np.full(n_components, 1 / n_components), np.atleast_2d(np.cov(X.T))
    for _ in range(n_iter):
        # E-step
        whiten = np.linalg.inv(np.linalg.cholesky(shared))
        z = (X - centres[:, None]) @ whiten.T
        tau = prior[:, None] * np.exp(-0.5 * np.sum(z**2, axis=2))
        tau /= np.sum(tau, axis=0)
        # M-step
        sizes = np.sum(tau, axis=1)
        prior = sizes / np.sum(sizes)
        centres = tau @ X / sizes[:, None]
        shared = np.zeros((d, d))
        for k in range(n_components):
            shared += (X - centres[k]).T @ (tau[k][:, None] * (X - centres[k])) / n
    # end
    return prior, centres, shared


def precisions(X, n_iter):
    """A normal with gaps, pattern by pattern, through the precision matrix."""
    gaps, mean, covariance = np.isnan(X), np.nanmedian(X, axis=0), np.diag(np.nanvar(X, axis=0))
    full, patterns = np.nan_to_num(X), np.unique(gaps, axis=0)
    for _ in range(n_iter):
        bias = np.zeros_like(covariance)
        # E-step
        P = np.linalg.inv(covariance)
        for m in patterns:
            rows = (gaps == m).all(axis=1)
            C = np.linalg.inv(P[m][:, m])
            full[np.ix_(rows, m)] = mean[m] - (X[rows][:, ~m] - mean[~m]) @ P[~m][:, m] @ C
            bias[np.ix_(m, m)] += rows.sum() * C
        # M-step
        mean = full.mean(axis=0)
        covariance = ((full - mean).T @ (full - mean) + bias) / len(X)
    # end
    return mean, covariance


# Each program's model, and what it declares.
PROGRAMS = {
    densities: ("gaussian-mixture", {}),
    logarithms: ("gaussian-mixture", {"covariance": "diagonal"}),
    one_dimension: ("gaussian-mixture", {"dimensions": 1}),
    spheres: ("gaussian-mixture", {"covariance": "spherical"}),
    regressions: ("regression-mixture", {}),
    lassos: ("regression-mixture", {"covariance": "tied"}),
    row_by_row: ("incomplete-normal", {}),
    pooled: ("gaussian-mixture", {"covariance": "tied"}),
    precisions: ("incomplete-normal", {}),
}
